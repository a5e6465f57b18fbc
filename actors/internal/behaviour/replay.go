package behaviour

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/errand"
	"github.com/troupe-run/troupe/cluster"
)

// replay gives the oldest held events of a type to their consumers, and drops
// those that have none.
func (a *auctioneer) replay(ctx context.Context, met note) func(*cluster.Turn) {
	const atOnce = 1000
	events, err := readHeld(a.node, met.EventType, atOnce)
	outcomes, dropped := make([]chan error, len(events)), 0
	for i, e := range events {
		if outcomes[i] = make(chan error, 1); !e.Spread && !a.node.Consumed(e.Message) {
			outcomes[i] <- nil
			dropped++
			continue
		}
		// The mark is written with the inboxes, so that a successor fills none twice.
		once := cluster.Once{Replay: true, Again: e.Spread}
		if !e.Spread {
			e.Spread = true
			once.Receipt.Put(e.key, encode(e))
		}
		a.node.PublishOnce(ctx, e.Message, once, func(err error) { outcomes[i] <- err })
	}
	var done []cluster.Key
	for i, e := range events {
		select {
		case failure := <-outcomes[i]:
			if failure == nil {
				done = append(done, e.key)
			} else {
				err = failure
			}
		case <-ctx.Done():
		}
	}
	if err != nil {
		a.Log.Warn("cannot replay a held event yet", zap.String("type", met.EventType), zap.Error(err))
		errand.Pause(ctx, time.Second)
	}
	return func(t *cluster.Turn) {
		for _, key := range done {
			t.Batch.Delete(key)
		}
		if dropped > 0 {
			a.drops.add(met.EventType, dropped)
			a.explainDrop(t, met)
		}
	}
}
