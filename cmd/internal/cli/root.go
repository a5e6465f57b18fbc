// Package cli has the commands of the troupe binary.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/troupe-run/troupe/cmd/internal/project"
	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/internal/node"
)

// Run runs a command line, and returns its exit code.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer, plugins ...aktor.Plugin) int {
	root := rootCommand(plugins)
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	for _, line := range errorLines(err) {
		warn(root, "%s", line)
	}
	return 1
}

var lineBreak = regexp.MustCompile(`\s*\n\s*`)

// errorLines returns an error as one line, or one for each mistake of a project.
func errorLines(err error) (lines []string) {
	all, several := errors.AsType[project.Mistakes](err)
	if !several {
		all = project.Mistakes{err}
	}
	for _, err := range all {
		lines = append(lines, lineBreak.ReplaceAllString(strings.TrimSpace(err.Error()), " "))
	}
	return lines
}

func rootCommand(plugins []aktor.Plugin) *cobra.Command {
	root := &cobra.Command{
		Use:               "troupe",
		Short:             "An actor runtime for IoT automation",
		Long:              "Troupe is an actor runtime for IoT automation.\n\nEach flag can also be set in the environment: --tls-cert as TROUPE_TLS_CERT.",
		Version:           node.Version(),
		SilenceUsage:      true,
		SilenceErrors:     true,
		PersistentPreRunE: func(c *cobra.Command, _ []string) error { return flagsFromEnvironment(c.Flags()) },
	}
	root.SetFlagErrorFunc(func(c *cobra.Command, err error) error { return fmt.Errorf("%w; see %s --help", err, c.CommandPath()) })
	root.AddCommand(
		initCommand(), testCommand(), runCommand(plugins), applyCommand(), exportCommand(),
		requestCommand(), sendCommand(), watchCommand(), traceCommand(), consoleCommand(),
		psCommand(), startCommand(), restartCommand(), stopCommand(), destroyCommand(), logsCommand(),
		itemsCommand(), robotsCommand(), behaviourCommand(),
		clusterCommand(), backupCommand(), restoreCommand(), checkCommand(), salvageCommand(),
	)
	addCompletion(root)
	return root
}

// group returns a command that only holds others.
func group(use, short string, commands ...*cobra.Command) *cobra.Command {
	command := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs, RunE: func(c *cobra.Command, _ []string) error { return c.Help() }}
	command.AddCommand(commands...)
	return command
}

const many = math.MaxInt

func arguments(least, most int) cobra.PositionalArgs {
	return func(c *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return usageError(c)
		}
		return nil
	}
}

func usageError(c *cobra.Command) error { return fmt.Errorf("usage: %s", c.UseLine()) }

func optional(args []string, i int, otherwise string) string {
	if i < len(args) {
		return args[i]
	}
	return otherwise
}

// flagsFromEnvironment sets the flags that the command line has left alone.
func flagsFromEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		name := "TROUPE_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if text := os.Getenv(name); text != "" && !f.Changed && f.Name != "version" && err == nil {
			if err = flags.Set(f.Name, text); err != nil {
				err = fmt.Errorf("%s: %w", name, err)
			}
		}
	})
	return err
}
