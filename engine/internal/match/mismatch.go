package match

import (
	"fmt"
	"slices"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Mismatch says why p does not match v, naming the first field that fails.
func (m *Matcher) Mismatch(p *Pattern, v value.Value, given Bindings) string {
	m.stack, m.given, m.found = slices.Clone(given), len(given), nil
	return m.mismatch(&p.root, p.source, v, "")
}

// mismatch leaves on the stack the bindings of the first way that n matches,
// so that a repeated variable is blamed where it comes second.
func (m *Matcher) mismatch(n *node, source, v value.Value, path string) string {
	if n.op == opObject && v.Kind() == value.KindObject {
		return m.mismatchedMember(n, source, v, path)
	}
	var first Bindings
	matched := false
	m.match(n, v, func() {
		if !matched {
			matched, first = true, slices.Clone(m.stack)
		}
	})
	if matched {
		m.stack = first
		return ""
	}
	if bound, ok := m.stack.Get(n.variable); ok {
		return fmt.Sprintf("field %q is %s, but %s is already %s", path, v.Brief(), n.variable, bound.Brief())
	}
	return fmt.Sprintf("field %q is %s, but the pattern wants %s", path, v.Brief(), m.stack.Apply(source).Brief())
}

func (m *Matcher) mismatchedMember(n *node, source, object value.Value, path string) string {
	for i := range n.children {
		child := &n.children[i]
		at := form.Join(path, child.key)
		wanted, _ := source.Get(child.key)
		switch v, ok := object.Get(child.key); {
		case child.anyKey:
			matched := false
			if m.anyMember(n, object, func() { matched = true }); !matched {
				return fmt.Sprintf("no field in the place of %q matches %s", at, wanted.Brief())
			}
		case ok:
			if why := m.mismatch(child, wanted, v, at); why != "" {
				return why
			}
		case !m.mayLack(child):
			return fmt.Sprintf("field %q is missing", at)
		}
	}
	return ""
}
