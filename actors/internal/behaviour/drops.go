package behaviour

import (
	"maps"
	"sync"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// drops counts the events that this node has dropped, by type, and under "" those
// whose type there was no room to look into. They are stored only now and then,
// so that an event on the blacklist costs no write. It is safe for concurrent use.
type drops struct {
	mu      sync.Mutex
	counts  map[string]int64
	unsaved bool
}

// storedDrops returns what a node last saved.
func storedDrops(node *cluster.Node, id string) (map[string]int64, error) {
	counts := make(map[string]int64)
	data, err := node.Get(keyOf(dropsTable, id))
	if data != nil {
		err = json.Unmarshal(data, &counts, jsonopt.Lenient)
	}
	return counts, err
}

func (d *drops) add(eventType string, n int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.counts[eventType], d.unsaved = d.counts[eventType]+int64(n), true
}

func (d *drops) forget(eventType string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.unsaved = d.unsaved || d.counts[eventType] > 0
	delete(d.counts, eventType)
}

func (d *drops) snapshot() map[string]int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return maps.Clone(d.counts)
}

// save keeps the counts of the types that are wanted, and adds them to a batch if
// they have changed.
func (d *drops) save(b *cluster.Batch, node string, wanted func(eventType string) bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.unsaved {
		maps.DeleteFunc(d.counts, func(eventType string, _ int64) bool { return eventType != "" && !wanted(eventType) })
		b.Put(keyOf(dropsTable, node), encode(d.counts))
		d.unsaved = false
	}
}
