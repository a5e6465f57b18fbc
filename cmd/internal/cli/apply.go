package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cmd/internal/project"
	"github.com/troupe-run/troupe/cmd/internal/remote"
)

func applyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "apply DIR",
		Short: "Make the cluster hold what a project folder declares",
		Long:  "Make the cluster hold what a project folder declares.\n\nThe whole folder is checked before anything is changed.",
		Args:  arguments(1, 1),
	}
	var options project.Options
	command.Flags().BoolVar(&options.DryRun, "dry-run", false, "show the difference, and change nothing")
	command.Flags().BoolVar(&options.Prune, "prune", false, "also remove the undeclared rules of its locations, and retire what it no longer declares")
	name := projectFlag(command)
	asJSON := command.Flags().Bool("json", false, "print each change as a JSON object")
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		p, err := project.Load(args[0])
		if err != nil {
			return err
		}
		progress := showProgress(c)
		defer progress.end()
		p.Name, options.Progress = cmp.Or(*name, p.Name), progress.applying
		changes, err := p.Apply(c.Context(), insistent(c, conn), options)
		var unprinted error
		for _, change := range changes {
			if *asJSON {
				unprinted = sayJSON(c, change)
			} else {
				unprinted = say(c, "%s", describe(change))
			}
		}
		switch made := effective(changes); {
		case err != nil && made > 0:
			return fmt.Errorf("%w; the %s above stayed, so apply the folder again", err, count(made, "change"))
		case err != nil || *asJSON:
			return cmp.Or(err, unprinted)
		case made == 0:
			return say(c, "no changes")
		case options.DryRun:
			return say(c, "%s to make; nothing was changed", count(made, "change"))
		default:
			return say(c, "%s made", count(made, "change"))
		}
	})
}

func projectFlag(command *cobra.Command) *string {
	return command.Flags().String("project", "", "the `NAME` by which the cluster knows what is the project's own (default: the folder's)")
}

func describe(change project.Change) string {
	line := strings.TrimSpace(fmt.Sprintf("%s: %s %s %s", change.Of, change.Change, change.Kind, change.ID))
	switch {
	case change.Change != project.Keep:
		return line
	case change.Kind == "aktor":
		return line + ", which the folder does not declare; troupe apply --prune stops it"
	default:
		return line + ", which the folder does not declare; troupe apply --prune removes it"
	}
}

func effective(changes []project.Change) (n int) {
	for _, change := range changes {
		if change.Change != project.Keep {
			n++
		}
	}
	return n
}
