package engine

import (
	"fmt"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/derive"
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
	path := strings.Split(strings.TrimSuffix(name, "?"), ".") // EPL's habit carries over
	v, ok := s.variable(path[0])
	for _, key := range path[1:] {
		if v.Kind() == value.KindArray {
			v, ok = derive.Item(v, key)
		} else {
			v, ok = derive.Get(v, key, s.zone())
		}
	}
	return v, ok
}

// scalar returns the text of a name, or "" if it is null, an object or an array.
func (s scope) scalar(name string) string {
	if v, _ := s.variable(name); v.Scalar() && v.Kind() != value.KindNull {
		return v.Text()
	}
	return ""
}

func (s scope) variable(name string) (value.Value, bool) {
	for _, m := range s.bindings {
		if match.Name(m.Key) == name {
			return m.Value, true
		}
	}
	if rule := s.entry.Rule; rule == nil || rule.Stream == nil {
		return derive.Get(s.result.event, name, s.zone())
	}
	// The event that a stream rule's row is about is all in its bindings, and
	// need not be the one that has just come.
	if !derive.Possible(name) {
		return value.Value{}, false
	}
	return derive.Get(s.bindings.Object(), "?"+name, s.zone())
}

func (s scope) zone() *time.Location {
	if rule := s.entry.Rule; rule != nil {
		return rule.Zone
	}
	return time.UTC
}

func (s scope) Missing(name string) { s.log(fmt.Sprintf("${%s} has no value", name)) }

func (s scope) Spend(bytes int) error { return s.tx.spend(bytes) }
