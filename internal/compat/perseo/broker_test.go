package perseo_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

type entity = map[string]json.RawMessage

// broker is a context broker of NGSIv2, for one tenant. It lists 20 entities at
// a time, understands q=NAME==VALUE, and refuses a batch with an entity whose id
// starts with "locked".
type broker struct {
	*hook
	mu       sync.Mutex
	entities map[string]entity
	// subscriber, if set, is told of each change before the update is answered.
	subscriber *tenant
}

// withBroker starts a node that has a broker.
func withBroker(t *testing.T, settings string) (*harness.Node, tenant, *broker) {
	b := &broker{entities: make(map[string]entity)}
	b.hook = newHook(t, func(w http.ResponseWriter, r request) {
		b.mu.Lock()
		defer b.mu.Unlock()
		if r.Method == http.MethodGet {
			b.list(w, r)
		} else {
			b.update(w, r)
		}
	})
	n := harness.Start(t, fmt.Sprintf("context_broker: {url: %q}\n%s", b.URL, settings))
	return n, city(t, n), b
}

func (b *broker) list(w http.ResponseWriter, r request) {
	found := b.having(r.URL.Query().Get("q"))
	w.Header().Set("Fiware-Total-Count", strconv.Itoa(len(found)))
	offset, _ := strconv.Atoi(r.URL.Query().Get("offset"))
	found = found[min(offset, len(found)):]
	_ = json.NewEncoder(w).Encode(found[:min(20, len(found))]) // the node reports what it lacks
}

func (b *broker) having(query string) []entity {
	name, want, _ := strings.Cut(query, "==")
	found := []entity{}
	for _, id := range slices.Sorted(maps.Keys(b.entities)) {
		if e := b.entities[id]; strings.Trim(harness.Get(string(e[name]), "value"), `"`) == want {
			found = append(found, e)
		}
	}
	return found
}

func (b *broker) count(query string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.having(query))
}

func (b *broker) update(w http.ResponseWriter, r request) {
	var batch struct{ Entities []entity }
	if json.Unmarshal([]byte(r.body), &batch) != nil || r.URL.Path != "/v2/op/update" || strings.Contains(r.body, `"id":"locked`) {
		http.Error(w, `{"error":"Unprocessable","description":"the entity is locked"}`, http.StatusUnprocessableEntity)
		return
	}
	for _, change := range batch.Entities {
		id := string(change["id"])
		if b.entities[id] == nil {
			b.entities[id] = make(entity)
		}
		before, _ := json.Marshal(b.entities[id])
		maps.Copy(b.entities[id], change)
		if after, _ := json.Marshal(b.entities[id]); b.subscriber != nil && string(after) != string(before) {
			b.subscriber.Do(http.MethodPost, "/notices", `{"subscriptionId": "s", "data": [`+string(after)+`]}`,
				"Fiware-Service", r.Header.Get("Fiware-Service"), "Fiware-ServicePath", r.Header.Get("Fiware-ServicePath"),
				"Fiware-Correlator", r.Header.Get("Fiware-Correlator")+"; cbnotif=1")
		}
	}
	w.WriteHeader(http.StatusNoContent)
}

// put is a device's update of its entities.
func (b *broker) put(c tenant, correlator string, entities ...string) {
	b.t.Helper()
	c.URL = b.URL
	c.expect(http.StatusNoContent, http.MethodPost, "/v2/op/update", `{"entities": [`+strings.Join(entities, ",")+`]}`, "Fiware-Correlator", correlator)
}

func update(parameters string) string {
	return `{"type": "update", "parameters": {` + parameters + `}}`
}
