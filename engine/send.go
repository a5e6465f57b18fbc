package engine

import (
	"github.com/troupe-run/troupe/engine/internal/action"
	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/match"
)

// Action is a message that a rule wants sent, with its templates filled in.
type Action struct {
	// Type is "publish", "emit", "request" or "post".
	Type   string `json:"type"`
	Rule   string `json:"rule"`
	Author string `json:"author,omitempty"`
	// Target is the topic, the event type, the address or the URL.
	Target string `json:"target"`
	// Name is that of a request, or the method of a post.
	Name    string            `json:"name,omitempty"`
	Headers map[string]string `json:"headers,omitempty"`
	// Body is the payload, the params or the body.
	Body   string `json:"body"`
	QoS    byte   `json:"qos,omitempty"`
	Retain bool   `json:"retain,omitempty"`
}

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
