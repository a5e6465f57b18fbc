package trigger

import (
	"maps"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// Outcome is how an event ended.
type Outcome string

// The outcomes. Withdrawn takes back the events of its name before it.
const (
	Success   Outcome = "success"
	Failure   Outcome = "failure"
	Withdrawn Outcome = "withdrawn"
)

// State is an item's types, and its newest event of each name. It is immutable.
// The zero State is that of an item that does not exist.
type State struct {
	facts
	text string // facts as canonical JSON
}

type facts struct {
	Types  []string        `json:"types,omitempty"` // sorted
	Events map[string]mark `json:"events,omitempty"`
}

type mark struct {
	Outcome Outcome `json:"outcome"`
	// Old says that the item has changed since.
	Old bool `json:"old,omitzero"`
}

// canonical must not change: a state's text is stored, and states are compared by their text.
var canonical = json.JoinOptions(value.Lenient, json.Deterministic(true), jsontext.EscapeForHTML(true), jsontext.EscapeForJS(true))

func (f facts) state() State {
	text, _ := json.Marshal(f, canonical) // plain data
	return State{f, string(text)}
}

// String returns one line of JSON, which Index.State reads.
func (s State) String() string { return s.text }

// Exists reports whether s is the state of an item.
func (s State) Exists() bool { return s.text != "" }

// Types returns the types in order. The slice must not be changed.
func (s State) Types() []string { return s.facts.Types }

// Names returns how many names of events have an outcome.
func (s State) Names() int { return len(s.Events) }

// Outcome returns that of the newest event of a name, or "".
func (s State) Outcome(event string) Outcome { return s.Events[event].Outcome }

// Changed returns the state of an item that has been created or changed, and
// now has the types. Its events are all old.
func (s State) Changed(types []string) State {
	events := make(map[string]mark, len(s.Events))
	for name, m := range s.Events {
		events[name] = mark{m.Outcome, true}
	}
	return facts{slices.Compact(slices.Sorted(slices.Values(types))), events}.state()
}

// After returns the state after an event. One is old from the start if the item
// was changed while the work went on.
func (s State) After(event string, outcome Outcome, old bool) State {
	events := make(map[string]mark, len(s.Events)+1)
	maps.Copy(events, s.Events)
	if events[event] = (mark{outcome, old}); outcome == Withdrawn {
		delete(events, event)
	}
	return facts{s.facts.Types, events}.state()
}
