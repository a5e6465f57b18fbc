package ruletest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine"
)

// Expectation is what is to have happened since the last one.
type Expectation struct {
	Lists []List
	Facts []Fact
}

// List is all that is to have happened in one section, in order.
type List struct {
	At      string
	Section Section
	Wanted  []Wanted
}

// Wanted describes a thing that happens. What is empty is not looked at.
type Wanted struct {
	Location, Rule string
	// Kind is the type of an action.
	Kind string
	// Value is JSON. For a line of the log or a failure, it is a part of the text.
	Value any
}

// Fact is one that a location is to hold, or with a nil Value to lack.
type Fact struct {
	At, Location, ID string
	Value            any
}

func (want Wanted) mismatch(h happening) string {
	switch {
	case want.Kind != h.kind:
		return "it is of another type"
	case want.Rule != "" && want.Rule != h.rule:
		return fmt.Sprintf("the rule is %s, not %s", h.rule, want.Rule)
	case want.Location != "" && want.Location != h.location:
		return fmt.Sprintf("the location is %s, not %s", h.location, want.Location)
	case h.section != Logs && h.section != Failures:
		return mismatch("", want.Value, h.value)
	case !strings.Contains(h.value.(string), want.Value.(string)):
		return "it lacks that text"
	}
	return ""
}

func (want Wanted) show(section Section) string {
	text := strings.TrimSpace(want.Kind + " " + encode(want.Value))
	if section == Fired {
		text = want.Rule
	} else if want.Rule != "" {
		text += " by " + want.Rule
	}
	if want.Location != "" {
		text += " in " + want.Location
	}
	return text
}

func (e *Expectation) lists(section Section) bool {
	return slices.ContainsFunc(e.Lists, func(l List) bool { return l.Section == section })
}

func (e *Expectation) check(w *world) (problems []Problem) {
	if !e.lists(Failures) {
		problems = w.unexpectedFailures()
	}
	lacking := false
	for _, l := range e.Lists {
		if lines := difference(l.Wanted, w.seen[l.Section]); lines != nil {
			lacking = lacking || len(l.Wanted) > len(w.seen[l.Section]) || l.Section == Fired && len(l.Wanted) > 0
			message := fmt.Sprintf("%s: not as expected by %s (- expected, + happened)", l.Section, stamp(w.now))
			problems = append(problems, Problem{l.At, message, show(l.Section, lines)})
		}
	}
	for _, f := range e.Facts {
		if details := f.check(w); details != nil {
			lacking = true
			message := fmt.Sprintf("the fact %q of %s: not as expected at %s (- expected, + held)", f.ID, f.Location, stamp(w.now))
			problems = append(problems, Problem{f.At, message, details})
		}
	}
	if lacking {
		last := &problems[len(problems)-1]
		last.Details = append(last.Details, e.reasons(w.clues)...)
	}
	clear(w.seen)
	return problems
}

func (f Fact) check(w *world) []string {
	tx := w.location(f.Location).Begin(w.ctx, engine.Caller{})
	defer tx.Rollback()
	var held any
	if data, err := tx.Fact(f.ID); err == nil {
		held = Decode(data)
	}
	switch why := mismatch("", f.Value, held); {
	case why == "":
		return nil
	case held == nil:
		return []string{"- " + encode(f.Value), "+ no such fact"}
	case f.Value == nil:
		return []string{"- no such fact", "+ " + encode(held)}
	default:
		return []string{"- " + encode(f.Value), "+ " + encode(held), "    " + why}
	}
}

// reasons says why rules did not fire: those that are expected by name, or else
// those that came nearest.
func (e *Expectation) reasons(clues []clue) (lines []string) {
	named := func(c clue) bool {
		return slices.ContainsFunc(e.Lists, func(l List) bool {
			return slices.ContainsFunc(l.Wanted, func(want Wanted) bool { return want.Rule != "" && want.Rule == c.rule })
		})
	}
	for _, telling := range []func(clue) bool{named, func(c clue) bool { return c.near }, func(clue) bool { return true }} {
		for _, c := range clues {
			if telling(c) && len(lines) < 5 {
				lines = append(lines, c.why)
			}
		}
		if lines != nil {
			break
		}
	}
	return lines
}
