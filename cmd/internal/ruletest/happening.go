package ruletest

import (
	"strings"

	"github.com/troupe-run/troupe/engine"
)

// Section is a sort of thing that happens.
type Section string

// The sections of an Expectation.
const (
	Failures Section = "failures"
	Fired    Section = "fired"
	Actions  Section = "actions"
	Calls    Section = "calls"
	Values   Section = "values"
	Logs     Section = "logs"
)

func (s Section) label() string {
	return map[Section]string{Failures: "failure: ", Fired: "fired ", Calls: "call ", Values: "value ", Logs: "log "}[s]
}

// happening is one thing that a location has done.
type happening struct {
	section        Section
	step           string
	location, rule string
	// kind is the type of an action.
	kind string
	// value is JSON, in which a payload is a body.
	value any
}

func (h happening) String() string {
	switch h.section {
	case Failures:
		return h.location + ": " + h.value.(string)
	case Fired:
		return h.rule + " in " + h.location
	case Actions:
		return h.kind + " " + encode(h.value) + " by " + h.rule + " in " + h.location
	default:
		return encode(h.value)
	}
}

// ActionFields has what can be expected of each type of action.
var ActionFields = map[string][]string{
	"publish": {"topic", "payload", "qos", "retain"},
	"emit":    {"type", "params"},
	"request": {"address", "name", "params"},
	"item":    {"id", "types", "data", "event", "outcome", "details"},
	"post":    {"url", "method", "headers", "body"},
	"email":   {"to", "cc", "bcc", "from", "subject", "body"},
	"sms":     {"to", "from", "body"},
	"update":  {"id", "type", "attributes", "filter", "actionType", "service", "subservice"},
}

// CallFields has what can be expected of a call.
var CallFields = []string{"method", "url", "body"}

// view returns an action as its rule would have written it. It has no password.
func view(a engine.Action) (kind string, fields any) {
	switch a.Type {
	case "publish":
		return a.Type, map[string]any{"topic": a.Target, "payload": body(a.Body), "qos": plain(a.QoS), "retain": a.Retain}
	case "emit":
		return a.Type, map[string]any{"type": a.Target, "params": Decode([]byte(a.Body))}
	case "request":
		if a.Target == "service/items" && a.Name == "item_put" {
			return "item", Decode([]byte(a.Body))
		}
		return a.Type, map[string]any{"address": a.Target, "name": a.Name, "params": Decode([]byte(a.Body))}
	case "email":
		return a.Type, given(map[string]any{
			"to": mailboxes(a.Mail.To...), "cc": mailboxes(a.Mail.CC...), "bcc": mailboxes(a.Mail.BCC...),
			"from": mailboxes(a.Headers["From"]), "subject": a.Headers["Subject"], "body": body(a.Body),
		})
	case "sms":
		return a.Type, given(map[string]any{"to": a.Target, "from": a.Headers["From"], "body": body(a.Body)})
	case "update":
		u, attributes := a.Update, make(map[string]any)
		for _, attribute := range u.Attributes {
			attributes[attribute.Name] = Decode(attribute.Value)
		}
		return a.Type, given(map[string]any{
			"id": u.ID, "type": u.Type, "attributes": attributes, "filter": plain(u.Filter),
			"actionType": a.Name, "service": u.Service, "subservice": u.Subservice,
		})
	default:
		return a.Type, given(map[string]any{"url": a.Target, "method": a.Name, "headers": plain(a.Headers), "body": body(a.Body)})
	}
}

// mailboxes drops the brackets of the addresses that have no name.
func mailboxes(list ...string) string {
	shown := make([]string, len(list))
	for i, box := range list {
		if shown[i] = box; strings.HasPrefix(box, "<") {
			shown[i] = strings.Trim(box, "<>")
		}
	}
	return strings.Join(shown, ", ")
}

// given drops the fields that are empty.
func given(fields map[string]any) map[string]any {
	for name, v := range fields {
		if v == nil || v == "" {
			delete(fields, name)
		}
	}
	return fields
}
