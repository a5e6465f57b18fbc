package ruletest

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/engine"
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
	Params     jsontext.Value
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
	Data     jsontext.Value
}

func (e Event) apply(w *world) error {
	event := engine.Event{Data: []byte(e.Data)}
	w.explain(e.Location, event)
	return w.ingest(e.Location, event, engine.Caller{}, nil)
}

// Facts are put into a location. One that is null is removed.
type Facts struct {
	Location string
	ByID     map[string]jsontext.Value
}

func (f Facts) apply(w *world) error {
	return w.transact(f.Location, engine.Caller{}, nil, func(tx *engine.Tx) error {
		for _, id := range slices.Sorted(maps.Keys(f.ByID)) {
			operation := "fact_add"
			if string(f.ByID[id]) == "null" {
				operation = "fact_remove"
			}
			if err := operations[operation].run(tx, params{ID: id, Fact: f.ByID[id]}); err != nil {
				return fmt.Errorf("facts.%s: %w", id, err)
			}
		}
		return nil
	})
}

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
