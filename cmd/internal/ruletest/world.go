package ruletest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine"
)

// These end a test that would not end by itself.
const (
	maxTurns = 1_000_000
	// MaxSeen is how many things of one sort may happen between two checks.
	MaxSeen = 100_000
)

// world is the locations of one test, their clock, and the bus between them.
type world struct {
	Options
	ctx     context.Context
	now     time.Time
	answers []Answer

	engine    *engine.Engine
	locations map[string]*engine.Location
	names     []string // in the order in which they were made
	topics    map[string][]string

	outbox    []letter
	loops     engine.LoopGuard
	successes map[interval]time.Time
	causes    int // numbers the present cause, and so serves as its correlator
	turns     int
	events    int

	// step is the place of the one that is being taken, and current the location at work.
	step, current string
	// seen is what the next check is to look at, and clues say why no more has happened.
	next       *Expectation
	seen       map[Section][]happening
	clues      []clue
	explaining bool
}

func newWorld(ctx context.Context, t *Test, o Options) *world {
	w := &world{
		Options: o, ctx: ctx, now: t.Start, answers: t.Answers,
		locations: make(map[string]*engine.Location), topics: make(map[string][]string),
		successes: make(map[interval]time.Time), seen: make(map[Section][]happening),
	}
	w.engine = engine.New(engine.Options{
		Limits: o.Engine.Limits, Services: o.Engine.Services, Libraries: o.Engine.Libraries,
		Now:    func() time.Time { return w.now },
		Parent: func(_ context.Context, name string) (*engine.Location, error) { return w.location(name), nil },
		MayAct: MayAct, Fetch: w.fetch, Exec: w.exec,
		Log: func(location, rule, text string) {
			w.note(Logs, happening{location: location, rule: rule, value: text})
		},
	})
	return w
}

// location makes one that is new, as a node does.
func (w *world) location(name string) *engine.Location {
	if w.locations[name] == nil {
		w.locations[name], w.names = w.engine.Location(name), append(w.names, name)
	}
	return w.locations[name]
}

func (w *world) define(loc Location) error {
	w.topics[loc.Name] = loc.Topics
	return w.transact(loc.Name, engine.Caller{}, nil, func(tx *engine.Tx) error {
		if len(loc.Parents) > 0 {
			if err := tx.SetParents(loc.Parents); err != nil {
				return err
			}
		}
		for _, id := range slices.Sorted(maps.Keys(loc.Facts)) {
			if _, err := tx.AddFact(id, []byte(loc.Facts[id])); err != nil {
				return fmt.Errorf("facts.%s: %w", id, err)
			}
		}
		ids := slices.Sorted(maps.Keys(loc.Rules))
		for _, id := range ids {
			if _, err := tx.AddRule(id, []byte(loc.Rules[id])); err != nil {
				return fmt.Errorf("rules.%s: %w", id, err)
			}
		}
		for _, id := range ids {
			if err := tx.CheckStreams(id); err != nil {
				return fmt.Errorf("rules.%s: %w", id, err)
			}
		}
		return nil
	})
}

// take returns when all that a stimulus causes at this moment has happened.
func (w *world) take(s Stimulus) error {
	if err := w.advanceTo(w.now); err != nil || s == nil {
		return err
	}
	w.clues = nil
	if err := s.apply(w); err != nil {
		return err
	}
	return w.advanceTo(w.now)
}

// advanceTo stops the clock at each moment at which something is due.
func (w *world) advanceTo(end time.Time) error {
	for {
		if err := w.deliver(); err != nil {
			return err
		}
		name, due := w.nextDue()
		if name == "" || due.After(end) {
			w.now = end
			return nil
		}
		if due.After(w.now) {
			w.now = due.In(w.now.Location())
		}
		if err := w.run(name, engine.Caller{}, nil, (*engine.Tx).Advance); err != nil {
			return err
		}
	}
}

func (w *world) nextDue() (first string, at time.Time) {
	for _, name := range w.names {
		if due := w.locations[name].Due(); !due.IsZero() && (first == "" || due.Before(at)) {
			first, at = name, due
		}
	}
	return first, at
}

// errEndless is wrapped by the errors that end a test even if a rule caused them.
var errEndless = errors.New("the test is too long")

func (w *world) transact(name string, who engine.Caller, trail []string, work func(*engine.Tx) error) error {
	if w.turns++; w.turns > maxTurns {
		return fmt.Errorf("%w: by %s it has had %d events; wait less, or leave a busy location out with \"without\"", errEndless, stamp(w.now), maxTurns)
	}
	for section, list := range w.seen {
		if len(list) > MaxSeen {
			return fmt.Errorf("%w: by %s the list %q has over %d items; wait less between two expects", errEndless, stamp(w.now), section, MaxSeen)
		}
	}
	w.current = name
	tx := w.location(name).Begin(w.ctx, who)
	defer tx.Rollback()
	if err := cmp.Or(context.Cause(w.ctx), work(tx)); err != nil {
		return err
	}
	w.post(name, trail, tx.Commit().Actions)
	return nil
}

func (w *world) run(name string, who engine.Caller, trail []string, rules func(*engine.Tx) (*engine.Result, error)) error {
	return w.transact(name, who, trail, func(tx *engine.Tx) error {
		result, err := rules(tx)
		if err != nil {
			return err
		}
		for _, rule := range result.Fired {
			w.note(Fired, happening{location: name, rule: rule})
		}
		for _, v := range result.Values {
			w.note(Values, happening{location: name, value: Decode(v)})
		}
		for _, f := range result.Failures {
			w.note(Failures, happening{location: name, rule: f.Rule, value: f.Err.Error()})
		}
		return nil
	})
}

func (w *world) ingest(name string, event engine.Event, who engine.Caller, trail []string) error {
	return w.run(name, who, trail, func(tx *engine.Tx) (*engine.Result, error) { return tx.Ingest(event) })
}

func (w *world) hear(name string, event engine.Event, trail []string) error {
	return w.ingest(name, event, engine.Caller{Untrusted: true}, trail)
}

func (w *world) note(section Section, h happening) {
	if w.explaining {
		return
	}
	h.section, h.step = section, w.step
	if section == Failures || w.next.lists(section) {
		w.seen[section] = append(w.seen[section], h)
	}
	if w.Tell != nil {
		w.Tell(w.now, section.label()+h.String())
	}
}

// clue is why a rule did not fire on a step's own event.
type clue struct {
	rule, why string
	// near says that only its condition kept it from firing.
	near bool
}

func (w *world) explain(name string, event engine.Event) {
	w.explaining = true
	tx := w.location(name).Begin(w.ctx, engine.Caller{Untrusted: event.Topic != ""})
	rules, _ := tx.Explain(event) // the event itself is refused next
	tx.Rollback()
	w.explaining = false
	for _, r := range rules {
		if !r.Fired {
			w.clues = append(w.clues, clue{r.ID, r.ID + " did not fire: " + r.Why, strings.HasPrefix(r.Why, "the event matches")})
		}
	}
}
