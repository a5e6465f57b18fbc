// Package rule compiles rules: a trigger, an optional condition, and actions.
package rule

import (
	"crypto/sha256"
	"slices"
	"time"

	"github.com/troupe-run/troupe/engine/internal/action"
	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/intern"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/query"
	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Rule is a compiled rule. It is immutable.
type Rule struct {
	Source value.Value

	// One of these is the trigger.
	When     *match.Pattern
	Schedule *Schedule
	Stream   stream.Trigger
	// Version is the same for rules whose Stream is, so that they can share its state.
	Version string
	Name    string         // of a stream rule, if it has one beside its id
	Zone    *time.Location // in which dates are read

	Condition *query.Query // nil if there is none
	Actions   []*action.Action
	Serial    bool // an action that fails stops the ones after it
	Disabled  bool

	shared *[]*action.Action // keeps Actions in their pool
}

// Parse compiles a rule.
func Parse(source value.Value) (*Rule, error) {
	f := form.New("rule", source)
	r := &Rule{Source: source, Zone: time.UTC, Disabled: f.Get("disabled").Bool(), Serial: f.Get("policies").Get("serialActions").Bool()}
	// A rule is a fact and may carry fields of its own, but one that has lost its
	// "conditon" fires for everything.
	f.Spelled("condition", "schedule", "deleteWith", "disabled", "timezone")

	switch when := f.Get("when"); {
	case (when.Present || given(f.Get("schedule"))) && given(f.Get("nosignal")):
		f.Failf(`has "nosignal" beside another trigger; make a rule of each`)
	case f.Get("schedule").Text() != "":
		r.Schedule = parseSchedule(f.Get("schedule"), f.Get("timezone"))
	case when.Get("pattern").Present:
		r.When = query.ParsePattern(when.Get("pattern"))
		refuseStrays(when)
	case when.Present:
		r.When = query.ParsePattern(when)
	case given(f.Get("text")) || given(f.Get("nosignal")):
		r.parseStream(f)
	default:
		f.Failf(`needs a trigger: "when" or "schedule", "text" or "nosignal"`)
	}
	// Beside another trigger, "text" is a field of the rule's own, unless it is EPL.
	if text := f.Get("text"); r.Stream == nil && text.Present && isStatement(text.Value.Text()) {
		f.Failf(`has "text" beside another trigger; make a rule of each`)
	}

	if condition := f.Get("condition"); condition.Present {
		condition.Path = "condition"
		r.Condition = query.Parse(condition)
	}

	actions := f.Get("actions").Items()
	if one := f.Get("action"); one.Present {
		if len(actions) > 0 {
			f.Failf(`has both "action" and "actions"; list them all under "actions"`)
		}
		if actions = []form.Field{one}; one.Value.Kind() == value.KindArray {
			actions = one.Items()
		}
	}
	if len(actions) == 0 && !r.inserts() {
		f.Failf(`needs an "action" or a list of "actions"`)
	}
	if r.shared = parseActions(actions); r.shared != nil {
		r.Actions = *r.shared
	}
	return r, f.Err()
}

// actionLists are filed by a digest of their JSON.
var actionLists intern.Pool[[sha256.Size]byte, []*action.Action]

// parseActions compiles a list, unless another rule has the same. It returns nil
// for one that is empty, or if the rule has a fault.
func parseActions(fields []form.Field) *[]*action.Action {
	var source []byte
	for _, f := range fields {
		source = append(f.Value.Append(source), ',')
	}
	key := sha256.Sum256(source)
	if list := actionLists.Get(key); list != nil {
		return list
	}
	list := make([]*action.Action, len(fields))
	for i, f := range fields {
		list[i] = action.Parse(f)
	}
	if len(fields) == 0 || fields[0].Err() != nil {
		return nil
	}
	return actionLists.Share(key, &list)
}

// refuseStrays looks for fields beside a trigger's pattern. Whoever writes one
// means to narrow the rule, and it would not. Rulio's clients send "locations".
func refuseStrays(when form.Field) {
	for _, m := range when.Value.Members() {
		if !slices.Contains([]string{"pattern", "location", "locations"}, m.Key) {
			when.Failf(`has %q beside "pattern"; put a field of the event in the pattern, and test the topic in a condition`, m.Key)
		}
	}
}

// Libraries returns the libraries that r's scripts need.
func (r *Rule) Libraries() []string {
	var libraries []string
	if r.Condition != nil {
		libraries = r.Condition.Libraries()
	}
	for _, a := range r.Actions {
		if a.Script != nil {
			libraries = append(libraries, a.Script.Libraries...)
		}
	}
	return libraries
}
