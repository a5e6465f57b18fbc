package bridge

import (
	"context"
	"slices"
	"time"

	"github.com/troupe-run/troupe/internal/kit/retry"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

const (
	holderKind = "bridge"
	// stopTime bounds each step of a planned stop.
	stopTime = 2 * time.Second
	// awaitLease is short, since nothing is kept for a new bridge until it has been taken.
	awaitLease = 5 * time.Millisecond
)

var (
	// afterFailure is the pause before another attempt at a connection or a message.
	afterFailure = retry.Policy{First: 100 * time.Millisecond, Max: 10 * time.Second}
	// afterStoreFailure is the pause before a record is written again.
	afterStoreFailure = retry.Every(200 * time.Millisecond)
)

// holder is the actor of a bridge on each node that has the bridge in its configuration.
// It takes the bridge when that is free, and keeps it connected for as long as it has it.
type holder struct {
	*bridge
	self *supervise.Self
	// disconnect is not nil while the actor is connected, is connecting, or pauses between the two.
	disconnect context.CancelFunc
	// busy says that it is writing the record, or is waiting for the node's lease.
	busy bool
}

// The messages of a holder.
type (
	// review says that the record, the nodes or this node's lease may have changed, or that the node stops.
	review struct{}
	// idle ends what has made the holder busy.
	idle         struct{}
	disconnected struct{}
	released     struct{}
)

func (b *bridge) newHolder(self *supervise.Self) supervise.Actor {
	self.Tell(review{})
	return &holder{bridge: b, self: self}
}

// Receive implements supervise.Actor.
func (h *holder) Receive(message supervise.Message) {
	switch message.(type) {
	case idle:
		h.busy = false
	case disconnected:
		h.disconnect()
		h.disconnect = nil
	case released:
		h.self.Stop()
		return
	}
	h.takeNextStep()
}

// Close implements supervise.Actor. The connection ends with the actor's context.
func (*holder) Close() {}

// takeNextStep compares what is with what should be.
func (h *holder) takeNextStep() {
	switch r, closing := h.record(), h.closing.Load(); {
	case h.disconnect != nil:
		if closing || !h.holds() {
			h.disconnect()
		}
	case h.busy:
	case closing:
		h.busy = true
		h.self.Go(func(ctx context.Context) supervise.Message {
			ctx, cancel := context.WithTimeout(ctx, stopTime)
			defer cancel()
			_ = h.release(ctx) // after a failure, the bridge is free once this node is down
			return released{}
		})
	case !h.node.Leased():
		h.busy = true
		h.self.After(awaitLease, idle{})
	case r.Holder == h.thisRun() && h.yields():
		h.write("cannot release a bridge", h.release)
	case !slices.Contains(r.Nodes, h.node.ID()) || h.mayTake(r):
		h.write("cannot take a bridge", func(ctx context.Context) error { return h.update(ctx, h.Name, h.take) })
	case h.holds():
		var ctx context.Context
		ctx, h.disconnect = context.WithCancel(h.self.Context())
		h.self.Go(func(context.Context) supervise.Message {
			h.stayConnected(ctx, h.self.Crash)
			return disconnected{}
		})
	}
}

func (h *holder) write(failure string, write func(context.Context) error) {
	h.busy = true
	h.self.Go(func(ctx context.Context) supervise.Message {
		if err := write(ctx); err != nil && ctx.Err() == nil {
			h.report(failure, err)
			retry.Sleep(ctx, afterStoreFailure.Max)
		}
		return idle{}
	})
}
