package match

import (
	"slices"
	"sync"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// maxOpen bounds the Go stack, which grows with the parts of a pattern that have
// matched so far and not with their depth alone.
const maxOpen = 50_000

// Matcher holds the working state of matches, so that a run of them allocates
// little. It is not safe for concurrent use.
type Matcher struct {
	Budget Budget

	// OnContainer, if set, is told of each variable that is about to be bound
	// to an array or object.
	OnContainer func(variable string)

	stack Bindings
	given int // how much of stack was bound before the match began
	open  int // calls of match that have not returned
	found []Bindings
	keep  func()
}

const usualBindings = 16

var stacks = sync.Pool{New: func() any { return new([usualBindings]value.Member) }}

// Append appends to found every extension of given under which p matches v.
func (m *Matcher) Append(found []Bindings, p *Pattern, v value.Value, given Bindings) ([]Bindings, error) {
	if m.keep == nil {
		m.keep = func() {
			m.Budget.Keep(len(m.stack))
			m.found = append(m.found, slices.Clone(m.stack))
		}
	}
	room, _ := stacks.Get().(*[usualBindings]value.Member)
	m.stack, m.given, m.found = room[:0], len(given), found
	m.stack = append(m.stack, given...)
	m.match(&p.root, v, m.keep)
	found, m.found, m.stack = m.found, nil, nil
	clear(room[:min(len(given)+len(p.variables), usualBindings)])
	stacks.Put(room)
	return found, m.Budget.Check(len(found))
}

// match calls then once for each way in which n matches v, with that way's
// bindings on the stack.
func (m *Matcher) match(n *node, v value.Value, then func()) {
	if !m.step() {
		return
	}
	mark := len(m.stack)
	switch m.open++; {
	case m.open > maxOpen:
		m.Budget.err = form.TooLarge("a match may have %d arrays, objects and items of sets; make the patterns narrower", maxOpen)
	case m.isLeaf(n):
		if m.leaf(n, v) {
			then()
		}
	case n.op == opVariable:
		bound, _ := m.stack.Get(n.variable)
		as := literal(bound)
		m.Budget.Keep(as.size())
		m.match(&as, v, then)
	case n.op == opObject && v.Kind() == value.KindObject:
		m.members(n, 0, v, then)
	case n.op == opSet && v.Kind() == value.KindArray:
		m.set(n.children, v.Members(), then)
	}
	m.open--
	m.stack = m.stack[:mark]
}

func (m *Matcher) step() bool { return m.Budget.Spend(1) && len(m.found) <= m.Budget.Bindings }

// isLeaf reports whether n matches in at most one way, without descending.
func (m *Matcher) isLeaf(n *node) bool {
	if n.op != opVariable {
		return n.op == opScalar
	}
	bound, _ := m.stack.Get(n.variable)
	return bound.Scalar()
}

func (m *Matcher) leaf(n *node, v value.Value) bool {
	if n.op == opScalar {
		return n.scalar.Atom() == v.Atom()
	}
	return m.bind(n.variable, v)
}

// bind binds a variable to v, or checks v against the scalar it is bound to.
func (m *Matcher) bind(variable string, v value.Value) bool {
	if variable == anonymous {
		return true
	}
	if bound, ok := m.stack.Get(variable); ok {
		return bound.Atom() == v.Atom()
	}
	if m.OnContainer != nil && !v.Scalar() {
		m.OnContainer(variable)
	}
	m.stack = append(m.stack, value.Member{Key: variable, Value: v})
	return true
}

// mayLack reports whether n matches where there is nothing to match. An
// optional variable that came in bound stands for its value, and may not.
func (m *Matcher) mayLack(n *node) bool {
	return IsOptional(n.variable) && m.stack[:m.given].index(n.variable) < 0
}

// members matches the children of n, from the given one on, against object.
// Leaves, which are most of what patterns hold, need no continuation.
func (m *Matcher) members(n *node, from int, object value.Value, then func()) {
	for i := from; i < len(n.children); i++ {
		child := &n.children[i]
		if child.anyKey {
			m.anyMember(n, object, then)
			return
		}
		if !m.step() {
			return
		}
		switch v, ok := object.Get(child.key); {
		case !ok:
			if !m.mayLack(child) {
				return
			}
		case m.isLeaf(child):
			if !m.leaf(child, v) {
				return
			}
		default:
			next := i + 1
			m.match(child, v, func() { m.members(n, next, object, then) })
			return
		}
	}
	then()
}

// anyMember tries n's property variable on each member that n does not name.
func (m *Matcher) anyMember(n *node, object value.Value, then func()) {
	named, last := n.children[:len(n.children)-1], &n.children[len(n.children)-1]
	mark := len(m.stack)
	for _, member := range object.Members() {
		for len(named) > 0 && named[0].key < member.Key {
			named = named[1:]
		}
		if !m.step() {
			return
		}
		if (len(named) == 0 || named[0].key != member.Key) && m.bind(last.key, value.String(member.Key)) {
			m.match(last, member.Value, then)
		}
		m.stack = m.stack[:mark]
	}
}

// set matches an array. The scalars that are wanted can each be found in one
// way only, so they are taken out in one pass before anything is tried.
func (m *Matcher) set(wanted []node, items []value.Member, then func()) {
	if !m.Budget.Spend(len(wanted) + len(items)) {
		return
	}
	scalars := 0
	for scalars < len(wanted) && wanted[scalars].op == opScalar {
		scalars++
	}
	if rest, ok := distinct(items, wanted[:scalars]); ok {
		m.items(wanted[scalars:], rest, make([]bool, len(rest)), then)
	}
}

// items gives each wanted node an item of its own.
func (m *Matcher) items(wanted []node, items []value.Member, taken []bool, then func()) {
	if len(wanted) == 0 {
		then()
		return
	}
	var i int
	matched := false
	rest := func() {
		matched, taken[i] = true, true
		m.items(wanted[1:], items, taken, then)
		taken[i] = false
	}
	for i = 0; i < len(items) && m.step(); i++ {
		if !taken[i] {
			m.match(&wanted[0], items[i].Value, rest)
		}
	}
	if !matched && m.mayLack(&wanted[0]) {
		m.items(wanted[1:], items, taken, then)
	}
}
