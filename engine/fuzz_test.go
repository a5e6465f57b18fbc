package engine_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/engine"
)

// This reaches the parsers of patterns, conditions, templates, actions, no-signal
// triggers and derived names, and the rewriting of scripts.
func FuzzARuleThatIsTakenRunsAndComesBack(f *testing.F) {
	const event = `{"id": "a b", "type": "t", "n": [1, {"x": "2026-01-31T00:00:00Z"}], "at": "40.4, -3.7", "at__type": "geo:point"}`
	for _, rule := range []string{
		`{"when": {"pattern": {"id": "?i", "n": ["?n"]}}, "condition": {"and": [{"or": [{"pattern": {"k": "?<n"}}, {"code": "i.length"}]}, {"not": {"pattern": {"?p": 1}}}]}, "action": "for (const c of i) [c, ...c].join(` + "`${n}`" + `)"}`,
		`{"when": {"id": "?i"}, "actions": [{"type": "publish", "parameters": {"topic": "t/${i}", "json": {"${i}": ["${n.1.x}", "${at__lat} ${n__1__x__ts}"]}}}, {"type": "emit", "parameters": {"type": "e"}}]}`,
		`{"when": {}, "action": {"type": "post", "interval": "30e3", "template": "{\"a\": \"${id}\"}", "parameters": {"url": "http://h/${id}?q=${n}", "headers": {"X": "${id}"}, "qs": {"a": "${type}"}}}}`,
		`{"when": {}, "actions": [{"type": "email", "template": "${id}", "parameters": {"to": "A <a@example.com>, ${type}@example.com", "from": "b@example.com", "subject": "${id}"}}, {"type": "sms", "template": "x", "parameters": {"to": "1 2"}}]}`,
		`{"when": {}, "action": {"type": "update", "parameters": {"version": 2, "filter": {"type": "${type}"}, "attributes": [{"name": "a", "type": "Number", "value": "${n.0}"}]}}}`,
		`{"nosignal": {"attribute": "n", "reportInterval": "5", "checkInterval": 1, "idRegexp": "^a"}, "action": {"type": "item", "parameters": {"id": "${id}", "event": "silent"}}}`,
	} {
		f.Add(rule, event)
	}
	f.Fuzz(func(t *testing.T, rule, event string) {
		s := newSite(t, engine.Options{Limits: engine.Limits{ScriptTime: 50 * time.Millisecond, EventTime: 200 * time.Millisecond}})
		if strings.Contains(rule, "sleep") || s.tryRule("r", rule) != nil {
			return
		}
		_, _ = in(s, func(tx *engine.Tx) (*engine.Result, error) { return tx.Ingest(engine.Event{Data: []byte(event)}) }) // it may be refused
		for _, action := range s.sent {
			if (action.Type == "emit" || action.Type == "request") && !json.Valid([]byte(action.Body)) {
				t.Errorf("it sends %q as params", action.Body)
			}
			for name, value := range action.Headers {
				if strings.ContainsAny(name+value, "\r\n") && action.Type == "post" {
					t.Errorf("it sends the header %q: %q", name, value)
				}
			}
		}
		had := s.has("r")
		if s.restart(); s.has("r") != had {
			t.Error("the rule is not as it was after a restart")
		}
	})
}
