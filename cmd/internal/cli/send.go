package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/cmd/internal/eventfile"
	"github.com/troupe-run/troupe/cmd/internal/remote"
	"github.com/troupe-run/troupe/internal/kit/document"
)

func sendCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "send LOCATION [FILE]",
		Short: "Send events from JSON, JSON Lines or CSV",
		Long: "Send events from JSON, JSON Lines or CSV, in order. Without FILE, they are read from standard input.\n\n" +
			"A file is checked whole before anything is sent. From a pipe, each event is sent as it comes.",
		Example: `  troupe send home readings.csv
  echo '{"room": "attic", "temp": 34}' | troupe send home`,
		Args: arguments(1, 2),
	}
	var options eventfile.Options
	command.Flags().Var(&options.Decimal, "decimal", "the decimal `MARK` of numbers in CSV: point or comma (default: told from the file)")
	dryRun := command.Flags().Bool("dry-run", false, "print the events as JSON Lines, and send nothing")
	return targeting(command, func(c *cobra.Command, target remote.Target, args []string) error {
		location := strings.TrimPrefix(args[0], "location/")
		if err := cluster.CheckAddress("the location", location); err != nil {
			return err
		}
		in, err := openInput(c, optional(args, 1, "-"))
		if err != nil {
			return err
		}
		defer in.Close()
		options.Doubt = func(doubt *document.Error) { warn(c, "%v", document.InFile(in.name, doubt)) }
		source := &eventSource{input: in, options: options, progress: showProgress(c)}
		defer source.progress.end()
		if err := source.check(c.Context()); err != nil {
			return fmt.Errorf("%w; nothing was sent", err)
		}
		if *dryRun {
			return source.each(c.Context(), "", func(event document.Object) error { return say(c, "%s", compact(event.JSON)) })
		}
		conn, err := remote.Dial(c.Context(), target)
		if err != nil {
			return err
		}
		defer conn.Close()
		s := sender{command: c, caller: insistent(c, conn), location: location, file: in.name, firings: make(map[string]int)}
		return s.finish(source.each(c.Context(), "sending events", s.send))
	})
}

type eventSource struct {
	*input
	options  eventfile.Options
	progress *progress
	// events is how many there are, once a file has been checked.
	events int
}

// each shows its progress as what, unless the events are being typed.
func (s *eventSource) each(ctx context.Context, what string, visit func(document.Object) error) error {
	done := 0
	for event, err := range eventfile.Events(s.name, s, s.options) {
		if err = cmp.Or(context.Cause(ctx), err); err == nil {
			err = visit(event)
		}
		if err != nil {
			return document.InFile(s.name, err)
		}
		if done++; !s.typed {
			s.progress.set(what, done, s.events)
		}
	}
	s.events = done
	return nil
}

// check reads a file through, if it can then be read again.
func (s *eventSource) check(ctx context.Context) error {
	if s.rewind == nil {
		return nil
	}
	err := s.each(ctx, "checking events", func(document.Object) error { return nil })
	s.options.Doubt = nil // they have been told
	return cmp.Or(err, s.rewind())
}

// sender has one event under way at a time. With more, one that is answered
// "busy" would be overtaken by those behind it.
type sender struct {
	command        *cobra.Command
	caller         *remote.Caller
	location, file string

	sent, lastLine int
	// failed counts the events that were taken, but on which a rule failed.
	failed  int
	firings map[string]int
	// doubtful says that the event at which it stopped may have been taken.
	doubtful bool
}

func (s *sender) send(event document.Object) error {
	var result struct {
		Fired    []string
		Failures []jsontext.Value
	}
	err := s.caller.Call(s.command.Context(), "location/"+s.location, "ingest", map[string]jsontext.Value{"event": event.JSON}, &result)
	if err != nil && len(result.Failures) == 0 {
		s.doubtful = errors.Is(err, remote.ErrUncertain)
		return document.Errorf(event.Line, "%v", err)
	}
	s.sent, s.lastLine = s.sent+1, event.Line
	for _, rule := range result.Fired {
		s.firings[rule]++
	}
	if err != nil {
		const mostShown = 10
		if s.failed++; s.failed <= mostShown {
			warn(s.command, "%s:%d: %v", s.file, event.Line, err)
		}
	}
	return nil
}

// finish sums up what was sent, and adds to an error what was not.
func (s *sender) finish(stopped error) error {
	rest := "nothing"
	if s.doubtful {
		rest = "nothing else"
	}
	if stopped != nil && s.sent == 0 {
		return fmt.Errorf("%w; %s was sent", stopped, rest)
	}
	err := say(s.command, "sent %s to %s; %s", count(s.sent, "event"), s.location, s.fired())
	switch {
	case stopped != nil:
		return fmt.Errorf("%w; %s was sent after the event on line %d", stopped, rest, s.lastLine)
	case s.failed > 0:
		return fmt.Errorf("all events were sent, but rules failed on %d of them", s.failed)
	default:
		return err
	}
}

// fired names the busiest rules.
func (s *sender) fired() string {
	const mostNamed = 8
	var total int
	var named []string
	for i, rule := range slices.SortedFunc(maps.Keys(s.firings), func(a, b string) int {
		return cmp.Or(s.firings[b]-s.firings[a], cmp.Compare(a, b))
	}) {
		if total += s.firings[rule]; i < mostNamed {
			named = append(named, fmt.Sprint(rule, " ", s.firings[rule]))
		} else if i == mostNamed {
			named = append(named, "and "+count(len(s.firings)-i, "more rule"))
		}
	}
	if total == 0 {
		return s.silence()
	}
	return count(total, "firing") + ": " + strings.Join(named, ", ")
}

// silence tells a location without rules, as a mistyped name is, from one
// whose rules did not match.
func (s *sender) silence() string {
	ctx, cancel := context.WithTimeout(s.command.Context(), time.Second)
	defer cancel()
	var rules struct{ IDs []string }
	if err := s.caller.Call(ctx, "location/"+s.location, "rule_list", map[string]bool{"inherited": true}, &rules); err == nil && len(rules.IDs) == 0 {
		return "it has no rules"
	}
	return "no rule fired"
}
