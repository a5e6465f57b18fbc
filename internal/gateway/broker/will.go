package broker

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/cluster"
)

// will is a message that is published for a client that has vanished. It may be
// plain or an event, under the same rules as any other.
type will struct {
	of       *conn
	message  *cluster.Message
	lifetime uint32
	delay    time.Duration
	timer    *time.Timer // set once the delay has begun
}

// publisher puts a message on the bus, with or without waiting for room.
type publisher func(*cluster.Message, func(error))

// patiently waits for room until ctx ends. Nobody sends a will again, so a node
// that is cut off offers it, and at least its own clients hear of it.
func (b *Broker) patiently(ctx context.Context) publisher {
	return func(m *cluster.Message, done func(error)) {
		if b.node.Unavailable() != nil {
			b.node.Offer(m, done)
			return
		}
		b.node.Publish(ctx, m, done)
	}
}

// parseWill returns nil for a client that has none. The end of the session cuts
// the delay short.
func (c *conn) parseWill(p *packets.ConnectParams, sessionExpiry time.Duration) (*will, error) {
	// A Mosquitto bridge leaves a will under $SYS/ by default, and must get in all the same.
	if !p.WillFlag || strings.HasPrefix(p.WillTopic, "$SYS/") {
		return nil, nil
	}
	w := &will{
		of:       c,
		message:  toMessage(p.WillTopic, p.WillPayload, &p.WillProperties),
		lifetime: p.WillProperties.MessageExpiryInterval,
		delay:    min(time.Duration(p.WillProperties.WillDelayInterval)*time.Second, sessionExpiry),
	}
	w.message.QoS, w.message.Retain = p.WillQos, p.WillRetain
	if _, err := c.stamp(new(*w.message), w.lifetime, ""); err != nil {
		return nil, cluster.Failf(cluster.StatusUnauthorized, "the will: %w", err)
	}
	return w, nil
}

// send does nothing for a client whose token was revoked.
func (w *will) send(publish publisher) {
	c := w.of
	if m, err := c.stamp(new(*w.message), w.lifetime, ""); err == nil && c.tokens.Valid(c.pass) {
		publish(m, func(error) {})
	}
}

// executeWill sends the will or starts its delay, unless that has been done.
func (c *conn) executeWill(publish publisher) {
	b := c.Broker
	b.mu.Lock() // a claim must find the will either here or among those that wait
	w := c.will.Swap(nil)
	if w != nil && w.delay > 0 {
		b.wills[c.key] = w
		w.timer = time.AfterFunc(w.delay, func() { b.endDelay(w) })
	}
	b.mu.Unlock()
	if w != nil && w.delay == 0 {
		w.send(publish)
	}
}

func (b *Broker) endDelay(w *will) {
	if b.takeDelayedWill(w.of.key, w) != nil {
		w.send(b.patiently(b.ctx))
	}
}

// takeDelayedWill removes a session's will from those that wait, and returns it.
// Unless only is nil, it leaves any other will alone.
func (b *Broker) takeDelayedWill(key string, only *will) *will {
	b.mu.Lock()
	defer b.mu.Unlock()
	w := b.wills[key]
	if w == nil || only != nil && w != only {
		return nil
	}
	w.timer.Stop()
	delete(b.wills, key)
	return w
}

// sendDelayedWills is for a broker that closes: early is better than never.
func (b *Broker) sendDelayedWills() {
	b.mu.Lock()
	wills := slices.Collect(maps.Values(b.wills))
	b.mu.Unlock()
	for _, w := range wills {
		b.endDelay(w)
	}
}
