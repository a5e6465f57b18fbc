//go:build unix

package system

import (
	"encoding/json"
	"math"
	"slices"

	"github.com/anishathalye/porcupine"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// verify ends the work, and holds the nodes to all that they acknowledged.
func (w *workload) verify() {
	w.t.Helper()
	w.stop()
	w.workers.Wait()
	total := 0
	for i, events := range w.events {
		total += len(events)
		w.verifyEvents(i, events)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for what, keys := range w.posts {
		if len(keys) > 1 {
			w.t.Errorf("%q was acted on more than once: %v", what, keys)
		}
	}
	if result := porcupine.CheckOperationsTimeout(registers, withoutUnread(w.history), harness.Patience); result != porcupine.Ok {
		w.t.Errorf("the %d reads and writes are not shown to be linearizable: %s", len(w.history), result)
	}
	w.t.Logf("%d events, %d reads and writes, %d refusals", total, len(w.history), len(w.failures))
}

func (w *workload) verifyEvents(i int, events []string) {
	w.t.Helper()
	var search struct {
		Found []struct {
			Fact struct {
				Seen  string
				Times int
			}
		}
	}
	harness.Check(w.t, json.Unmarshal([]byte(w.clients[0].Call(site(i), "fact_search", `{"pattern": {"seen": "?e"}}`).Body), &search))
	seen := make(map[string]bool)
	for _, found := range search.Found {
		if seen[found.Fact.Seen] = true; found.Fact.Times != 1 {
			w.t.Errorf("the event %s took effect %d times", found.Fact.Seen, found.Fact.Times)
		}
	}
	for _, event := range events {
		if !seen[event] {
			w.t.Errorf("the event %s was acknowledged and lost", event)
		}
	}
	for event := range seen {
		harness.Eventually(w.t, "the action of "+event+" arrives", func() bool {
			w.mu.Lock()
			defer w.mu.Unlock()
			return len(w.posts[event]) > 0
		})
	}
}

// withoutUnread drops the writes of unknown outcome that nobody read. They may
// be taken never to have happened, and each would double the checker's search.
func withoutUnread(history []porcupine.Operation) []porcupine.Operation {
	read := make(map[int]bool)
	for _, operation := range history {
		if v, ok := operation.Output.(int); ok {
			read[v] = true
		}
	}
	return slices.DeleteFunc(history, func(o porcupine.Operation) bool {
		return o.Return == math.MaxInt64 && !read[o.Input.(access).write]
	})
}

var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		bySite := make([][]porcupine.Operation, sites)
		for _, operation := range history {
			i := operation.Input.(access).site
			bySite[i] = append(bySite[i], operation)
		}
		return bySite
	},
	Init: func() any { return 0 },
	Step: func(state, input, output any) (bool, any) {
		if write := input.(access).write; write != 0 {
			return true, write
		}
		return output == state, state
	},
}
