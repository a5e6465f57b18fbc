package rulio

import (
	"encoding/json"
	"testing"
)

func FuzzParamsAreJSON(f *testing.F) {
	f.Add(`location=a&fact=%7B%22a%22%3A1%7D&inherited=true`, ``)
	f.Add(``, `{"location": "a", "event": {"b": [1]}}`)
	f.Add(`id=1`, "location: a\nrule:\n  when: {pattern: {a: \"?x\"}}\n")
	f.Add(``, `location=a&code=1%2B1`)
	f.Fuzz(func(t *testing.T, query, body string) {
		if params, err := readParams(query, []byte(body)); err == nil {
			if _, err := json.Marshal(params); err != nil {
				t.Error(err)
			}
		}
	})
}
