// Package small has a map that is cheap while it has one entry.
//
// A Go map takes room for eight entries at once. Each connection is in several maps that
// mostly have one, and those would be a third of its memory.
package small

// Map keeps one entry in itself, and any others in a Go map. The zero Map is empty.
// It is not safe for concurrent use.
type Map[K comparable, V any] struct {
	key   K
	value V
	used  bool // key and value are an entry
	rest  map[K]V
}

// Get returns the value of a key, or the zero value.
func (m *Map[K, V]) Get(key K) V {
	if m.used && m.key == key {
		return m.value
	}
	return m.rest[key]
}

// Set adds a key, or replaces its value.
func (m *Map[K, V]) Set(key K, value V) {
	switch {
	case m.Len() == 0, m.used && m.key == key:
		m.key, m.value, m.used = key, value, true
	case m.rest == nil:
		m.rest = map[K]V{key: value}
	default:
		m.rest[key] = value
	}
}

// Delete removes a key, if the map has it.
func (m *Map[K, V]) Delete(key K) {
	if m.used && m.key == key {
		*m = Map[K, V]{rest: m.rest}
	} else if delete(m.rest, key); len(m.rest) == 0 {
		m.rest = nil
	}
}

// Len returns the number of entries.
func (m *Map[K, V]) Len() int {
	if m.used {
		return 1 + len(m.rest)
	}
	return len(m.rest)
}

// All is for a range over the entries, in no order. The loop may delete entries.
func (m *Map[K, V]) All(yield func(K, V) bool) {
	if m.used && !yield(m.key, m.value) {
		return
	}
	for key, value := range m.rest {
		if !yield(key, value) {
			return
		}
	}
}
