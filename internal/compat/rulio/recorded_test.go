package rulio_test

import (
	"bytes"
	"encoding/json"
	"net/http"
	"os"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// TestRecordedScenarios plays generated scenarios, each step of which has the
// answer that a real Rulio gave.
func TestRecordedScenarios(t *testing.T) {
	file, err := os.ReadFile("testdata/rulio.jsonl")
	harness.Check(t, err)
	node := start(t, "")
	for line := range bytes.Lines(file) {
		var scenario struct {
			Name  string
			Steps []struct {
				Path string
				Body json.RawMessage
				Want object
			}
		}
		harness.Check(t, json.Unmarshal(line, &scenario))
		t.Run(scenario.Name, func(t *testing.T) {
			for i, step := range scenario.Steps {
				r := node.post(step.Path, string(step.Body))
				for aspect, want := range step.Want {
					if got, want := encode(unordered(observe(r, aspect))), encode(unordered(want)); got != want {
						t.Fatalf("step %d, %s %s:\n got %s %s\nwant %s\n  in %s", i, step.Path, step.Body, aspect, got, want, r)
					}
				}
			}
		})
	}
}

// observe returns the aspect of a reply that a recording names.
func observe(r harness.Reply, aspect string) any {
	switch aspect {
	case "error":
		return r.Code != http.StatusOK
	case "values":
		return decode(r.Get("result", "values"))
	case "bindings":
		if list := r.Get("Bss"); list != "" {
			return decode(list)
		}
		return decode(r.Body)
	case "found":
		var facts []struct {
			ID        string
			Bindingss any
		}
		if json.Unmarshal([]byte(r.Get("Found")), &facts) != nil {
			return nil
		}
		found := object{}
		for _, fact := range facts {
			found[fact.ID] = fact.Bindingss
		}
		return found
	default:
		return decode(r.Get(aspect))
	}
}
