package behaviour

import (
	"cmp"
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/errand"
	"github.com/troupe-run/troupe/cluster"
)

const eventsAtOnce = 1000

// replay gives the oldest held events of a type to their consumers, and drops
// those that have none.
func (a *auctioneer) replay(ctx context.Context, met note) func(*cluster.Turn) {
	events, err := readEvents(a.node, heldKey(met.EventType), eventsAtOnce)
	var wanted, dropped []*heldEvent
	for _, e := range events {
		if e.Spread || a.node.Consumed(e.Message) {
			wanted = append(wanted, e)
		} else {
			dropped = append(dropped, e)
		}
	}
	done, failure := a.publishStored(ctx, wanted, true)
	a.holdOff(ctx, met.EventType, cmp.Or(err, failure))
	return func(t *cluster.Turn) {
		strike(t, append(done, dropped...))
		if len(dropped) > 0 {
			a.drops.add(met.EventType, len(dropped))
			a.explainDrop(t, met)
		}
	}
}

// publishStored publishes events in order. It returns those that need no further
// try, and why the others do. A replay goes to consumers alone.
func (a *auctioneer) publishStored(ctx context.Context, events []*heldEvent, replay bool) (done []*heldEvent, err error) {
	outcomes := make([]chan error, len(events))
	for i, e := range events {
		// The mark is written with the inboxes, so that a successor fills none twice.
		once := cluster.Once{Replay: replay, Again: e.Spread}
		if !e.Spread {
			e.Spread = true
			once.Receipt.Put(e.key, encode(e))
		}
		outcomes[i] = make(chan error, 1)
		a.node.PublishOnce(ctx, e.Message, once, func(err error) { outcomes[i] <- err })
	}
	for i, e := range events {
		select {
		case failure := <-outcomes[i]:
			if failure == nil {
				done = append(done, e)
			} else {
				err = failure
			}
		case <-ctx.Done():
		}
	}
	return done, err
}

// holdOff keeps the next try from following a failure at once.
func (a *auctioneer) holdOff(ctx context.Context, eventType string, failure error) {
	if failure != nil {
		a.Log.Warn("cannot pass on a stored event yet", zap.String("type", eventType), zap.Error(failure))
		errand.Pause(ctx, time.Second)
	}
}

func strike(t *cluster.Turn, events []*heldEvent) {
	for _, e := range events {
		t.Batch.Delete(e.key)
	}
}
