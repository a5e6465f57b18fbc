package broker

import (
	"crypto/rand"
	"fmt"
	"strings"

	"github.com/mochi-mqtt/server/v2/packets"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
)

// A connection may have this many publishes, and bytes of them, under way.
// Beyond that it is not read, which is how a sender is slowed.
const (
	maxOpen      = 1024
	maxOpenBytes = 8 << 20
)

// inbound is a connection's publishes that are not yet acknowledged. They are
// worked on together, and acknowledged in the order in which they came.
type inbound struct {
	open, bytes int
	acks        []*ack
	// received has the QoS 2 publishes whose PUBREL has not come, by packet id.
	received map[uint16]receipt
}

// receipt keeps a QoS 2 publish that is sent again from counting twice.
type receipt struct {
	// ID is in the message's header, so that actors know it again too.
	ID string `json:"id"`
	// Until Done, the queues have the message, but not every actor may.
	Done bool `json:"done"`
}

type ack struct {
	kind  byte // zero for QoS 0
	id    uint16
	size  int
	ready bool
	err   error
	// Those of a QoS 1 publish, for its resend.
	message  *cluster.Message
	progress *cluster.Progress
}

// awaitRoom fails once the connection is ending.
func (c *conn) awaitRoom() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.ended() == nil {
		if max(c.in.open, len(c.in.acks), c.paced) <= maxOpen && c.in.bytes <= maxOpenBytes && c.out.control.Len() <= maxControl {
			return nil
		}
		c.changed.Wait()
	}
	return c.ended()
}

// begin takes a place in the order of acknowledgements.
func (c *conn) begin(kind byte, id uint16, size int) *ack {
	a := &ack{kind: kind, id: id, size: size}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.in.open, c.in.bytes = c.in.open+1, c.in.bytes+size
	if kind != 0 {
		c.in.acks = append(c.in.acks, a)
	}
	return a
}

// withholds reports whether a failure is best told by closing the connection
// without an acknowledgement, so that the message is sent again.
//
// Before version 5 there is no other way to say no; but a message that is
// forbidden or invalid is acknowledged, or its client would loop for ever.
func (c *conn) withholds(a *ack, err error) bool {
	switch status := cluster.StatusOf(err); {
	case err == nil, a.kind == 0, status == cluster.StatusUnauthorized, status == cluster.StatusInvalid:
		return false
	default:
		return c.version != version5 || c.ended() != nil
	}
}

// end sends every acknowledgement that no longer waits for an earlier one.
func (c *conn) end(a *ack, err error) {
	if err != nil {
		c.logger().Warn("a publish was refused", zap.String("caller", c.pass.ID), zap.String("reason", err.Error()))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.withholds(a, err) {
		c.stop(fmt.Errorf("%w: %w", codeOf(err), err))
	} else {
		a.ready, a.err = true, err
	}
	for len(c.in.acks) > 0 && c.in.acks[0].ready {
		first := c.in.acks[0]
		c.in.acks = c.in.acks[1:]
		c.queueControl(withReason(first.kind, first.id, first.err))
	}
	c.in.open, c.in.bytes = c.in.open-1, c.in.bytes-a.size
	c.changed.Broadcast()
}

func validatePublish(pk *packets.Packet) error {
	if code := pk.PublishValidate(0); code != packets.CodeSuccess {
		return code
	}
	if strings.ContainsAny(pk.Properties.ResponseTopic, "+#") {
		return packets.ErrProtocolViolationSurplusWildcard
	}
	return nil
}

func (c *conn) publish(pk *packets.Packet) error {
	if err := validatePublish(pk); err != nil {
		return err
	}
	m := toMessage(pk.TopicName, pk.Payload, &pk.Properties)
	m.QoS, m.Retain = pk.FixedHeader.Qos, pk.FixedHeader.Retain
	a := c.begin([]byte{0, packets.Puback, packets.Pubrec}[m.QoS], pk.PacketID, sizeOf(m))
	if m.QoS == 1 {
		a.message, a.progress = m, c.progressOf(pk, m)
	}
	if m.QoS == 2 {
		c.publishOnce(m, pk.Properties.MessageExpiryInterval, a)
	} else {
		c.route(m, pk.Properties.MessageExpiryInterval, "", cluster.Once{Progress: a.progress}, func(err error) { c.end(a, err) })
	}
	return nil
}

func (c *conn) publishOnce(m *cluster.Message, lifetime uint32, a *ack) {
	c.mu.Lock()
	r, again := c.in.received[a.id]
	if !again && c.session != nil {
		r.ID = rand.Text()
	}
	c.setReceipt(a.id, &receipt{ID: r.ID, Done: true}) // to this connection, at least, it is known
	c.mu.Unlock()
	if r.Done {
		c.end(a, nil)
		return
	}
	once := cluster.Once{Again: again}
	if !again && c.session != nil {
		once.Receipt = *c.receiptBatch(a.id, &r)
	}
	c.route(m, lifetime, r.ID, once, func(err error) {
		switch {
		case err == nil:
			c.saveReceipt(a.id, &receipt{ID: r.ID, Done: true}, func(err error) { c.end(a, err) })
		case c.version == version5 && !c.withholds(a, err): // a PUBREC that says no ends the exchange
			c.forget(a.id, func(error) { c.end(a, err) })
		default:
			c.end(a, err)
		}
	})
}

// released answers a PUBREL only once the receipt is gone for good. The client
// then uses the packet id again, for a message that must not be taken for old.
func (c *conn) released(id uint16) {
	a := c.begin(packets.Pubcomp, id, 0)
	c.forget(id, func(err error) { c.end(a, err) })
}

func (c *conn) forget(id uint16, done func(error)) {
	c.mu.Lock()
	c.setReceipt(id, nil)
	c.mu.Unlock()
	c.saveReceipt(id, nil, done)
}

func (c *conn) setReceipt(id uint16, r *receipt) {
	if r == nil {
		delete(c.in.received, id)
		return
	}
	if c.in.received == nil {
		c.in.received = make(map[uint16]receipt)
	}
	c.in.received[id] = *r
}
