package behaviour

import (
	"context"
	"sync"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
)

// heldEvent is an event as it waits in the store: for a consumer, or as an alert.
type heldEvent struct {
	Message *cluster.Message `json:"message"`
	Header  cluster.Header   `json:"header"`
	Trail   []string         `json:"trail,omitempty"`
	// Node is the name of the node that it was sent on.
	Node string `json:"node"`
	// Spread says that its replay has reached all but the actors, which know a repeat.
	Spread bool `json:"spread,omitzero"`

	key cluster.Key
}

func heldKey(eventType string) cluster.Key { return cluster.Key{Table: heldTable, Owner: eventType} }

// readEvents returns the oldest under a prefix.
func readEvents(node *cluster.Node, prefix cluster.Key, most int) (events []*heldEvent, err error) {
	const maxBytes = 4 << 20
	size := 0
	scanErr := node.Scan(prefix, "", func(key cluster.Key, data []byte) bool {
		e := &heldEvent{key: key}
		if err = json.Unmarshal(data, e, lenient); err == nil {
			e.Header.Trail, e.Header.Repeatable = e.Trail, true
			e.Message.Header, events, size = e.Header, append(events, e), size+len(data)
		}
		return err == nil && len(events) < most && size < maxBytes
	})
	if scanErr != nil {
		return nil, scanErr
	}
	return events, err
}

// gates knows for which types events are held. While any is, no newer one of that
// type may pass. It is safe for concurrent use.
type gates struct {
	mu    sync.Mutex
	types map[string]*gate
}

type gate struct {
	// events and bytes are in the store, and coming are on their way there from this node.
	events, bytes, coming int
	open                  chan struct{}
}

func (g *gates) follow(node *cluster.Node) error {
	g.types = make(map[string]*gate)
	return node.Watch(heldTable, cluster.Watcher{
		Replay: true, Sizes: true,
		Change: func(c cluster.Change) {
			g.change(c.Key.Owner, func(at *gate) {
				at.events, at.bytes = at.events+min(len(c.Value), 1)-min(c.Was, 1), at.bytes+len(c.Value)-c.Was
			})
		},
		Reset: func() {
			for eventType := range g.counts() {
				g.change(eventType, func(at *gate) { at.events, at.bytes = 0, 0 })
			}
		},
	})
}

func (g *gates) change(eventType string, edit func(*gate)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	at := g.types[eventType]
	if at == nil {
		at = &gate{open: make(chan struct{})}
		g.types[eventType] = at
	}
	if edit(at); at.events+at.coming == 0 {
		close(at.open)
		delete(g.types, eventType)
	}
}

// look returns a type's gate as it is now, and how many types have one.
func (g *gates) look(eventType string) (at gate, closed bool, types int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if found := g.types[eventType]; found != nil {
		at, closed = *found, true
	}
	return at, closed, len(g.types)
}

// counts returns how many events of each type are in the store.
func (g *gates) counts() map[string]int {
	g.mu.Lock()
	defer g.mu.Unlock()
	counts := make(map[string]int, len(g.types))
	for eventType, at := range g.types {
		if at.events > 0 {
			counts[eventType] = at.events
		}
	}
	return counts
}

// await reports whether a gate has opened in time. A publisher whose event has a
// consumer waits, and does not just join the queue, or a steady stream would
// never let the replay finish.
func (at gate) await(ctx context.Context) bool {
	const patience = 2 * time.Second
	select {
	case <-at.open:
		return true
	case <-ctx.Done():
	case <-time.After(patience):
	}
	return false
}
