package engine

import (
	"slices"

	"github.com/troupe-run/troupe/engine/internal/action"
	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/match"
)

// Action is a message that a rule wants sent, with its templates filled in.
type Action struct {
	// Type is "publish", "emit", "request", "post", "email", "sms" or "update".
	Type   string `json:"type"`
	Rule   string `json:"rule"`
	Author string `json:"author,omitempty"`
	// Index is the place of the action in its rule. An SMS is one Action for each
	// number, and Part is the place of that.
	Index int `json:"index,omitzero"`
	Part  int `json:"part,omitzero"`
	// Entity is the "id" of the event, if it has one, and EntityType then its
	// "type". That serves only to tell a repeat, before the action is stored.
	Entity     string `json:"entity,omitempty"`
	EntityType string `json:"-"`
	// Interval is the least time from one success of the action for the entity
	// to the next attempt, in milliseconds. Whoever delivers it sees to that.
	Interval int64 `json:"interval,omitzero"`
	// ByEntity says that the action need keep its order only among those of its Entity.
	ByEntity bool `json:"by_entity,omitzero"`

	// Target is the topic, the event type, the address, the URL or the phone
	// number. An update has one only if it is for another broker than the node's.
	Target string `json:"target"`
	// Name is that of a request, the method of a post, the actionType of an
	// update, or "gateway" or "smpp" if an SMS must go that way.
	Name string `json:"name,omitempty"`
	// Headers are those of a post; of a mail, Subject, Content-Type and From; and
	// of an SMS, From.
	Headers map[string]string `json:"headers,omitempty"`
	// Body is the payload, the params, the body or the text.
	Body   string `json:"body"`
	QoS    byte   `json:"qos,omitempty"`
	Retain bool   `json:"retain,omitempty"`

	Server *Server `json:"server,omitempty"`
	Mail   *Mail   `json:"mail,omitempty"`
	Update *Update `json:"update,omitempty"`
}

// The parts of an Action.
type (
	// Server is a mail or SMS server that a rule names in place of the node's.
	Server = action.Server
	// Mail has the recipients of an email.
	Mail = action.Mail
	// Update is a change to the entities of a context broker.
	Update = action.Update
	// Attribute is one that an Update sets.
	Attribute = action.Attribute
)

// Outward reports whether a is for something outside Troupe, rather than for its
// bus or one of its actors.
func (a *Action) Outward() bool {
	return a.Type != "publish" && a.Type != "emit" && a.Type != "request"
}

// size is about how much room a takes.
func (a *Action) size() int {
	size := len(a.Rule) + len(a.Author) + len(a.Entity) + len(a.EntityType) + len(a.Target) + len(a.Name) + len(a.Body)
	for name, text := range a.Headers {
		size += len(name) + len(text)
	}
	if s := a.Server; s != nil {
		size += len(s.Host) + len(s.User) + len(s.Password) + len(s.ServerName) + len(s.CA)
	}
	if m := a.Mail; m != nil {
		for _, address := range slices.Concat(m.To, m.CC, m.BCC) {
			size += len(address)
		}
	}
	if u := a.Update; u != nil {
		size += len(u.Context) + len(u.Service) + len(u.Subservice) + len(u.Trust) + len(u.ID) + len(u.Type)
		for _, text := range u.Filter {
			size += len(text)
		}
		for _, attribute := range u.Attributes {
			size += len(attribute.Name) + len(attribute.Type) + len(attribute.Value) + len(attribute.Metadata)
		}
	}
	return size
}

// send fills in an action and adds it to the effects.
func (f *firing) send(s *action.Send, bindings match.Bindings) error {
	names := scope{f, bindings}
	messages, err := s.Fill(names, f.result.topic)
	if err != nil {
		return err
	}
	index := max(0, slices.IndexFunc(f.entry.Rule.Actions, func(a *action.Action) bool { return a.Send == s }))
	entity, kind := names.scalar("id"), names.scalar("type")
	for part, message := range messages {
		a, err := f.tx.permit(f.entry, message)
		if err != nil {
			return err
		}
		if a.Index, a.Part = index, part; entity != "" {
			a.Entity, a.EntityType = entity, kind
		}
		f.tx.actions = append(f.tx.actions, a)
		if err := f.tx.spend(a.size()); err != nil {
			return err
		}
	}
	return nil
}

// permit returns a rule's message as an Action, if its author may send it.
func (tx *Tx) permit(rule *catalog.Entry, m action.Message) (Action, error) {
	a := Action{
		Type: m.Type, Rule: rule.ID(), Author: rule.Author, Interval: m.Interval.Milliseconds(), ByEntity: m.ByEntity,
		Target: m.Target, Name: m.Name, Headers: m.Headers, Body: m.Body, QoS: m.QoS, Retain: m.Retain,
		Server: m.Server, Mail: m.Mail, Update: m.Update,
	}
	if may := tx.engine.options.MayAct; may != nil {
		return a, may(a)
	}
	return a, nil
}
