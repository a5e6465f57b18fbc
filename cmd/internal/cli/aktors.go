package cli

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cmd/internal/remote"
)

const environService = "service/environ"

func aktorCommands() []*cobra.Command {
	return []*cobra.Command{psCommand(), startCommand(), restartCommand(), stopCommand(), destroyCommand(), logsCommand()}
}

// hosted is an aktor as aktor_get shows it.
type hosted struct {
	ID, Kind, Status, State, Reason, LastError string

	Node      string `json:"_node"`
	Container string `json:"_container"`
	PID       int
	Restarts  int
	Since     time.Time
}

func psCommand() *cobra.Command {
	command := &cobra.Command{Use: "ps [ID]", Short: "List the aktors", Args: arguments(0, 1)}
	asJSON := command.Flags().Bool("json", false, "print the response object")
	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		params, _ := json.Marshal(map[string]string{"id": optional(args, 0, "")}) // plain data
		response, err := conn.Request(c.Context(), remote.Request{ID: rand.Text(), Address: environService, Name: "aktor_get", Params: params})
		if err == nil && *asJSON {
			return printResponse(c, response)
		}
		var list struct{ Aktors []hosted }
		if err != nil || response.Err() != nil {
			return cmp.Or(err, response.Err())
		}
		if err := json.Unmarshal(response.JSON, &list); err != nil {
			return err
		}
		if len(list.Aktors) == 0 {
			return say(c, "there are no aktors; troupe start SCRIPT starts one")
		}
		return printAktors(c.OutOrStdout(), list.Aktors)
	})
}

func printAktors(w io.Writer, aktors []hosted) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tKIND\tSTATE\tFOR\tRESTARTS\tNODE\tPID\tNOTE")
	for _, a := range aktors {
		pid, note := "-", a.Reason
		if a.PID != 0 {
			pid = fmt.Sprint(a.PID)
		}
		if a.LastError != "" && (a.State == "running" || a.State == "faulty" || a.State == "stopped") {
			note = "last error: " + a.LastError
		} else if a.State == "stopped" {
			note = ""
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%d\t%s\t%s\t%s\n",
			printable(a.ID), a.Kind, a.State, age(time.Since(a.Since)), a.Restarts, printable(cmp.Or(a.Node, "-")), pid, printable(note))
	}
	return table.Flush()
}

// age returns a length of time in its largest unit of which there are two.
func age(d time.Duration) string {
	for i, unit := range []time.Duration{24 * time.Hour, time.Hour, time.Minute} {
		if d >= 2*unit {
			return fmt.Sprintf("%d%c", d/unit, "dhm"[i])
		}
	}
	return fmt.Sprintf("%ds", max(d/time.Second, 0))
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

const many = 1 << 20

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
