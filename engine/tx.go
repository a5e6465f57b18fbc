package engine

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Caller says on whose behalf a Tx runs.
type Caller struct {
	// Author is kept with each rule that the Tx adds, and with each rule that
	// such a rule adds. It comes back in the rule's actions, so that a rule can
	// be held to the rights of whoever wrote it.
	Author string
	// Untrusted refuses events that carry or name a rule to run, as "evaluate!"
	// and "trigger!" do.
	Untrusted bool
}

// Tx is a set of changes to a location that stand or fall together. Each is
// seen at once by the calls after it. A method that fails changes nothing.
type Tx struct {
	location *Location
	engine   *Engine
	ctx      context.Context
	caller   Caller
	now      time.Time // the engine's clock, which stands still during a Tx
	deadline time.Time // the real one

	undo    []undo
	actions []Action
	output  int         // bytes; see spend
	held    int         // values; see hold
	nesting int         // see enter
	dry     bool        // nothing may be sent
	family  []*Location // the ancestors and the location itself; nil until needed
}

// undo puts back the entry that an id had.
type undo struct {
	id  string
	old *catalog.Entry
}

// Effects is what a Tx leaves to its caller. To lose nothing in a crash, store
// the changes and the actions in one write, and deliver the actions after it.
type Effects struct {
	Changes []Change
	Actions []Action
}

// Begin starts a Tx, which must end in Commit or Rollback. ctx is passed on to
// the functions of the Options that take one.
func (l *Location) Begin(ctx context.Context, caller Caller) *Tx {
	return &Tx{
		location: l,
		engine:   l.engine,
		ctx:      ctx,
		caller:   caller,
		now:      l.engine.options.Now(),
		deadline: time.Now().Add(l.engine.limits.EventTime),
	}
}

// Sends returns how many actions tx has to send so far.
func (tx *Tx) Sends() int { return len(tx.actions) }

// Commit ends tx and keeps its changes.
func (tx *Tx) Commit() Effects {
	effects := Effects{Actions: tx.actions}
	seen := make(map[string]bool, len(tx.undo))
	for _, u := range tx.undo {
		if seen[u.id] {
			continue
		}
		seen[u.id] = true
		if entry := tx.location.catalog.Get(u.id); entry != nil {
			effects.Changes = append(effects.Changes, Change{entryKey + u.id, entry.Record()})
		} else if u.old != nil {
			effects.Changes = append(effects.Changes, Change{Key: entryKey + u.id})
		}
	}
	for key, record := range tx.location.memory.Commit() {
		effects.Changes = append(effects.Changes, Change{cellKey + key, record})
	}
	tx.undo, tx.actions = nil, nil
	return effects
}

// Rollback ends tx and takes back its changes. After Commit it does nothing.
func (tx *Tx) Rollback() { tx.restore(savepoint{}) }

type savepoint struct{ undo, cells, actions, output int }

func (tx *Tx) save() savepoint {
	return savepoint{len(tx.undo), tx.location.memory.Mark(), len(tx.actions), tx.output}
}

func (tx *Tx) restore(to savepoint) {
	for _, u := range slices.Backward(tx.undo[to.undo:]) {
		tx.location.catalog.Set(u.id, u.old)
		tx.family = nil
	}
	tx.location.memory.Undo(to.cells)
	tx.undo, tx.actions, tx.output = tx.undo[:to.undo], tx.actions[:to.actions], to.output
}

// atomically takes back what do changed, if it fails.
func (tx *Tx) atomically(do func() error) error {
	before := tx.save()
	err := do()
	if err != nil {
		tx.restore(before)
	}
	return err
}

// set is the one way in which a Tx changes its facts and rules.
func (tx *Tx) set(id string, entry *catalog.Entry) {
	tx.undo = append(tx.undo, undo{id, tx.location.catalog.Set(id, entry)})
	if id == parentsID {
		tx.family = nil
	}
	tx.settle(id)
}

// spend counts bytes that are written, sent or returned.
func (tx *Tx) spend(bytes int) error {
	if tx.output += bytes; tx.output+tx.location.memory.Unsaved() > tx.engine.limits.Output {
		return form.TooLarge("one call may write, send and return %d bytes, and this one has more", tx.engine.limits.Output)
	}
	return nil
}

// enter and leave bracket an event or a query, which a script can start from
// within another.
func (tx *Tx) enter() error {
	if tx.nesting == maxNesting {
		return form.TooLarge("events are nested %d deep; a script keeps raising the event that runs it", maxNesting)
	}
	tx.nesting++
	return nil
}

func (tx *Tx) leave() { tx.nesting-- }

// inTime fails once the Tx has run for too long.
func (tx *Tx) inTime() error {
	if time.Until(tx.deadline) <= 0 {
		return form.TooLarge("the event has used up its %s", tx.engine.limits.EventTime)
	}
	return tx.ctx.Err()
}

// hold counts the values that the work tree keeps for rows, with a node each
// for so many children. A rule's budget would let every rule keep as much.
func (tx *Tx) hold(rows []match.Bindings, children int) error {
	const perNode, perBinding, least = 2, 32, 100_000
	held := tx.held
	for _, row := range rows {
		held += len(row) + perNode*children
	}
	if most := perBinding * max(tx.engine.limits.Bindings, least); held > most {
		return form.TooLarge("the rules of one event may bind %d values between them; make the patterns narrower", most)
	}
	tx.held = held
	return nil
}

func (tx *Tx) matcher() *match.Matcher {
	limits := &tx.engine.limits
	return &match.Matcher{Budget: match.Budget{Steps: limits.Steps, Bindings: limits.Bindings, InTime: tx.inTime}}
}

// parse reads a JSON object that a caller gave.
func (e *Engine) parse(name string, data json.RawMessage) (value.Value, error) {
	if len(data) == 0 {
		return value.Value{}, fmt.Errorf("%s is required", name)
	}
	v, err := parseJSON(name, data, e.limits.Depth)
	if err == nil && v.Kind() != value.KindObject {
		err = fmt.Errorf("%s must be an object, not %s", name, v.Kind())
	}
	return v, err
}

// parseJSON reads any JSON, called name in errors. Too deep is ErrTooLarge.
func parseJSON(name string, data json.RawMessage, depth int) (value.Value, error) {
	v, err := value.Parse(data, depth)
	switch {
	case errors.Is(err, value.ErrTooDeep):
		return v, form.TooLarge("%s: %w", name, err)
	case err != nil:
		return v, fmt.Errorf("%s: %w", name, err)
	}
	return v, nil
}
