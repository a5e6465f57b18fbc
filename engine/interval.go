package engine

import "time"

// IntervalKey is what an interval is kept for within a location: one action of a
// rule, for one entity.
type IntervalKey struct {
	Rule   string `json:"rule"`
	Action int    `json:"action"`
	Part   int    `json:"part,omitzero"`
	Entity string `json:"entity"`
}

// IntervalKey returns the key under which the last success of a is to be remembered.
func (a *Action) IntervalKey() IntervalKey { return IntervalKey{a.Rule, a.Index, a.Part, a.Entity} }

// IntervalStart returns the start of the interval that ends when a's rule fired.
// If the last success under a's key is after that, a is not to be sent.
func (a *Action) IntervalStart(fired time.Time) time.Time {
	return fired.Add(-time.Duration(a.Interval) * time.Millisecond)
}
