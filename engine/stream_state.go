package engine

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/memory"
	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// A stateful rule has a space in the memory of each location in which it runs:
// in its own from when it is added or enabled, and in one that inherits it from
// the first event that it is offered there.

func (f *firing) space() *memory.Space {
	if !f.entry.Rule.Stream.Plan().Stateful {
		return nil
	}
	return f.tx.location.memory.Of(f.entry.ID())
}

// owns reports whether a space is that of an entry's trigger as it is now.
func (tx *Tx) owns(entry *catalog.Entry, space *memory.Space) bool {
	return entry != nil && entry.Rule != nil && entry.Rule.Version == space.Version && tx.runs(entry)
}

// claimSpace makes sure that the rule has a space of its own.
func (f *firing) claimSpace() error {
	switch entry, err := f.tx.anyRule(f.entry.ID()); {
	case err != nil:
		return err
	case entry == nil:
		return errUnkept
	case entry != f.entry && (entry.Rule.Version != f.entry.Rule.Version || f.tx.live(entry.ID()) == entry):
		return f.tx.twins(entry.ID())
	}
	if space := f.space(); space == nil || space.Version != f.entry.Rule.Version {
		f.restart(false)
	}
	return nil
}

// restart gives the rule an empty space, in place of any that it has.
func (f *firing) restart(full bool) {
	now, rule := f.tx.now.UnixMilli(), f.entry.Rule
	if space := f.space(); space != nil {
		space.Discard(now)
	}
	run := &stream.Run{Now: now, Clock: now, Budget: f.tx.timerBudget()}
	run.Space = f.tx.location.memory.Create(memory.Label{Rule: f.entry.ID(), Version: rule.Version, Full: full})
	rule.Stream.Start(run)
	f.passOver(run.Fault)
}

// timerBudget has no deadline, since a timer cannot be turned away and sent again.
func (tx *Tx) timerBudget() *match.Budget { return &match.Budget{Steps: tx.engine.limits.Steps} }

// settle starts or discards the state of a rule whose entry has changed, or
// that of its property "disabled".
func (tx *Tx) settle(id string) {
	if rule, ok := strings.CutSuffix(id, ".disabled"); ok && catalog.IsProperty(id) {
		id = rule[1:]
	}
	entry, space := tx.live(id), tx.location.memory.Of(id)
	switch {
	case space != nil && tx.owns(entry, space):
	case entry != nil && entry.Rule != nil && entry.Rule.Stream != nil && entry.Rule.Stream.Plan().Stateful && tx.runs(entry):
		(&firing{tx: tx, entry: entry}).restart(false)
	case space != nil:
		if inherited, err := tx.anyRule(id); err == nil && !tx.owns(inherited, space) {
			space.Discard(tx.now.UnixMilli())
		}
	}
}

// ring gives the rule a cell that is due. If that fails, the cell would only be
// due again, so the rule starts afresh. That is a loss, so a timer gets more room
// than an event.
func (f *firing) ring(c *memory.Cell) {
	const leeway = 2
	err := f.drive(c.Due, f.tx.timerBudget(), leeway, func(run *stream.Run) { f.entry.Rule.Stream.Ring(run, c) })
	if err != nil {
		f.err = fmt.Errorf("a timer failed, so the rule has started afresh: %w", err)
		f.restart(f.space().Full)
	}
}

// catchUp rings the rule's timers that are late, as far as one Tx has room.
func (f *firing) catchUp(now int64) {
	for c := f.space().Due(); c != nil && c.Due <= now && f.err == nil; c = f.space().Due() {
		if f.tx.halfSpent() {
			f.err = form.TooLarge("the rule has more late timers than one event can ring; send the event again when they have rung")
			return
		}
		f.ring(c)
	}
}

// halfSpent reports whether another timer might fail for what came before it.
func (tx *Tx) halfSpent() bool {
	return tx.output+tx.location.memory.Unsaved() > tx.engine.limits.Output/2
}

// maxRings bounds the size of one Advance.
const maxRings = 256

