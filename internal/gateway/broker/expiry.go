package broker

import (
	"context"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

const expiryKind = "session_expiry"

// expiry is the actor that discards the sessions whose time is up, and starts the time of
// those whose node died under them. Each node has one, as each write expects the record that it read.
type expiry struct {
	*Broker
	self *supervise.Self
}

// The messages of the expiry.
type (
	sweepDue struct{}
	swept    struct{}
)

func (b *Broker) newExpiry(self *supervise.Self) supervise.Actor {
	self.Tell(swept{})
	return expiry{b, self}
}

// Receive implements supervise.Actor.
func (e expiry) Receive(message supervise.Message) {
	switch message.(type) {
	case sweepDue:
		e.self.Go(e.sweep)
	case swept:
		e.self.After(min(e.SessionExpiry, 30*time.Second), sweepDue{})
	}
}

// Close implements supervise.Actor.
func (expiry) Close() {}

// sweep leaves what fails to the next one.
func (e expiry) sweep(ctx context.Context) supervise.Message {
	nodes := claim.NodesOf(e.node.Actors())
	_ = e.node.ScanTable(sessionTable, func(key cluster.Key, data []byte) bool {
		var r record
		if json.Unmarshal(data, &r) != nil {
			return true
		}
		abandoned := r.Node != "" && !nodes.Alive(claim.Holder{Node: r.Node}) || r.Node == e.node.ID() && e.connOf(key.Owner) == nil
		var batch cluster.Batch
		claim.Fence{Key: key, Value: data}.Guard(&batch)
		switch {
		case r.expired():
			discard(&batch, key.Owner)
		case abandoned:
			batch.Put(key, (&record{Left: time.Now(), Expiry: r.Expiry, Sent: r.Sent}).encode())
		default:
			return true
		}
		return ctx.Err() == nil && e.node.Ready() == nil && e.node.Commit(&batch, func(error) {}) == nil
	})
	return swept{}
}
