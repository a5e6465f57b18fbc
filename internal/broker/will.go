package broker

import (
	"errors"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/cluster"
)

// will is a message that is published for a client that has vanished. It may be
// plain or an event, under the same rules as any other.
type will struct {
	message  *cluster.Message
	lifetime uint32
	delay    time.Duration
}

func (c *conn) parseWill(p *packets.ConnectParams, sessionExpiry time.Duration) (*will, error) {
	if !p.WillFlag {
		return nil, nil
	}
	w := &will{
		message:  toMessage(p.WillTopic, p.WillPayload, &p.WillProperties),
		lifetime: p.WillProperties.MessageExpiryInterval,
		delay:    min(time.Duration(p.WillProperties.WillDelayInterval)*time.Second, sessionExpiry),
	}
	w.message.QoS, w.message.Retain = p.WillQos, p.WillRetain
	if _, err := c.stamp(*w.message, w.lifetime, ""); err != nil {
		return nil, cluster.Failf(cluster.StatusUnauthorized, "the will: %w", err)
	}
	return w, nil
}

// sendWill does so once, and not for a client whose token was revoked.
func (c *conn) sendWill(reason error) {
	w := c.will.Swap(nil)
	if w == nil {
		return
	}
	send := func() {
		if m, err := c.stamp(*w.message, w.lifetime, ""); err == nil && c.tokens.Valid(c.pass) {
			c.node.Offer(m, func(error) {})
		}
	}
	switch {
	case w.delay == 0:
		send()
	case !errors.Is(reason, packets.ErrSessionTakenOver):
		c.delayWill(c.key, w.delay, send)
	}
}

func (b *Broker) delayWill(key string, delay time.Duration, send func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.wills[key] = time.AfterFunc(delay, func() {
		if b.cancelWill(key) {
			send()
		}
	})
}

// cancelWill reports whether the session had a will waiting.
func (b *Broker) cancelWill(key string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	timer := b.wills[key]
	if timer != nil {
		timer.Stop()
		delete(b.wills, key)
	}
	return timer != nil
}
