package broker

import (
	"maps"
	"slices"
	"strconv"
	"sync"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
)

// receiptNames knows which receipts each session has in the store. A scan for them would
// step over the deleted receipts of all the session's past messages.
type receiptNames struct {
	mu        sync.Mutex
	bySession map[string]map[string]struct{}
}

func (r *receiptNames) follow(node *cluster.Node) error {
	r.bySession = make(map[string]map[string]struct{})
	// After a snapshot, a name that is in both states is never missing in between.
	dropMissing := func() {
		r.mu.Lock()
		sessions := slices.Collect(maps.Keys(r.bySession))
		r.mu.Unlock()
		for _, session := range sessions {
			for _, name := range r.of(session) {
				key := receiptKey(session, name)
				if data, err := node.Get(key); data == nil && err == nil {
					r.changed(cluster.Change{Key: key})
				}
			}
		}
	}
	return node.Watch(receiptTable, cluster.Watcher{Replay: true, Change: r.changed, Reset: dropMissing})
}

func receiptKey(session, name string) cluster.Key {
	return cluster.Key{Table: receiptTable, Owner: session, Name: name}
}

func (r *receiptNames) changed(c cluster.Change) {
	r.mu.Lock()
	defer r.mu.Unlock()
	names := r.bySession[c.Key.Owner]
	switch {
	case c.Value == nil:
		if delete(names, c.Key.Name); len(names) == 0 {
			delete(r.bySession, c.Key.Owner)
		}
	case names == nil:
		r.bySession[c.Key.Owner] = map[string]struct{}{c.Key.Name: {}}
	default:
		names[c.Key.Name] = struct{}{}
	}
}

func (r *receiptNames) of(session string) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.bySession[session]))
}

// loadReceipts reads those of a session that c has just taken.
func (c *conn) loadReceipts() error {
	for _, name := range c.receipts.of(c.key) {
		data, err := c.node.Get(receiptKey(c.key, name))
		if err != nil {
			return err
		}
		var r receipt
		if id, err := strconv.ParseUint(name, 10, 16); err == nil && json.Unmarshal(data, &r) == nil {
			c.setReceipt(uint16(id), &r)
		}
	}
	return nil
}
