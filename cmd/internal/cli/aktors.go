package cli

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// hosted is an aktor as aktor_get shows it.
type hosted struct {
	ID, Kind, State, Reason, LastError string

	Node     string `json:"_node"`
	PID      int
	Restarts int
	Since    time.Time
}

func psCommand() *cobra.Command {
	command := &cobra.Command{Use: "ps [ID]", Short: "List the aktors", Args: arguments(0, 1)}
	asJSON := command.Flags().Bool("json", false, "print the response object")
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		response, err := askOnce(c.Context(), conn, environService, "aktor_get", map[string]string{"id": optional(args, 0, "")})
		if err == nil && *asJSON {
			return printResponse(c, response)
		}
		var list struct{ Aktors []hosted }
		if err != nil || response.Err() != nil {
			return cmp.Or(err, response.Err())
		}
		if err := json.Unmarshal(response.JSON, &list, jsonopt.Classic); err != nil {
			return err
		}
		if len(list.Aktors) == 0 {
			return say(c, "there are no aktors; troupe start SCRIPT starts one")
		}
		return printAktors(c.OutOrStdout(), list.Aktors)
	})
}

func printAktors(w io.Writer, aktors []hosted) error {
	rows := [][]string{{"ID", "KIND", "STATE", "FOR", "RESTARTS", "NODE", "PID", "NOTE"}}
	for _, a := range aktors {
		pid, note := "", a.Reason
		if a.PID != 0 {
			pid = fmt.Sprint(a.PID)
		}
		if a.LastError != "" && (a.State == "running" || a.State == "faulty" || a.State == "stopped") {
			note = "last error: " + a.LastError
		} else if a.State == "stopped" {
			note = ""
		}
		rows = append(rows, []string{a.ID, a.Kind, a.State, age(time.Since(a.Since)), fmt.Sprint(a.Restarts), a.Node, pid, cmp.Or(note, " ")}) // a blank, not a dash
	}
	return printRows(w, rows)
}

// eachAktor goes on after a failure, as kill does.
func eachAktor(c *cobra.Command, ids []string, do func(id string) error) (last error) {
	for _, id := range ids {
		err := do(id)
		if err != nil && last != nil {
			warn(c, "%v", last)
		}
		last = cmp.Or(err, last)
	}
	return last
}

func orderAktors(c *cobra.Command, conn remote.Conn, ids []string, name, outcome string, params map[string]any) error {
	return eachAktor(c, ids, func(id string) error {
		params["id"] = id
		if err := insistent(c, conn).Call(c.Context(), environService, name, params, nil); err != nil {
			return inFlags(err)
		}
		return say(c, "%s %s", id, outcome)
	})
}

func stopCommand() *cobra.Command {
	command := &cobra.Command{Use: "stop ID...", Short: "Stop aktors, and keep their data", Args: arguments(1, many)}
	return connected(command, func(c *cobra.Command, conn remote.Conn, ids []string) error {
		return orderAktors(c, conn, ids, "aktor_stop", "is stopped", map[string]any{})
	})
}

func destroyCommand() *cobra.Command {
	command := &cobra.Command{Use: "destroy ID...", Short: "Delete stopped aktors, with their data", Args: arguments(1, many)}
	force := command.Flags().Bool("force", false, "stop them first")
	return connected(command, func(c *cobra.Command, conn remote.Conn, ids []string) error {
		return orderAktors(c, conn, ids, "aktor_destroy", "is destroyed", map[string]any{"force": *force})
	})
}
