// Package match matches JSON against patterns.
//
// A pattern is JSON in which a string that starts with "?" is a variable.
// Matching is partial: objects and arrays may hold more than the pattern asks
// for. An array is a set, so a pattern may match one value in several ways.
package match

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// anonymous is the variable that matches anything and binds nothing.
const anonymous = "?"

// IsVariable reports whether s, in a pattern, is a variable.
func IsVariable(s string) bool { return strings.HasPrefix(s, "?") }

// IsOptional reports whether s is a variable whose member may be missing.
func IsOptional(s string) bool { return strings.HasPrefix(s, "??") }

// Pattern is a compiled pattern. It is immutable.
type Pattern struct {
	source    value.Value
	root      node
	variables []string
}

// op is what a node does. Items of a set are tried in this order, so that the
// tests that never branch come first.
type op uint8

const (
	opScalar op = iota
	opObject
	opSet
	opVariable
)

type node struct {
	op       op
	anyKey   bool        // key is a property variable; such a node is its object's last
	key      string      // the member that this node tests, within an object
	variable string      // for opVariable
	scalar   value.Value // for opScalar
	children []node      // for opObject and opSet
}

// Compile compiles a pattern.
func Compile(source value.Value) (*Pattern, error) {
	p := &Pattern{source: source, root: build(source, IsVariable)}
	return p, p.survey(&p.root)
}

// Source returns the JSON that p was compiled from.
func (p *Pattern) Source() value.Value { return p.source }

// Variables returns the variables that p can bind.
func (p *Pattern) Variables() []string { return p.variables }

// literal is the pattern that a bound value stands for. Whatever its strings
// look like, they are data and never variables.
func literal(v value.Value) node { return build(v, func(string) bool { return false }) }

func build(v value.Value, isVariable func(string) bool) node {
	switch v.Kind() {
	case value.KindObject:
		n := node{op: opObject, children: make([]node, 0, len(v.Members()))}
		var last []node
		for _, m := range v.Members() {
			child := build(m.Value, isVariable)
			if child.key, child.anyKey = m.Key, isVariable(m.Key); child.anyKey {
				last = append(last, child)
			} else {
				n.children = append(n.children, child)
			}
		}
		n.children = append(n.children, last...)
		return n
	case value.KindArray:
		n := node{op: opSet}
		items, _ := distinct(v.Members(), nil)
		for _, item := range items {
			n.children = append(n.children, build(item.Value, isVariable))
		}
		slices.SortStableFunc(n.children, func(a, b node) int { return cmp.Compare(a.op, b.op) })
		return n
	default:
		if v.Kind() == value.KindString && isVariable(v.Text()) {
			return node{op: opVariable, variable: v.Text()}
		}
		return node{op: opScalar, scalar: v}
	}
}

// survey collects the variables under n and checks its property variables.
func (p *Pattern) survey(n *node) error {
	p.note(n.variable)
	for i := range n.children {
		child := &n.children[i]
		if child.anyKey {
			if i+1 < len(n.children) {
				return fmt.Errorf("an object may have one variable key, but this one has %q and %q", child.key, n.children[i+1].key)
			}
			p.note(child.key)
		}
		if err := p.survey(child); err != nil {
			return err
		}
	}
	if len(p.variables) > maxVariables {
		return fmt.Errorf("a pattern may have %d variables, and this one has more", maxVariables)
	}
	return nil
}

// maxVariables keeps the linear search through Bindings cheap.
const maxVariables = 1000

func (p *Pattern) note(variable string) {
	if len(variable) > len(anonymous) && !slices.Contains(p.variables, variable) {
		p.variables = append(p.variables, variable)
	}
}

func (n *node) size() int {
	size := 1
	for i := range n.children {
		size += n.children[i].size()
	}
	return size
}

// distinct returns an array's items as a set: without repeated scalars. It also
// leaves out the scalars of the nodes, and reports whether it found them all.
func distinct(items []value.Member, scalars []node) ([]value.Member, bool) {
	if len(items) < 2 && len(scalars) == 0 {
		return items, true
	}
	seen, missing := make(map[value.Atom]bool), len(scalars)
	for i := range scalars {
		seen[scalars[i].scalar.Atom()] = false
	}
	set := make([]value.Member, 0, len(items))
	for _, item := range items {
		atom := item.Value.Atom()
		if found, known := seen[atom]; !known || !item.Value.Scalar() {
			set = append(set, item)
		} else if !found {
			missing--
		}
		seen[atom] = true
	}
	return set, missing == 0
}

// Name returns a variable's name as scripts and templates know it.
func Name(variable string) string { return strings.TrimLeft(variable, "?") }
