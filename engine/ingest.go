package engine

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Event is what rules are run on.
type Event struct {
	// Data is a JSON object.
	Data json.RawMessage
	// Topic, if the event arrived on one, is bound as ?topic. Such an event
	// may be any payload: what is no JSON object becomes {"value": ...}.
	Topic string
}

// Result is what became of an event. A rule that fails stops no other: what
// the failed action or condition had changed is taken back, and the rest stands.
type Result struct {
	// Values are those of the script and executor actions, in order.
	Values []json.RawMessage
	// Fired are the rules whose condition held, in order of id.
	Fired []string
	// Failures are the conditions and actions that failed.
	Failures []Failure

	event   value.Value
	topic   string
	arrival stream.Event // made when first asked for
	firings []*firing
}

// Failure is a rule's condition or action that failed.
type Failure struct {
	Rule string
	// InAction is false if the rule failed before its actions were reached.
	InAction bool
	// Serial says that the rule stops at the first action that fails.
	Serial bool
	Err    error
}

// Ingest runs the rules that an event matches, in order of id.
func (tx *Tx) Ingest(event Event) (*Result, error) {
	v, err := tx.engine.parseEvent(event)
	if err != nil {
		return nil, err
	}
	return tx.ingest(v, event.Topic, tx.caller.Author)
}

func (e *Engine) parseEvent(event Event) (value.Value, error) {
	if event.Topic == "" {
		return e.parse("event", event.Data)
	}
	v, err := value.Parse(event.Data, e.limits.Depth)
	switch {
	case errors.Is(err, value.ErrTooDeep):
		return v, form.TooLarge("event: %w", err)
	case err != nil:
		v = value.String(string(event.Data))
	case v.Kind() == value.KindObject:
		return v, nil
	}
	return value.Object(value.Member{Key: "value", Value: v}), nil
}

func (tx *Tx) ingest(event value.Value, topic, author string) (*Result, error) {
	if err := tx.enter(); err != nil {
		return nil, err
	}
	defer tx.leave()

	result := &Result{event: event, topic: topic}
	rules, err := tx.candidates(result, author)
	if err != nil {
		return nil, err
	}
	stats := &tx.location.stats
	stats.Events++
	stats.RuleCandidates += len(rules)
	for _, entry := range rules {
		f := &firing{tx: tx, result: result, entry: entry, matcher: tx.matcher()}
		if f.trigger() {
			stats.RuleMatches++
			result.firings = append(result.firings, f)
		}
	}
	tx.refuseTwins(result.firings)
	tx.runAll(result)
	return result, nil
}

// candidates returns the enabled rules that the event might match.
func (tx *Tx) candidates(r *Result, author string) ([]*catalog.Entry, error) {
	if entry, err := tx.chosenRule(r, author); err != nil || entry != nil {
		if err != nil || entry.ID() != embeddedID && !tx.runs(entry) {
			return nil, err
		}
		return []*catalog.Entry{entry}, nil
	}
	family, err := tx.lineage()
	if err != nil {
		return nil, err
	}
	var rules []*catalog.Entry
	for _, location := range family {
		if rules = location.catalog.Rules(rules, r.event); location.catalog.Watches() {
			rules = location.catalog.Watchers(rules, r.onStream())
		}
	}
	return tx.running(rules), nil
}

// running returns those of the rules that are enabled, each once, in order of id.
func (tx *Tx) running(rules []*catalog.Entry) []*catalog.Entry {
	rules = slices.DeleteFunc(rules, func(entry *catalog.Entry) bool { return !tx.runs(entry) })
	slices.SortStableFunc(rules, catalog.ByID)
	return slices.Compact(rules)
}

// onStream returns the event as stream rules see it.
func (r *Result) onStream() stream.Event {
	if r.arrival.Stream == "" {
		r.arrival = stream.Arrival(r.event, r.topic)
	}
	return r.arrival
}

// embeddedID is the id of the rule in an "evaluate!".
const embeddedID = "embedded"

// chosenRule returns the one rule that an event asks for, if it does. What
// arrives on a topic is only ever data.
func (tx *Tx) chosenRule(r *Result, author string) (*catalog.Entry, error) {
	id, triggers := r.event.Get("trigger!")
	rule, embeds := r.event.Get("evaluate!")
	switch {
	case !triggers && !embeds || r.topic != "":
		return nil, nil
	case tx.caller.Untrusted:
		return nil, errors.New(`event: "evaluate!" and "trigger!" are only for callers who may add rules`)
	case !triggers:
		return tx.compile(embeddedID, rule, author)
	}
	if entry := tx.live(id.Text()); entry != nil && entry.Rule != nil {
		return entry, nil
	}
	return nil, tx.missing("rule", id.Text())
}

// refuseTwins fails rules that share an id, since nothing could tell their
// results apart. The firings are in order of id.
func (tx *Tx) refuseTwins(firings []*firing) {
	for i := 1; i < len(firings); i++ {
		if id := firings[i].entry.ID(); id == firings[i-1].entry.ID() {
			firings[i-1].refuse(tx.twins(id))
			firings[i].refuse(tx.twins(id))
		}
	}
}

func (tx *Tx) twins(id string) error {
	return fmt.Errorf("duplicate id: two locations in the family of %s have a rule %q; rename one of the two", tx.location.name, id)
}
