package engine

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/action"
	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// send fills in an action and adds it to the effects.
func (f *firing) send(s *action.Send, bindings match.Bindings) error {
	message, err := s.Fill(scope{f, bindings}, f.result.topic)
	if err != nil {
		return err
	}
	a, err := f.tx.permit(f.entry, message)
	if err != nil {
		return err
	}
	f.tx.actions = append(f.tx.actions, a)
	size := len(a.Rule) + len(a.Author) + len(a.Target) + len(a.Name) + len(a.Body)
	for name, text := range a.Headers {
		size += len(name) + len(text)
	}
	return f.tx.spend(size)
}

// permit returns a rule's message as an Action, if its author may send it.
func (tx *Tx) permit(rule *catalog.Entry, m action.Message) (Action, error) {
	a := Action{
		Type: m.Type, Rule: rule.ID(), Author: rule.Author,
		Target: m.Target, Name: m.Name, Headers: m.Headers, Body: m.Body, QoS: m.QoS, Retain: m.Retain,
	}
	if may := tx.engine.options.MayAct; may != nil {
		return a, may(a)
	}
	return a, nil
}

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
