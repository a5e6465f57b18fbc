package engine

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// scope is the template.Scope of a step.
type scope struct {
	*firing
	bindings match.Bindings
}

// Lookup reads a name as a binding or else a field of the event, and what
// follows a dot as a path into that.
func (s scope) Lookup(name string) (value.Value, bool) {
	if v, ok := s.variable(name); ok {
		return v, true
	}
	path := strings.Split(name, ".")
	v, ok := s.variable(path[0])
	for _, key := range path[1:] {
		if i, err := strconv.Atoi(key); v.Kind() == value.KindArray && err == nil && 0 <= i && i < len(v.Members()) {
			v = v.Members()[i].Value
		} else {
			v, ok = v.Get(key)
		}
	}
	return v, ok
}

func (s scope) variable(name string) (value.Value, bool) {
	for _, m := range s.bindings {
		if match.Name(m.Key) == name {
			return m.Value, true
		}
	}
	return s.result.event.Get(name)
}

func (s scope) Missing(name string) { s.log(fmt.Sprintf("${%s} has no value", name)) }

func (s scope) Spend(bytes int) error { return s.tx.spend(bytes) }
