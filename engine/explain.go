package engine

import (
	"cmp"
	"slices"
	"time"

	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/query"
)

// Explanation says why a rule would or would not fire.
type Explanation struct {
	ID    string `json:"id"`
	Fired bool   `json:"fired"`
	Why   string `json:"why"`
}

// Explain tries every rule, inherited ones too, on an event. It runs no action
// and changes nothing. Conditions may read fact services and libraries, but
// their scripts can make no call of their own.
func (tx *Tx) Explain(event Event) ([]Explanation, error) {
	v, err := tx.engine.parseEvent(event)
	if err != nil {
		return nil, err
	}
	result := &Result{event: v, topic: event.Topic}
	chosen, err := tx.chosenRule(result, tx.caller.Author)
	rules := []*catalog.Entry{chosen}
	if err == nil && chosen == nil {
		rules, err = tx.rules(true)
	}
	if err != nil {
		return nil, err
	}

	before, stats := tx.save(), tx.location.stats
	tx.dry = true
	defer func() { tx.dry, tx.location.stats = false, stats }()

	firings := make([]*firing, len(rules))
	var triggered []*firing
	for i, entry := range rules {
		firings[i] = &firing{tx: tx, result: result, entry: entry, matcher: tx.matcher()}
		if tx.runs(entry) && (entry.Rule.Schedule == nil || chosen != nil) && firings[i].trigger() {
			triggered = append(triggered, firings[i])
		}
	}
	tx.refuseTwins(triggered)
	for _, f := range tx.flow(result, triggered) {
		if i := slices.Index(rules, f.entry); i >= 0 && len(firings[i].trials) == 0 {
			firings[i] = f
		}
	}
	tx.restore(before)
	explanations := make([]Explanation, len(rules))
	for i, f := range firings {
		explanations[i].ID = f.entry.ID()
		explanations[i].Fired, explanations[i].Why = f.explain()
		tx.restore(before)
	}
	return explanations, nil
}

// explain follows trigger.
func (f *firing) explain() (fired bool, why string) {
	rule := f.entry.Rule
	switch {
	case !f.tx.runs(f.entry):
		return false, "the rule is disabled in this location"
	case f.err != nil:
		return false, f.err.Error()
	case len(f.trials) == 0 && rule.Stream != nil:
		return false, cmp.Or(f.why, "the event gives no row")
	case len(f.trials) == 0 && rule.When == nil && f.entry.Next.IsZero():
		return false, "the rule's schedule has no more times"
	case len(f.trials) == 0 && rule.When == nil:
		return false, "the rule runs on its schedule, not on events; next at " + f.entry.Next.UTC().Format(time.RFC3339)
	case len(f.trials) == 0:
		return false, "the event does not match: " + f.matcher.Mismatch(rule.When, f.result.event, nil)
	}
	runner := query.Runner{World: f, Matcher: f.matcher}
	for i, t := range f.trials {
		rows, err := f.satisfy(&runner, rule.Condition, t.bindings)
		if err != nil {
			return false, "the event matches, but the condition failed: " + err.Error()
		}
		if len(rows) == 0 {
			continue
		}
		own := rows[0].Object().Without("?event").Without("?location").Without("?ruleId")
		if rule.Stream != nil {
			own = f.rows[i].Columns
		}
		if rule.Condition == nil {
			return true, "the event matches, with " + own.Brief()
		}
		return true, "the event matches and the condition holds, with " + own.Brief()
	}
	return false, "the event matches, but " + runner.Why()
}
