package engine_test

import (
	"encoding/json"
	"testing"

	"github.com/troupe-run/troupe/engine"
)

// In a project folder "script" names a file, so a rule that kept one could not be applied.
func TestAStrayScriptFieldIsDropped(t *testing.T) {
	s := newSite(t, engine.Options{})
	for rule, want := range map[string]string{
		`{"when":{},"action":{"code":"1","script":"a.js"}}`:                                               `{"action":{"code":"1"},"when":{}}`,
		`{"when":{},"actions":["1",{"code":"2","script":null}]}`:                                          `{"actions":["1",{"code":"2"}],"when":{}}`,
		`{"script":1,"when":{"script":2,"a":3},"action":["1"]}`:                                           `{"action":["1"],"script":1,"when":{"a":3,"script":2}}`,
		`{"when":{},"action":{"code":"1","opts":{"a":1,"script":2}}}`:                                     `{"action":{"code":"1","opts":{"a":1,"script":2}},"when":{}}`,
		`{"when":{},"action":"1","condition":{"or":[{"not":{"pattern":{"a":1,"script":2},"script":3}}]}}`: `{"action":"1","condition":{"or":[{"not":{"pattern":{"a":1,"script":2}}}]},"when":{}}`,
	} {
		s.rule("r", rule)
		equal(t, string(must(s, func(tx *engine.Tx) (json.RawMessage, error) { return tx.Rule("r") })), want)
	}
	wantError(t, s.tryRule("r", `{"when":{},"condition":{"script":"a.js"},"action":"1"}`), "condition: needs one of")
	wantError(t, s.tryRule("r", `{"when":{},"action":{"script":"a.js"}}`), `needs "code"`)
}
