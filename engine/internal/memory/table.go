package memory

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// Table is a view of the cells of a space that share a name and a type. It
// exists while it has any. A failure to encode or decode is kept for [Space.Err].
type Table[T any] struct {
	space *Space
	name  string
}

// Open returns a table. Its name must not hold a NUL.
func Open[T any](s *Space, name string) Table[T] { return Table[T]{s, name} }

// Len returns how many cells there are.
func (t Table[T]) Len() int { return t.space.table(t.name).size }

// At returns the cell with so many before it in order of key, or nil.
func (t Table[T]) At(i int) *Cell { return t.space.table(t.name).at(i) }

// Cell returns the cell with a key, or nil.
func (t Table[T]) Cell(key string) *Cell { return t.space.table(t.name).get(byKey(key)) }

// From returns the first cell whose key is not before the given one, or nil.
func (t Table[T]) From(key string) *Cell {
	for c := range t.space.table(t.name).from(byKey(key)) {
		return c
	}
	return nil
}

// Under returns the cells whose keys start with a prefix, in order.
func (t Table[T]) Under(prefix string) (cells []*Cell) {
	for c := range t.space.table(t.name).from(byKey(prefix)) {
		if !strings.HasPrefix(c.Key, prefix) {
			break
		}
		cells = append(cells, c)
	}
	return cells
}

// Get returns the value of a key.
func (t Table[T]) Get(key string) (T, bool) {
	c := t.Cell(key)
	return t.Read(c), c != nil
}

// Values returns those of all cells, in order.
func (t Table[T]) Values() []T {
	values := make([]T, 0, t.Len())
	for c := range t.space.table(t.name).from(byKey("")) {
		values = append(values, t.Read(c))
	}
	return values
}

// Read returns the value of a cell, or the zero value for nil.
func (t Table[T]) Read(c *Cell) (v T) {
	if c == nil {
		return v
	}
	decoded := new(T)
	t.check(json.Unmarshal(c.data, decoded))
	return *decoded
}

// Put gives a key a value, which is never due.
func (t Table[T]) Put(key string, v T) { t.PutDue(key, v, 0) }

// PutDue gives a key a value, and a time at which it is due.
func (t Table[T]) PutDue(key string, v T, due int64) {
	data, err := json.Marshal(&v, value.Lenient)
	t.check(err)
	t.space.memory.write(place{t.space, t.name, key}, &Cell{Space: t.space, Table: t.name, Key: key, Due: due, data: data})
}

// Delete removes a key, if it is there.
func (t Table[T]) Delete(key string) { t.space.memory.write(place{t.space, t.name, key}, nil) }

// Drain removes all cells, and returns their values in order.
func (t Table[T]) Drain() (values []T) {
	for _, c := range t.Under("") {
		values = append(values, t.Read(c))
		t.Delete(c.Key)
	}
	return values
}

func (t Table[T]) check(err error) {
	if err != nil {
		t.space.err = cmp.Or(t.space.err, fmt.Errorf("the rule's state in %q: %w", t.name, err))
	}
}
