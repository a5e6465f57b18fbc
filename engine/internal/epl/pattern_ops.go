package epl

import (
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// above is the attempt that a part reports to.
type above struct {
	*node
	attempt
	key string
	due int64
}

func (m *matcher) above(part *node, key string) (above, bool) {
	key = key[:len(key)-serialLength]
	c := m.attempts.Cell(key)
	if c == nil || !m.t.Budget.Spend(1) {
		return above{}, false
	}
	return above{part.parent, m.attempts.Read(c), key, c.Due}, true
}

// matched says that an attempt holds with some tags. If it is done, it will
// never hold again.
func (m *matcher) matched(part *node, key string, tags value.Value, done bool) {
	if done {
		m.end(key)
	}
	if part.parent == nil {
		m.complete(tags)
		return
	}
	up, ok := m.above(part, key)
	if !ok {
		return
	}
	switch up.op {
	case "every":
		// A leaf that persists has no more times once it is done.
		leaf := part.filter != nil || part.schedule != nil
		stopped := !leaf && !m.restart(up)
		if m.fresh(up, tags) {
			m.matched(up.node, up.key, tags, stopped || leaf && done)
		} else if stopped {
			m.failed(up.node, up.key, false)
		}
	case "->":
		if next := part.index + 1; next < len(up.parts) {
			m.begin(up.parts[next], up.key, tags)
		} else {
			m.matched(up.node, up.key, tags, !m.active(up.key))
		}
	case "or":
		m.matched(up.node, up.key, tags, done)
	case "and":
		m.join(up, part.index, tags)
	case "not":
		if done {
			m.failed(up.node, up.key, true)
		}
	case "repeat":
		m.repeat(up, part.index, tags, done)
	default:
		m.guard(up, tags, done)
	}
}

// failed says that an attempt can no longer hold. It is not worth a retry if
// another would fail at once as well.
func (m *matcher) failed(part *node, key string, retry bool) {
	m.end(key)
	if part.parent == nil {
		return
	}
	switch up, ok := m.above(part, key); {
	case !ok, up.op == "not":
	case up.op == "every" && retry:
		if !m.restart(up) {
			m.failed(up.node, up.key, false)
		}
	case up.op == "repeat" && part.index == 0 && len(up.parts) == 2:
	case up.op == "->" || up.op == "or":
		if !m.active(up.key) {
			m.failed(up.node, up.key, retry || up.op == "->" && m.waited(part))
		}
	default:
		m.failed(up.node, up.key, retry)
	}
}

// restart begins the next round of a repetition, unless that would take no time.
func (m *matcher) restart(up above) bool {
	if m.spins(up) {
		return false
	}
	m.again = true
	m.begin(up.parts[0], up.key, up.Tags)
	m.again = false
	return true
}

// active reports whether an attempt has any under it, or is about to.
func (m *matcher) active(key string) bool {
	c := m.attempts.From(key + "0")
	return m.opening[key] || c != nil && strings.HasPrefix(c.Key, key)
}

// fresh reports whether every-distinct has not seen the keys of a match, and
// remembers them.
func (m *matcher) fresh(up above, tags value.Value) bool {
	if up.keys == nil {
		return true
	}
	m.t.env.Tags = tags
	key := up.key + seenMark + m.t.key(up.keys)
	if m.t.faulted() || m.attempts.Cell(key) != nil {
		return false
	}
	var due int64
	if up.expiry > 0 {
		due = m.t.Now + up.expiry
	}
	m.attempts.PutDue(key, attempt{Node: up.id}, due)
	return true
}

// join combines a match of one part of an "and" with those of all the others.
func (m *matcher) join(up above, index int, tags value.Value) {
	if up.Matches == nil {
		up.Matches = make([][]value.Value, len(up.parts))
	}
	combined := []value.Value{tags}
	for i, matches := range up.Matches {
		if i != index {
			combined = m.product(combined, matches)
		}
	}
	// Only a part that is still at work, and is no "not", can match again.
	others, itself := false, false
	for c := m.attempts.From(up.key + "0"); c != nil && strings.HasPrefix(c.Key, up.key); c = m.attempts.From(c.Key + seenMark + seenMark) {
		if part := m.nodes[m.attempts.Read(c).Node]; part.op != "not" {
			others, itself = others || part.index != index, itself || part.index == index
		}
	}
	if others || len(combined) == 0 {
		up.Matches[index] = append(up.Matches[index], tags)
		m.attempts.Put(up.key, up.attempt)
	}
	for i, match := range combined {
		m.matched(up.node, up.key, match, !others && !itself && i == len(combined)-1)
	}
}

func (m *matcher) product(left, right []value.Value) (merged []value.Value) {
	for _, a := range left {
		for _, b := range right {
			if !m.t.Budget.Keep(1 + len(a.Members()) + len(b.Members())) {
				return nil
			}
			merged = append(merged, value.Object(slices.Concat(b.Members(), a.Members())...))
		}
	}
	return merged
}

// repeat takes a match of what is repeated, or of the "until" that ends it.
func (m *matcher) repeat(up above, index int, tags value.Value, done bool) {
	repeated := up.parts[0].tags
	if index == 1 {
		if up.Count < up.min {
			m.failed(up.node, up.key, true)
			return
		}
		for _, tag := range repeated {
			if events, ok := up.Tags.Get(tag); ok {
				tags = tags.With(tag, events)
			}
		}
		m.matched(up.node, up.key, tags, true)
		return
	}
	if up.Count++; up.Count > up.max {
		return
	}
	for _, tag := range slices.Compact(slices.Sorted(slices.Values(repeated))) {
		if event, _ := tags.Get(tag); event.Kind() != value.KindNull {
			earlier, _ := up.Tags.Get(tag)
			up.Tags = up.Tags.With(tag, appended(earlier, event))
		}
	}
	if up.Count == up.max && up.min == up.max {
		m.matched(up.node, up.key, up.Tags, true)
		return
	}
	if m.attempts.Put(up.key, up.attempt); done && up.Count < up.max {
		for _, tag := range repeated {
			up.Tags = up.Tags.Without(tag)
		}
		m.restart(up)
	}
}

func appended(array, item value.Value) value.Value {
	items := make([]value.Value, 0, len(array.Members())+1)
	for _, m := range array.Members() {
		items = append(items, m.Value)
	}
	return value.Array(append(items, item)...)
}

// guard passes a match on, unless the guard ends with it.
func (m *matcher) guard(up above, tags value.Value, done bool) {
	if m.t.env.Tags = tags; !m.t.holds(up.while) {
		m.failed(up.node, up.key, true)
		return
	}
	if up.max > 0 {
		up.Count++
		m.attempts.PutDue(up.key, up.attempt, up.due)
	}
	m.matched(up.node, up.key, tags, done || up.max > 0 && up.Count == up.max)
}
