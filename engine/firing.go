package engine

import (
	"errors"
	"fmt"
	"slices"

	"github.com/troupe-run/troupe/engine/internal/action"
	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/query"
	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// firing is one rule at work on one event. With its trials and their steps it
// is a branch of the work tree, which records what is done and what is left.
type firing struct {
	tx      *Tx
	result  *Result
	entry   *catalog.Entry
	matcher *match.Matcher // its budget covers the whole rule

	trials []trial
	err    error // why the trigger could not be matched

	rows []stream.Row // of a stream rule, which has a trial for each
	why  string       // why it has none, when explaining
}

// progress is how far a node of the work tree has come.
type progress struct {
	done bool
	err  error
}

// trial is the condition under one way in which the trigger matched.
type trial struct {
	progress
	bindings match.Bindings
	steps    []step
}

// step is one action under one way in which the condition held.
type step struct {
	progress
	bindings match.Bindings
	action   *action.Action
	value    value.Value
}

// direct returns a firing for scripts and queries that belong to no rule.
func (tx *Tx) direct() *firing {
	return &firing{tx: tx, result: new(Result), entry: &catalog.Entry{Author: tx.caller.Author}}
}

// trigger matches the event, and reports whether there is anything to run.
func (f *firing) trigger() bool {
	if f.entry.Rule.Stream != nil {
		return f.offer(f.result.onStream())
	}
	rows := []match.Bindings{nil}
	if when := f.entry.Rule.When; when != nil {
		if rows, f.err = f.matcher.Append(rows[:0], when, f.result.event, nil); f.err != nil {
			return true
		}
	}
	return f.layTrials(rows)
}

// refuse fails the rule, whatever its trigger gave.
func (f *firing) refuse(err error) { f.err, f.trials, f.rows = err, nil, nil }

// layTrials makes a trial of each way in which the trigger matched.
func (f *firing) layTrials(rows []match.Bindings) bool {
	for i, row := range rows {
		rows[i] = f.withContext(row)
	}
	if err := f.tx.hold(rows, 1); err != nil {
		f.refuse(err)
		return true
	}
	f.trials = make([]trial, len(rows))
	for i, row := range rows {
		f.trials[i].bindings = row
	}
	return len(rows) > 0
}

// withContext adds what every rule may refer to, unless its trigger has bound
// the name to something else.
func (f *firing) withContext(row match.Bindings) match.Bindings {
	context := []value.Member{
		{Key: "?event", Value: f.result.event},
		{Key: "?location", Value: value.String(f.tx.location.name)},
		{Key: "?ruleId", Value: value.String(f.entry.ID())},
		{Key: "?topic", Value: value.String(f.result.topic)},
	}
	if f.result.topic == "" {
		context = context[:3]
	}
	return orBind(row, context...)
}

// orBind adds the defaults whose variables are not bound.
func orBind(row match.Bindings, defaults ...value.Member) match.Bindings {
	row = slices.Grow(row, len(defaults))
	for _, m := range defaults {
		if _, bound := row.Get(m.Key); !bound {
			row = append(row, m)
		}
	}
	return row
}

// run does whatever is not yet done. Past a limit it gives up on the rule,
// whose other bindings would only run into the same one.
func (f *firing) run() {
	if f.err != nil { // the rows of timers that rang before it still stand
		f.fail(f.err, false)
	}
	runner := query.Runner{World: f, Matcher: f.matcher}
	steps := 0
	for i := range f.trials {
		t := &f.trials[i]
		if !t.done {
			t.err = f.try(&runner, t, steps)
			if t.done = t.err == nil; !t.done && f.fail(t.err, false) {
				return
			}
		}
		if steps == 0 && len(t.steps) > 0 {
			f.result.Fired = append(f.result.Fired, f.entry.ID())
		}
		steps += len(t.steps)
		for j := range t.steps {
			if s := &t.steps[j]; !s.done && !f.take(s) {
				return
			}
		}
	}
}

// try runs a trial's condition and lays out its steps.
func (f *firing) try(runner *query.Runner, t *trial, earlier int) error {
	rows, err := f.satisfy(runner, f.entry.Rule.Condition, t.bindings)
	if err != nil {
		return err
	}
	actions := f.entry.Rule.Actions
	if err := f.matcher.Budget.Check(earlier + len(rows)*len(actions)); err != nil {
		return err
	}
	if err := f.tx.hold(rows, len(actions)); err != nil {
		return err
	}
	t.steps = make([]step, 0, len(rows)*len(actions))
	for _, row := range rows {
		for _, a := range actions {
			t.steps = append(t.steps, step{bindings: row, action: a})
		}
	}
	return nil
}

// satisfy returns the extensions of given under which a condition holds.
func (f *firing) satisfy(runner *query.Runner, q *query.Query, given match.Bindings) (rows []match.Bindings, err error) {
	rows = []match.Bindings{given}
	if q == nil {
		return rows, nil
	}
	err = f.atomically(func() error {
		rows, err = runner.Run(q, rows)
		return err
	})
	return rows, err
}

// take runs a step, and reports whether the rule should go on.
func (f *firing) take(s *step) bool {
	f.tx.location.stats.Actions++
	s.err = f.atomically(func() error { return f.act(s) })
	if s.done = s.err == nil; s.done {
		return true
	}
	return !f.fail(s.err, true) && !f.entry.Rule.Serial
}

// atomically also takes back the values that do gave to the event.
func (f *firing) atomically(do func() error) error {
	values := len(f.result.Values)
	err := f.tx.atomically(do)
	if err != nil {
		f.result.Values = f.result.Values[:values]
	}
	return err
}

func (f *firing) act(s *step) (err error) {
	switch a := s.action; {
	case a.Send != nil:
		return f.send(a.Send, s.bindings)
	case a.Executor != nil:
		if s.value, err = f.execute(a.Executor, s.bindings); err != nil {
			return err
		}
	default:
		h := host{firing: f, bindings: s.bindings}
		result, err := h.run(a.Script)
		s.value = result.Value
		// Env.out returns its argument, which must not count as a second value.
		if err != nil || h.out != nil && h.out.Equal(s.value) {
			return err
		}
	}
	return f.output(s.value)
}

// output adds to the values of the event.
func (f *firing) output(v value.Value) error {
	encoded := v.Append(nil)
	f.result.Values = append(f.result.Values, encoded)
	return f.tx.spend(len(encoded))
}

// maxFailures bounds what one event reports; the work tree has the rest.
const maxFailures = 100

// fail records a failure, and reports whether a limit has been reached. What
// failed has its output taken back, so only time bounds how often it can.
func (f *firing) fail(err error, inAction bool) bool {
	f.tx.location.stats.Failures++
	if len(f.result.Failures) < maxFailures {
		f.result.Failures = append(f.result.Failures, Failure{
			Rule: f.entry.ID(), InAction: inAction, Serial: f.entry.Rule.Serial, Err: fmt.Errorf("rule %q: %w", f.entry.ID(), err),
		})
	}
	return errors.Is(err, ErrTooLarge) || f.tx.inTime() != nil
}

// Search implements query.World.
func (f *firing) Search(found []match.Bindings, m *match.Matcher, p *match.Pattern, given match.Bindings) ([]match.Bindings, error) {
	family, err := f.tx.lineage()
	if err != nil {
		return nil, err
	}
	return f.tx.search(found, family, m, p, given, nil)
}

// Estimate implements query.World.
func (f *firing) Estimate(p *match.Pattern, given match.Bindings) (n int) {
	family, _ := f.tx.lineage() // Search will report the error
	for _, location := range family {
		n += location.catalog.Estimate(p, given)
	}
	return n
}

func (f *firing) log(text string) {
	if log := f.tx.engine.options.Log; log != nil && !f.tx.dry {
		log(f.tx.location.name, f.entry.ID(), text)
	}
}
