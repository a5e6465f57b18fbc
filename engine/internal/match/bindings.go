package match

import (
	"slices"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// Bindings gives values to variables, whose names keep their question marks.
// There are few, so a slice beats a map, and backtracking is a reslice.
type Bindings []value.Member

// Get returns the value of a variable.
func (b Bindings) Get(variable string) (value.Value, bool) {
	if i := b.index(variable); i >= 0 {
		return b[i].Value, true
	}
	return value.Value{}, false
}

// With returns a copy of b in which variable has the value v.
func (b Bindings) With(variable string, v value.Value) Bindings {
	i := b.index(variable)
	if i < 0 {
		return append(slices.Clip(b), value.Member{Key: variable, Value: v})
	}
	b = slices.Clone(b)
	b[i].Value = v
	return b
}

// Object returns b as a JSON object.
func (b Bindings) Object() value.Value { return value.Object(slices.Clone(b)...) }

// Apply returns the pattern with its bound variables replaced by their values.
func (b Bindings) Apply(pattern value.Value) value.Value {
	return pattern.MapStrings(func(s string) value.Value {
		if v, ok := b.Get(s); ok {
			return v
		}
		return value.String(s)
	})
}

func (b Bindings) index(variable string) int {
	for i := range b {
		if b[i].Key == variable {
			return i
		}
	}
	return -1
}
