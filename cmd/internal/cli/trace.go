package cli

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/observe"
	"github.com/troupe-run/troupe/internal/observe/trace"
)

// traceSearch is the params of trace_list.
type traceSearch struct {
	Limit   int    `json:"limit"`
	Failed  bool   `json:"failed"`
	Address string `json:"address"`
	Rule    string `json:"rule"`
}

// traceAnswer is the result of any operation on traces.
type traceAnswer struct {
	Spans           []trace.Span
	Hidden, Dropped int
	Traces          []struct {
		trace.Subject
		Correlator    string
		Start         time.Time
		Duration      float64 `json:"duration_ms"`
		Spans, Failed int
	}
	Nodes []struct {
		Name, Error string
		Tracing     bool
	}
}

func traceCommand() *cobra.Command {
	command := &cobra.Command{Use: "trace [CORRELATOR]", Short: "Show all that one event has caused, or list recent events", Args: arguments(0, 1)}
	var search traceSearch
	flags := command.Flags()
	flags.IntVar(&search.Limit, "limit", 20, "list `N` traces")
	flags.BoolVar(&search.Failed, "failed", false, "list only traces with a failure")
	flags.StringVar(&search.Address, "address", "", "list only traces that pass an `ADDRESS`, such as location/home")
	flags.StringVar(&search.Rule, "rule", "", "list only traces in which the rule with an `ID` ran")
	on, off := flags.Bool("on", false, "have all nodes record traces"), flags.Bool("off", false, "have all nodes stop recording")
	asJSON := flags.Bool("json", false, "print the response object")

	return connected(command, func(c *cobra.Command, conn remote.Conn, args []string) error {
		var response jsontext.Value
		var err error
		caller, show := insistent(c, conn), showTraceList
		switch {
		case *on && *off, (*on || *off) && len(args) > 0:
			return errors.New("give only one of --on, --off and a correlator")
		case *on || *off:
			show, err = showTracing, caller.Call(c.Context(), observe.Address, "trace_set", map[string]bool{"enabled": *on}, &response)
		case len(args) > 0:
			show, err = showTrace, caller.Call(c.Context(), observe.Address, "trace_get", map[string]string{"correlator": args[0]}, &response)
		default:
			err = caller.Call(c.Context(), observe.Address, "trace_list", search, &response)
		}
		var answer traceAnswer
		if err = cmp.Or(err, json.Unmarshal(response, &answer, jsonopt.Classic)); err != nil {
			return err
		}
		if *asJSON {
			return say(c, "%s", compact(response))
		}
		for _, n := range answer.Nodes {
			if n.Error != "" {
				warn(c, "the node %s is left out: %s", n.Name, n.Error)
			} else if !n.Tracing && !*off {
				warn(c, "tracing is off on %s; troupe trace --on starts it", n.Name)
			}
		}
		return show(c, &answer)
	})
}

func showTracing(c *cobra.Command, answer *traceAnswer) (err error) {
	for _, n := range answer.Nodes {
		if n.Error == "" {
			err = cmp.Or(err, say(c, "tracing is %s on %s", map[bool]string{true: "enabled", false: "disabled"}[n.Tracing], n.Name))
		}
	}
	return err
}

func showTraceList(c *cobra.Command, answer *traceAnswer) error {
	if len(answer.Traces) == 0 {
		return say(c, "there are no such traces")
	}
	rows := [][]string{{"CORRELATOR", "STARTED", "TOOK", "SPANS", "FAILED", "FROM", "FIRST"}}
	for _, t := range answer.Traces {
		rows = append(rows, []string{
			t.Correlator, t.Start.Local().Format(time.DateTime), millis(t.Duration), strconv.Itoa(t.Spans), strconv.Itoa(t.Failed), t.From, describeStep(t.Subject),
		})
	}
	return printRows(c.OutOrStdout(), rows)
}

// maxIndent keeps the steps of a long loop on the screen.
const maxIndent = 20

func showTrace(c *cobra.Command, answer *traceAnswer) error {
	rows := [][]string{{"AT", "TOOK", "NODE", "STEP"}}
	for _, s := range answer.Spans {
		step := strings.Repeat("  ", min(s.Depth, maxIndent)) + describeStep(s.Subject)
		if s.Depth == 0 && s.From != "" && s.From == s.Address {
			step += " of " + s.From
		} else if s.Depth == 0 && s.From != "" {
			step += " from " + s.From
		}
		if s.Detail != "" {
			step += " (" + s.Detail + ")"
		}
		if s.Failed() {
			step += " FAILED: " + cmp.Or(s.Error, string(s.Status))
		}
		rows = append(rows, []string{millis(trace.Milliseconds(s.Start.Sub(answer.Spans[0].Start))), millis(s.Duration), s.Node, step})
	}
	if answer.Hidden > 0 {
		defer warn(c, "outside the grant of this token: %s", count(answer.Hidden, "span"))
	}
	if answer.Dropped > 0 {
		defer warn(c, "the trace had no room for %s; see traces.spans and traces.memory", count(answer.Dropped, "span"))
	}
	return printRows(c.OutOrStdout(), rows)
}

func describeStep(s trace.Subject) string {
	switch s.Kind {
	case "event":
		return "event " + s.Name
	case "message":
		return "message " + s.Topic
	case "delivery":
		return "delivery to " + s.Address
	case "rule", "action":
		return s.Kind + " " + s.Name
	case "robot":
		return s.Address + " works on " + s.Name
	default:
		return strings.Join(strings.Fields(s.Kind+" "+s.Address+" "+s.Name), " ")
	}
}

func millis(ms float64) string {
	if ms < 1000 {
		return fmt.Sprintf("%.1fms", ms)
	}
	return time.Duration(ms * float64(time.Millisecond)).Round(time.Millisecond).String()
}
