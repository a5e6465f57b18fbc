package cli

import (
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
	command.Flags().BoolVar(&options.Prune, "prune", false, "also remove the rules that the folder's locations have and the folder does not")
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		p, err := project.Load(args[0])
		if err != nil {
			return err
		}
		changes, err := p.Apply(c.Context(), insistent(c, conn), options)
		for _, change := range changes {
			_ = say(c, "%s", describe(change)) // the last line reports it
		}
		switch made := effective(changes); {
		case err != nil && made > 0:
			return fmt.Errorf("%w; the %s above stayed, so apply the folder again", err, count(made, "change"))
		case err != nil:
			return err
		case made == 0:
			return say(c, "no changes")
		case options.DryRun:
			return say(c, "%s to make; nothing was changed", count(made, "change"))
		default:
			return say(c, "%s made", count(made, "change"))
		}
	})
}

func describe(change project.Change) string {
	line := strings.TrimSpace(fmt.Sprintf("%s: %s %s %s", change.Of, change.Change, change.Kind, change.ID))
	if change.Change == project.Keep {
		line += ", which the folder does not declare; troupe apply --prune removes it"
	}
	return line
}

func effective(changes []project.Change) (n int) {
	for _, change := range changes {
		if change.Change != project.Keep {
			n++
		}
	}
	return n
}
