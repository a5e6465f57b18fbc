package behaviour

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// heldEvents is the queues of held events, one for each type. While a type has one, no
// newer event of that type may pass. It is safe for concurrent use.
type heldEvents struct {
	*queue.Table

	mu      sync.Mutex
	emptied map[string]chan struct{} // for each type that a publisher waits for
}

func (h *heldEvents) open(node *cluster.Node) (err error) {
	h.emptied = make(map[string]chan struct{})
	if h.Table, err = queue.Open(node, heldTable); err != nil {
		return err
	}
	changed := func(c cluster.Change) { h.notify(c.Key.Owner) }
	return node.Watch(heldTable, cluster.Watcher{Change: changed, Reset: h.notifyAll})
}

// has reports whether events of a type are in the store, or on their way there from this node.
func (h *heldEvents) has(eventType string) bool { return h.Expected(eventType).Entries > 0 }

// reserve takes room for an event. release is to be called once its batch has ended.
func (h *heldEvents) reserve(ctx context.Context, eventType string, bytes int, limit queue.Size) (release func(), ok bool) {
	unreserve, ok := h.Reserve(eventType, bytes, limit)
	// An event that has just been stored counts twice for a moment, which must not cost another its place.
	for !ok && !h.Size(eventType).Reaches(limit) && retry.Sleep(ctx, time.Millisecond) {
		unreserve, ok = h.Reserve(eventType, bytes, limit)
	}
	return func() {
		unreserve()
		h.notify(eventType)
	}, ok
}

// notify lets the publishers of a type go on, if its queue is empty.
func (h *heldEvents) notify(eventType string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if emptied := h.emptied[eventType]; emptied != nil && !h.has(eventType) {
		close(emptied)
		delete(h.emptied, eventType)
	}
}

func (h *heldEvents) notifyAll() {
	h.mu.Lock()
	types := slices.Collect(maps.Keys(h.emptied))
	h.mu.Unlock()
	for _, eventType := range types {
		h.notify(eventType)
	}
}

// awaitEmpty reports whether a type's queue has emptied in time. A publisher whose event
// has a consumer waits, and does not just join the queue, or a steady stream would never
// let the replay finish.
func (h *heldEvents) awaitEmpty(ctx context.Context, eventType string) bool {
	const patience = 2 * time.Second
	h.mu.Lock()
	if h.emptied[eventType] == nil {
		h.emptied[eventType] = make(chan struct{})
	}
	emptied := h.emptied[eventType]
	h.mu.Unlock()
	h.notify(eventType) // it may have emptied since the caller looked
	select {
	case <-emptied:
		return true
	case <-ctx.Done():
	case <-time.After(patience):
	}
	return false
}
