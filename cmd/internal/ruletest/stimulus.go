package ruletest

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/document"
)

// Stimulus is what a step does to the locations.
type Stimulus interface{ apply(*world) error }

// Publish is a message on a topic.
type Publish struct {
	Topic   string
	Payload []byte
}

func (p Publish) apply(w *world) error {
	heard := w.subscribers(p.Topic)
	if len(heard) == 0 { // or a slip in the topic would pass for "nothing happens"
		return fmt.Errorf("no location subscribes to %s", p.Topic)
	}
	for _, name := range heard {
		event := engine.Event{Data: p.Payload, Topic: p.Topic}
		w.explain(name, event)
		if err := w.hear(name, event, nil); err != nil {
			return err
		}
	}
	return nil
}

// Emit is an event that an aktor or a device emits.
type Emit struct {
	From, Type string
	Params     json.RawMessage
}

func (e Emit) apply(w *world) error {
	m, err := w.newEvent(e.From, e.Type, e.Params)
	if err != nil {
		return err
	}
	return Publish{m.Topic, m.Payload}.apply(w)
}

// Event is one that is given to a location itself.
type Event struct {
	Location string
	Data     json.RawMessage
}

func (e Event) apply(w *world) error {
	event := engine.Event{Data: e.Data}
	w.explain(e.Location, event)
	return w.ingest(e.Location, event, engine.Caller{}, nil)
}

// Facts are put into a location. One that is null is removed.
type Facts struct {
	Location string
	ByID     map[string]json.RawMessage
}

func (f Facts) apply(w *world) error {
	return w.transact(f.Location, engine.Caller{}, nil, func(tx *engine.Tx) error {
		for _, id := range slices.Sorted(maps.Keys(f.ByID)) {
			operation := "fact_add"
			if string(f.ByID[id]) == "null" {
				operation = "fact_remove"
			}
			if err := operations[operation](tx, params{ID: id, Fact: f.ByID[id]}); err != nil {
				return fmt.Errorf("facts.%s: %w", id, err)
			}
		}
		return nil
	})
}

// Request is one to a location.
type Request struct {
	Location, Name string
	Params         json.RawMessage
}

func (r Request) apply(w *world) error { return w.request(r, nil) }

// Wait lets a length of time pass.
type Wait time.Duration

func (d Wait) apply(w *world) error { return w.advanceTo(w.now.Add(time.Duration(d))) }

// Until lets the time pass up to a moment.
type Until time.Time

func (u Until) apply(w *world) error {
	if time.Time(u).Before(w.now) {
		return fmt.Errorf("until: the clock is at %s already", stamp(w.now))
	}
	return w.advanceTo(time.Time(u))
}

// params are those of all operations.
type params struct {
	ID        string          `json:"id"`
	Event     json.RawMessage `json:"event"`
	Fact      json.RawMessage `json:"fact"`
	Rule      json.RawMessage `json:"rule"`
	Pattern   json.RawMessage `json:"pattern"`
	Replacing json.RawMessage `json:"replacing"`
}

// operations are those of a location that change its facts and rules.
var operations = map[string]func(*engine.Tx, params) error{
	"fact_add":     addFact,
	"fact_take":    func(tx *engine.Tx, p params) error { return take(tx, p.Pattern) },
	"fact_remove":  func(tx *engine.Tx, p params) error { return cmp.Or(noRule(tx, p.ID), tx.Remove(p.ID)) },
	"rule_add":     func(tx *engine.Tx, p params) error { return only(tx.AddRule(p.ID, p.Rule)) },
	"rule_remove":  func(tx *engine.Tx, p params) error { return cmp.Or(only(tx.Rule(p.ID)), tx.Remove(p.ID)) },
	"rule_enable":  func(tx *engine.Tx, p params) error { return enable(tx, p.ID, true) },
	"rule_disable": func(tx *engine.Tx, p params) error { return enable(tx, p.ID, false) },
}

// Operations returns the names that a Request may have.
func Operations() []string {
	return append([]string{"ingest"}, slices.Sorted(maps.Keys(operations))...)
}

func only[T any](_ T, err error) error { return err }

func noRule(tx *engine.Tx, id string) error {
	if _, err := tx.Rule(id); err == nil {
		return fmt.Errorf("%q is the id of a rule", id)
	}
	return nil
}

func addFact(tx *engine.Tx, p params) (err error) {
	if p.Replacing != nil {
		err = take(tx, p.Replacing)
	}
	return cmp.Or(err, noRule(tx, p.ID), only(tx.AddFact(p.ID, p.Fact)))
}

func take(tx *engine.Tx, pattern json.RawMessage) error {
	found, err := tx.Search(pattern, false)
	for _, f := range found {
		if !f.Rule {
			_ = tx.Remove(f.ID) // it may have gone with an earlier one
		}
	}
	return err
}

func enable(tx *engine.Tx, id string, on bool) error {
	ids, err := tx.Rules(true)
	if err == nil && !slices.Contains(ids, id) {
		err = fmt.Errorf("there is no rule %q%s", id, document.Suggestion(id, ids))
	}
	return cmp.Or(err, tx.Enable(id, on))
}

func (w *world) request(r Request, trail []string) error {
	var p params
	if err := cluster.Decode("params", r.Params, &p, false); err != nil {
		return err
	}
	if r.Name == "ingest" {
		return w.ingest(r.Location, engine.Event{Data: p.Event}, engine.Caller{}, trail)
	}
	operation := operations[r.Name]
	if operation == nil { // a rule's, which is only recorded
		return nil
	}
	return w.transact(r.Location, engine.Caller{}, trail, func(tx *engine.Tx) error { return operation(tx, p) })
}
