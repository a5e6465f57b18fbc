// Package trigger decides which items are ready for a step.
//
// All that a trigger can ask of an item, but for its id, is in the item's
// [State]. A line has many items and few states, so the [Index] groups items by
// state: a trigger is tested once against each group, and then reads only ids
// that match. An index of the usual sort, from each event to its items, would
// have to walk a million finished items to find the ten that lack the last step.
package trigger

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/troupe-run/troupe/engine/internal/form"
)

// Trigger selects the items for which all of its parts hold. A part that is
// empty holds for every item.
type Trigger struct {
	// Items has the ids that may be selected.
	Items []string `json:"items,omitempty"`
	// Types must all be among the item's.
	Types []string `json:"types,omitempty"`
	// Success and Failure name events whose newest has that outcome.
	Success []string `json:"success,omitempty"`
	Failure []string `json:"failure,omitempty"`
	// Future names events that the item must not have.
	Future []string `json:"future,omitempty"`
	// Old names events that the item must not have, or has changed since.
	Old []string `json:"old,omitempty"`
}

// The most bytes of an id, a type or the name of an event, and the most entries
// of a trigger's Items and of each of its other parts.
const (
	maxName  = 512
	maxItems = 10_000
	maxPart  = 256
)

// CheckName says what is wrong with an id, a type or the name of an event.
func CheckName(name string) error {
	switch {
	case name == "":
		return errors.New("must not be empty")
	case len(name) > maxName:
		return form.TooLarge("may be %d bytes long", maxName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, isHidden):
		return fmt.Errorf("%q must be UTF-8 text without control characters", name)
	case strings.TrimSpace(name) != name:
		return fmt.Errorf("%q must not start or end with a space", name)
	}
	return nil
}

// isHidden includes the two code points that XML cannot hold.
func isHidden(r rune) bool { return unicode.IsControl(r) || r == 0xFFFE || r == 0xFFFF }

// Parse reads a trigger.
func Parse(f form.Field) Trigger {
	f.Only("items", "types", "success", "failure", "future", "old")
	part := func(key string, most int) []string {
		list := f.Get(key)
		names := list.Texts()
		if len(names) > most {
			list.Check(form.TooLarge("may have %d entries", most))
		}
		for _, name := range names {
			list.Check(CheckName(name))
		}
		slices.Sort(names)
		return slices.Compact(names)
	}
	return Trigger{
		Items: part("items", maxItems), Types: part("types", maxPart),
		Success: part("success", maxPart), Failure: part("failure", maxPart),
		Future: part("future", maxPart), Old: part("old", maxPart),
	}
}

// CheckStep says why t cannot be the trigger of a robot that records an event.
// Whatever the outcome, that event must take the item out of the trigger.
func (t *Trigger) CheckStep(event string) error {
	if !slices.Contains(t.Future, event) && !slices.Contains(t.Old, event) {
		return fmt.Errorf(`would match the same item for ever; add %q to "future", or to "old" to work again after each change`, event)
	}
	parts := make(map[string]string)
	for _, part := range []struct {
		key    string
		events []string
	}{{"success", t.Success}, {"failure", t.Failure}, {"future", t.Future}} {
		for _, name := range part.events {
			if other, taken := parts[name]; taken {
				return fmt.Errorf("can never match, with %q in both %q and %q", name, other, part.key)
			}
			parts[name] = part.key
		}
	}
	return nil
}

// holds tests every part but Items.
func (t *Trigger) holds(s State) bool {
	return t.typed(s) &&
		all(t.Success, func(event string) bool { return s.Outcome(event) == Success }) &&
		all(t.Failure, func(event string) bool { return s.Outcome(event) == Failure }) &&
		all(t.Future, func(event string) bool { return s.Outcome(event) == "" }) &&
		all(t.Old, func(event string) bool { return s.Outcome(event) == "" || s.Events[event].Old })
}

func (t *Trigger) passed(s State, event string) Outcome {
	if !t.typed(s) || t.holds(s) {
		return ""
	}
	return s.Outcome(event)
}

func (t *Trigger) typed(s State) bool {
	return s.Exists() && all(t.Types, func(name string) bool { return has(s.Types(), name) })
}

func all(names []string, holds func(string) bool) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return !holds(name) })
}

func has(sorted []string, name string) bool {
	_, found := slices.BinarySearch(sorted, name)
	return found
}
