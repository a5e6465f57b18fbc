package broker

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/cluster"
)

// replay is the filters whose retained messages are yet to be sent. It holds
// all other messages back, so that the last word on a topic is the newest.
type replay struct {
	filters     []cluster.Filter
	subscribing bool // more filters are about to come
	running     bool
}

func (r *replay) holds() bool { return r.subscribing || r.running }

func (c *conn) holdMessages() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.out.replay.subscribing = true
}

// replayRetained ends the hold of holdMessages, once the filters have been replayed.
func (c *conn) replayRetained(filters []cluster.Filter) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := &c.out.replay
	if r.filters, r.subscribing = append(r.filters, filters...), false; len(r.filters) > maxFilters {
		return fmt.Errorf("%w: it subscribes without reading", packets.ErrQuotaExceeded)
	}
	if !r.running {
		r.running = true
		go func() {
			defer c.stopOnPanic(nil)
			for f, ok := c.nextReplay(); ok; f, ok = c.nextReplay() {
				c.replayFilter(f)
			}
		}()
	}
	return nil
}

// nextReplay waits until the writer has taken the last filter's messages.
func (c *conn) nextReplay() (f cluster.Filter, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for slices.ContainsFunc(c.out.stored.parcels, func(p *parcel) bool { return p.name == "" }) && c.ended() == nil {
		c.changed.Wait()
	}
	r := &c.out.replay
	if r.running = len(r.filters) > 0 && c.ended() == nil; !r.running {
		c.flush()
		c.scheduleFetch()
		return f, false
	}
	f, r.filters = r.filters[0], r.filters[1:]
	return f, true
}

// replayFilter sends nothing from a node that is cut off, as it may be stale.
func (c *conn) replayFilter(f cluster.Filter) {
	if c.node.Unavailable() != nil {
		return
	}
	ctx, done := c.untilEnd()
	defer done()
	err := c.node.Retained(ctx, &c.pass.Caller, f.Topic, func(m *cluster.Message) error {
		d := cluster.Delivery{Message: m, Topic: m.Topic, QoS: min(m.QoS, f.QoS), Retain: true}
		if f.ID != 0 {
			d.IDs = []int{f.ID}
		}
		return c.deliverRetained(&parcel{Delivery: d})
	})
	if err != nil {
		c.stop(errors.Join(packets.ErrUnspecifiedError, err))
	}
}
