package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	datafolder "github.com/troupe-run/troupe/internal/kit/folder"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

func checkCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "check --data DIR",
		Short: "Read a stopped node's data folder whole, and say whether it is damaged",
		Args:  arguments(0, 0),
	}
	dir := requiredData(command, "the data `DIR` to read")
	command.RunE = func(c *cobra.Command, _ []string) error {
		report, err := datafolder.Check(*dir)
		if err != nil {
			return err
		}
		for _, damage := range append(report.Damage, report.Mendable...) {
			if err := say(c, "%v", damage); err != nil {
				return err
			}
		}
		switch {
		case len(report.Damage) > 0:
			return errors.New("the data folder is damaged; " + report.Advice(quote(*dir)))
		case len(report.Mendable) > 0:
			return errors.New("the data folder is damaged, but nothing is lost; the node mends it when it starts")
		case report.Format == 1:
			return say(c, "the tables are whole; the rest of a folder of format 1 cannot be checked until a start has upgraded it")
		}
		return say(c, "the data folder is whole: %s keys in its tables, and %s entries in its log", humanize.Comma(int64(report.Keys)), humanize.Comma(int64(report.Entries)))
	}
	return command
}

func salvageCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "salvage --data DIR --into NEW_DIR",
		Short: "Save what is left of a damaged data folder in a new one, and say what is missing",
		Args:  arguments(0, 0),
	}
	dir := requiredData(command, "the damaged data `DIR`, which is not changed")
	into := command.Flags().String("into", "", "the data `DIR` to make, which must be new or empty")
	command.RunE = func(c *cobra.Command, _ []string) error {
		if *into == "" {
			return usageError(c)
		}
		salvaged, err := datafolder.Salvage(*dir, *into)
		if err != nil {
			return err
		}
		lines := whatIsMissing(salvaged)
		if len(lines) == 0 {
			lines = []string{"nothing is missing"}
		}
		for _, line := range lines {
			if err := say(c, "%s", line); err != nil {
				return err
			}
		}
		return say(c, "salvaged as a cluster of one; start it with: troupe run --data %s", quote(*into))
	}
	return command
}

func whatIsMissing(s datafolder.Salvaged) (lines []string) {
	add := func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) }
	if loss := s.Tables; loss != nil {
		for _, file := range loss.Files {
			add("missing or out of date: the keys that were in %s", file)
		}
		for _, span := range loss.Spans {
			if span.From == span.To {
				add("missing or out of date: %s", keyText(span.From))
			} else {
				add("missing or out of date: keys from %s to %s", keyText(span.From), keyText(span.To))
			}
		}
		if loss.Recalled > 0 {
			add("keys of those that were taken from the log instead: %s", humanize.Comma(int64(loss.Recalled)))
		}
		if loss.Records > 0 {
			add("keys, or pieces of large values, that are missing in all: %s", humanize.Comma(int64(loss.Records)))
		} else if len(lines) == 0 {
			add("missing or out of date: keys of the tables, which cannot be named")
		}
	}
	for _, gap := range s.Gaps {
		add("missing: the writes after %s and before %s", landmarkText(gap.After), landmarkText(gap.Before))
	}
	if s.After != nil {
		add("missing: any writes after %s", landmarkText(*s.After))
	}
	if s.Refused > 0 {
		add("later writes that were left out, as what they depended on may be missing: %d", s.Refused)
	}
	return slices.Compact(lines)
}

func keyText(key kv.Key) string {
	if key == (kv.Key{}) {
		return "(the store's own)"
	}
	return fmt.Sprintf("%q", strings.Join(strings.Fields(key.Table+" "+key.Owner+" "+key.Name), " "))
}

func landmarkText(l datafolder.Landmark) string {
	if l.Index == 0 {
		return "the first start"
	}
	if l.Key == (kv.Key{}) {
		return fmt.Sprintf("entry %d of the log", l.Index)
	}
	return fmt.Sprintf("entry %d of the log (%s)", l.Index, keyText(l.Key))
}