// ringDue rings timers that are due, until one gives its rule something to do.
func (tx *Tx) ringDue() (*Result, error) {
	result := &Result{event: value.Object()}
	for rung := 0; rung < maxRings && result.firings == nil && !tx.halfSpent() && tx.timerFirst(); rung++ {
		c := tx.location.memory.Due()
		entry := tx.live(c.Space.Rule)
		if entry == nil && c.Space.Rule != "" {
			var err error
			if entry, err = tx.anyRule(c.Space.Rule); err != nil {
				return nil, err
			}
		}
		if !tx.owns(entry, c.Space) {
			c.Space.Discard(tx.now.UnixMilli())
			break
		}
		f := &firing{tx: tx, result: result, entry: entry, matcher: tx.matcher()}
		if f.ring(c); f.lay() {
			result.firings = append(result.firings, f)
		}
	}
	tx.runAll(result)
	return result, nil
}

// timerFirst reports whether the next thing that is due is a stream rule's timer.
func (tx *Tx) timerFirst() bool {
	c := tx.location.memory.Due()
	entry, at := tx.location.catalog.Due()
	return c != nil && c.Due <= tx.now.UnixMilli() && (entry == nil || c.Due < at.UnixMilli())
}

// overflow is the error of a rule that is at the bound on its memory.
type overflow struct{ error }

func (o overflow) Unwrap() error { return o.error }

// checkGrowth fails if a call has taken a space, or all of them, past a bound.
// What is only rewritten may pass it by a little, so that a full window still
// slides when a row is longer than the one it replaces.
func (tx *Tx) checkGrowth(space *memory.Space, before memory.Size, leeway int) error {
	all, limits := tx.location.memory.Size(), tx.engine.limits
	past := func(bytes, limit int) bool {
		limit *= leeway
		return all.Cells > before.Cells && bytes > limit || all.Bytes > before.Bytes && bytes > limit+limit/8
	}
	const full = "the windows, patterns and timers of %s are at their bound of %d bytes, so the rule takes nothing that adds to them; " +
		"narrow it, or raise limits.%s"
	switch {
	case past(space.Size().Bytes, limits.RuleState):
		return overflow{form.TooLarge(full, "the rule", limits.RuleState, "rule_state")}
	case past(all.Bytes, limits.LocationState):
		return overflow{form.TooLarge(full, "the location", limits.LocationState, "location_state")}
	}
	return nil
}

// watchBound raises a rule's alarm when it meets a bound, and lowers it once it
// is well clear of both.
func (f *firing) watchBound(space *memory.Space, err error) {
	tx, label := f.tx, space.Label
	_, met := errors.AsType[overflow](err)
	near := func(bytes, limit int) bool { return bytes > limit-limit/8 }
	label.Full = met || label.Full &&
		(near(space.Size().Bytes, tx.engine.limits.RuleState) || near(tx.location.memory.Size().Bytes, tx.engine.limits.LocationState))
	if label.Full == space.Full {
		return
	}
	if space.SetLabel(label); met {
		tx.discardOrphans()
	}
	message := cmp.Or(err, errors.New("the rule's state is within its bounds again")).Error()
	params := value.Object(
		value.Member{Key: "rule", Value: value.String(label.Rule)},
		value.Member{Key: "raised", Value: value.Bool(label.Full)},
		value.Member{Key: "message", Value: value.String(message)})
	tx.actions = append(tx.actions, Action{Type: "emit", Rule: label.Rule, Author: f.entry.Author, Target: "alarm", Body: params.String()})
	f.log("alarm: " + message)
}

// discardOrphans frees the spaces of inherited rules that are gone. No location is
// told of that, and a space without timers would not find out.
func (tx *Tx) discardOrphans() {
	for _, space := range tx.location.memory.Spaces() {
		tx.settle(space.Rule)
	}
}

// Alarms returns the rules that have met the bound on their memory, and are
// still near it.
func (l *Location) Alarms() []string {
	rules := []string{}
	for _, space := range l.memory.Spaces() {
		if space.Full {
			rules = append(rules, space.Rule)
		}
	}
	return rules
}
