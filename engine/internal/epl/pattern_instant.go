package epl

import (
	"math"
	"slices"
)

// What a pattern repeats must wait, for an event or for some time. The compiler
// refuses what never could. A period that is computed is judged before each
// further round.

// spins reports whether a repetition would go round for ever without waiting,
// and notes that as a fault.
func (m *matcher) spins(up above) bool {
	t, part := m.t, up.parts[0]
	t.env.Tags = up.Tags
	if endless := up.op == "every" || up.max == math.MaxInt; endless && (part.instant(m.zero) || part.doomed(m.zero)) {
		t.env.Failf("a timer's period is not above zero, so the pattern stops repeating it")
	}
	return t.faulted()
}

// waited reports whether a sequence must wait before it comes to a part that has
// just failed for good. The tags are still that part's; a sequence keeps none.
func (m *matcher) waited(part *node) bool {
	return !all(part.parent.parts[:part.index], func(earlier *node) bool { return earlier.instant(m.zero) })
}

// zero reports whether a timer has no period, under the present tags.
func (m *matcher) zero(timer *node) bool {
	delay, ok := m.t.delay(timer.delay)
	return ok && delay == 0
}

// eager reports whether n holds as soon as it starts.
func (n *node) eager() bool { return n.holdsBy(func(n *node) bool { return n.op == "not" }) }

// instant reports whether n holds without an event, and before any time passes.
// zero tells which timers have no period.
func (n *node) instant(zero func(*node) bool) bool {
	return n.holdsBy(func(n *node) bool { return n.op == "not" || n.op == "timer:interval" && zero(n) })
}

// doomed reports whether n fails without an event, and before any time passes.
func (n *node) doomed(zero func(*node) bool) bool {
	fails := func(part *node) bool { return part.doomed(zero) }
	switch n.op {
	case "not":
		return n.parts[0].instant(zero)
	case "and":
		return slices.ContainsFunc(n.parts, fails)
	case "or":
		return all(n.parts, fails)
	case "->":
		i := slices.IndexFunc(n.parts, func(part *node) bool { return !part.instant(zero) })
		return i >= 0 && fails(n.parts[i])
	case "timer:within", "timer:withinmax":
		return zero(n) || fails(n.parts[0])
	}
	return len(n.parts) == 1 && fails(n.parts[0])
}

// holdsBy reports whether n holds if only the given nodes do.
func (n *node) holdsBy(given func(*node) bool) bool {
	holds := func(part *node) bool { return part.holdsBy(given) }
	switch {
	case given(n):
		return true
	case n.op == "or":
		return slices.ContainsFunc(n.parts, holds)
	case n.op == "repeat":
		return (n.min == 0 || holds(n.parts[0])) && all(n.parts[1:], holds)
	}
	return n.parts != nil && all(n.parts, holds)
}

func all(parts []*node, test func(*node) bool) bool {
	return !slices.ContainsFunc(parts, func(part *node) bool { return !test(part) })
}

func alwaysZero(timer *node) bool {
	delay, constant := timer.delay.Constant()
	months, millis := delay.Number().Period()
	return constant && months == 0 && millis == 0
}
