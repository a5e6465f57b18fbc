package match

import "github.com/troupe-run/troupe/engine/internal/form"

// Budget bounds the work of matching, which sets can make exponential.
type Budget struct {
	Steps    int // comparisons allowed
	Bindings int // sets of bindings allowed in one result
	// InTime, if set, is asked now and then whether to go on. Steps alone do not
	// bound time: they differ in cost, and an event may try many rules.
	InTime func() error

	spent, asked int // steps so far, and when InTime was last asked
	err          error
}

const (
	stepsPerAsk = 1024
	// stepsPerValue is the price of keeping a value, so that steps bound memory.
	stepsPerValue = 8
)

// Check returns an error once the budget is spent, or if n sets of bindings
// are too many.
func (b *Budget) Check(n int) error {
	if n > b.Bindings {
		return form.TooLarge("more than %d sets of bindings were found; make the patterns narrower or share a variable between them", b.Bindings)
	}
	b.Spend(0)
	return b.err
}

// Spend counts steps, and reports whether work may go on.
func (b *Budget) Spend(steps int) bool {
	if b.spent += steps; b.spent > min(b.Steps, b.asked+stepsPerAsk) && b.err == nil {
		b.review()
	}
	return b.err == nil
}

// Keep is Spend for values that stay in memory.
func (b *Budget) Keep(values int) bool { return b.Spend(values * stepsPerValue) }

func (b *Budget) review() {
	if b.asked = b.spent; b.spent > b.Steps {
		b.err = form.TooLarge("matching took more than %d steps; make the patterns narrower", b.Steps)
	} else if b.InTime != nil {
		b.err = b.InTime()
	}
}
