package cli

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

type logQuestion struct {
	ID    string `json:"id"`
	Lines int    `json:"lines"`
	After string `json:"after"`
}

type logLine struct {
	Time  string `json:"time"`
	Level string `json:"level"`
	Text  string `json:"text"`
}

func (line logLine) print(c *cobra.Command, asJSON bool) error {
	if asJSON {
		return sayJSON(c, line)
	}
	at, _ := time.Parse(time.RFC3339, line.Time) // the node wrote it
	return say(c, "%s %-6s %s", at.Local().Format("2006-01-02 15:04:05.000"), line.Level, strings.ReplaceAll(line.Text, "\t", "    "))
}

func logsCommand() *cobra.Command {
	command := &cobra.Command{Use: "logs ID", Short: "Print what an aktor has printed, and what has happened to it", Args: arguments(1, 1)}
	follow := command.Flags().BoolP("follow", "f", false, "go on printing, through restarts and moves")
	lines := command.Flags().IntP("lines", "n", 100, "how many of the last lines to begin with")
	asJSON := command.Flags().Bool("json", false, "print each line as a JSON object")
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		const pause, most = 200 * time.Millisecond, 10_000
		caller := insistent(c, conn)
		caller.Reads = !*follow
		for q, silent := (logQuestion{ID: args[0], Lines: *lines}), *lines == 0; ; q.Lines = most {
			err := readLog(c, caller, &q, func(line logLine) error {
				if silent { // it only marks where the new lines begin
					return nil
				}
				return line.print(c, *asJSON)
			})
			silent = silent && err != nil
			if c.Context().Err() != nil {
				return nil // Ctrl-C is how it is meant to end
			}
			if !*follow || err != nil && !cluster.StatusOf(err).Passing() {
				return err
			}
			retry.Sleep(c.Context(), pause) // the next read finds out if the command has ended
		}
	})
}

func readLog(c *cobra.Command, caller *remote.Caller, q *logQuestion, visit func(logLine) error) error {
	var page struct {
		Lines []logLine
		Cut   bool
	}
	if err := caller.Call(c.Context(), environService, "aktor_logs", q, &page); err != nil {
		return err
	}
	if page.Cut && q.After != "" {
		warn(c, "some lines came too fast, and are left out")
	}
	for _, line := range page.Lines {
		if err := visit(line); err != nil {
			return err
		}
		q.After = line.Time
	}
	return nil
}
