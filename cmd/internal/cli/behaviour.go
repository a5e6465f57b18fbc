package cli

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cmd/internal/project"
	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

func behaviourCommand() *cobra.Command {
	command := group("behaviour", "Publish and manage the behaviours that events install",
		publishCommand(), behaviourListCommand(), installCommand(), configureCommand(), uninstallCommand(), unpublishCommand(),
		auctionsCommand(), blacklistCommand(), indexCommand(),
	)
	command.Aliases = []string{"behaviours", "behavior"}
	return command
}

func publishCommand() *cobra.Command {
	command := &cobra.Command{Use: "publish DIR", Short: "Put a folder with a behaviour.yaml into the repository", Args: arguments(1, 1)}
	dryRun := command.Flags().Bool("dry-run", false, "check it, and change nothing")
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		b, err := project.LoadBehaviour(args[0])
		if err != nil {
			return err
		}
		switch changes, err := b.Publish(c.Context(), insistent(c, conn), project.Options{DryRun: *dryRun}); {
		case err != nil:
			return err
		case len(changes) == 0:
			return say(c, "%s %s is in the repository already", b.Name, b.Version)
		case *dryRun:
			return say(c, "%s %s can be published; nothing was changed", b.Name, b.Version)
		default:
			return say(c, "%s %s is published, with %s", b.Name, b.Version, count(len(b.Files), "file"))
		}
	})
}

// behaviourState is one as list shows it.
type behaviourState struct {
	Name, Version, Status, Error string
	Versions, Consumes, Nodes    []string
}

// orderBehaviour runs an operation that ends with a behaviour installed or not.
func orderBehaviour(c *cobra.Command, conn remote.Conn, name string, params map[string]any) error {
	var result struct{ Behaviour behaviourState }
	if err := insistent(c, conn).Call(c.Context(), behaviourService, name, params, &result); err != nil {
		return err
	}
	b := result.Behaviour
	if b.Error != "" {
		warn(c, "%s", b.Error)
	}
	if len(b.Nodes) == 0 {
		return say(c, "%s is not installed", b.Name)
	}
	return say(c, "%s %s is installed on %s", b.Name, b.Version, strings.Join(b.Nodes, ", "))
}

func installCommand() *cobra.Command {
	command := &cobra.Command{Use: "install BEHAVIOUR [VERSION]", Short: "Auction a behaviour now, or change its version", Args: arguments(1, 2)}
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		return orderBehaviour(c, conn, "install", map[string]any{"name": args[0], "version": optional(args, 1, "")})
	})
}

func configureCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "configure BEHAVIOUR JSON", Short: "Set keys of a behaviour's config; null unsets one", Args: arguments(2, 2),
		Example: `  troupe behaviour configure chime '{"volume": 7}'`,
	}
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		config, err := readParams(c, args[1])
		if err != nil {
			return err
		}
		return orderBehaviour(c, conn, "configure", map[string]any{"name": args[0], "config": config})
	})
}

func uninstallCommand() *cobra.Command {
	command := &cobra.Command{Use: "uninstall BEHAVIOUR", Short: "Remove a behaviour's aktor with its data, its rules and its robots", Args: arguments(1, 1)}
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		return orderBehaviour(c, conn, "uninstall", map[string]any{"name": args[0]})
	})
}

func unpublishCommand() *cobra.Command {
	command := &cobra.Command{Use: "unpublish BEHAVIOUR [VERSION]", Short: "Take a version out of the repository, or all", Args: arguments(1, 2)}
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		params := map[string]string{"name": args[0], "version": optional(args, 1, "")}
		if err := insistent(c, conn).Call(c.Context(), behaviourService, "unpublish", params, nil); err != nil {
			return err
		}
		return say(c, "%s is unpublished", strings.Join(args, " "))
	})
}

func indexCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "index DIR... --out DIR", Short: "Write packages as an HTTP index, for any web server to serve", Args: arguments(1, many),
	}
	out := command.Flags().String("out", "", "the `DIR` that gets index.json and the files")
	command.RunE = func(c *cobra.Command, dirs []string) error {
		if *out == "" {
			return usageError(c)
		}
		if err := os.MkdirAll(*out, 0o755); err != nil {
			return err
		}
		return writeIndex(c, *out, dirs)
	}
	return command
}

func writeIndex(c *cobra.Command, out string, dirs []string) error {
	type entry struct {
		Manifest jsontext.Value          `json:"manifest"`
		Files    map[string]project.File `json:"files"`
	}
	root, err := os.OpenRoot(out) // a name in a manifest must not lead out of it
	if err != nil {
		return err
	}
	defer root.Close()
	var entries []entry
	for _, dir := range dirs {
		b, err := project.LoadBehaviour(dir)
		if err != nil {
			return err
		}
		if b.Name == "" || b.Version == "" {
			return fmt.Errorf("the manifest in %s needs a name and a version", dir)
		}
		for name, data := range b.Files {
			path := filepath.Join(b.Name, b.Version, filepath.FromSlash(name))
			if err := cmp.Or(root.MkdirAll(filepath.Dir(path), 0o755), root.WriteFile(path, data, 0o644)); err != nil {
				return err
			}
		}
		entries = append(entries, entry{b.Manifest, b.Digests()})
	}
	index, err := json.Marshal(map[string][]entry{"behaviours": entries}, jsonopt.Classic, jsontext.WithIndent("  "))
	if err := cmp.Or(err, root.WriteFile("index.json", append(index, '\n'), 0o644)); err != nil {
		return err
	}
	return say(c, "%s lists %s", filepath.Join(out, "index.json"), count(len(entries), "package"))
}
