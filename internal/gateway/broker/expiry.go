package broker

import (
	"context"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// expireSessions is the task of an actor on each node. Any node may sweep, as each write
// expects the record that it read.
func (b *Broker) expireSessions(ctx context.Context) {
	for retry.Sleep(ctx, min(b.SessionExpiry, 30*time.Second)) {
		b.sweep(ctx)
		b.sweepInboxes(ctx)
	}
}

// sweep discards the sessions whose time is up, and starts the time of those whose node
// died under them. It leaves what fails to the next sweep.
func (b *Broker) sweep(ctx context.Context) {
	nodes := claim.NodesOf(b.node.Actors())
	_ = b.node.ScanTable(sessionTable, func(key cluster.Key, data []byte) bool {
		var r record
		if json.Unmarshal(data, &r) != nil {
			return true
		}
		abandoned := r.Node != "" && !nodes.Alive(claim.Holder{Node: r.Node}) || r.Node == b.node.ID() && b.connOf(key.Owner) == nil
		var batch cluster.Batch
		claim.Fence{Key: key, Value: data}.Guard(&batch)
		switch {
		case r.expired():
			b.discard(&batch, key.Owner, false)
		case abandoned:
			batch.Put(key, (&record{Left: time.Now(), Expiry: r.Expiry, Sent: r.Sent}).encode())
		default:
			return true
		}
		return ctx.Err() == nil && b.node.Ready() == nil && b.node.Commit(&batch, func(error) {}) == nil
	})
}

// sweepInboxes clears the inboxes that have no session. A publisher that has found a route
// may write to its inbox just after the session was discarded.
func (b *Broker) sweepInboxes(ctx context.Context) {
	for key := range b.inboxes.Owners() {
		if !strings.HasPrefix(key, sessionPrefix) {
			continue
		}
		if stored, err := b.node.Get(recordKey(key)); stored != nil || err != nil {
			continue
		}
		var batch cluster.Batch
		claim.Fence{Key: recordKey(key)}.Guard(&batch)
		batch.Clear(cluster.InboxTable, key)
		if ctx.Err() != nil || b.node.Ready() != nil || b.node.Commit(&batch, func(error) {}) != nil {
			return
		}
	}
}
