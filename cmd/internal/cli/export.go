package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cmd/internal/export"
	"github.com/troupe-run/troupe/cmd/internal/project"
	"github.com/troupe-run/troupe/cmd/internal/remote"
)

func exportCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "export DIR",
		Short: "Write the cluster's locations, aktors, robots and behaviours as a project folder",
		Long: "Write the cluster's locations, aktors, robots and behaviours as a project folder, which must be new or empty.\n\n" +
			"It has definitions only. For tokens, items and the data of aktors, use troupe backup.",
		Args: arguments(1, 1),
	}
	var options export.Options
	command.Flags().BoolVar(&options.NoFacts, "no-facts", false, "leave out the facts")
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		dir, caller, progress := args[0], insistent(c, conn), showProgress(c)
		defer progress.end()
		options.Progress = func(kind string, done, all int) { progress.set("exporting "+kind+"s", done, all) }
		options.Note = func(text string) { warn(c, "%s", text) }
		n, err := export.Write(c.Context(), caller, dir, options)
		if err != nil {
			return fmt.Errorf("%w; nothing was written", err)
		} else if n == (export.Counts{}) {
			return errors.New("the cluster has nothing to export")
		}
		checkExport(c, caller, dir, progress)
		return say(c, "wrote %s, %s, %s and %s to %s",
			count(n.Locations, "location"), count(n.Aktors, "aktor"), count(n.Robots, "robot"), count(n.Behaviours, "behaviour"), dir)
	})
}

// checkExport warns of what would not apply back as it is, such as an aktor whose
// token was chosen, or a fact that has changed meanwhile.
func checkExport(c *cobra.Command, caller project.Caller, dir string, progress *progress) {
	p, err := project.Load(dir)
	var changes []project.Change
	if err == nil {
		changes, err = p.Apply(c.Context(), caller, project.Options{DryRun: true, Progress: progress.applying})
	}
	if err != nil {
		for _, line := range errorLines(err) {
			warn(c, "the folder does not apply back: %s", line)
		}
	}
	for _, change := range changes {
		if change.Change != project.Keep {
			warn(c, "applying the folder would make a change: %s", describe(change))
		}
	}
}
