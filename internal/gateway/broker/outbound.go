package broker

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/cluster"
)

const (
	// maxInFlight is how many publishes may await the client's acknowledgement.
	maxInFlight = 256
	// maxControl is the bytes of answers that a client may leave unread.
	maxControl = 256 << 10
	// writeSize is how much is gathered for one write, and fetched ahead.
	writeSize   = 64 << 10
	writeWithin = 30 * time.Second
	// Packet ids from here up are handed out in turn. Those below belong to the inbox.
	firstLiveID = 1 << 15
)

// outbound is what waits to be written to a connection.
type outbound struct {
	control bytes.Buffer
	// stored comes from the store, no faster than it is written. live comes from
	// publishers, who do not wait.
	stored, live sendQueue
	replay       replay

	window   int
	inFlight map[uint16]*parcel
	lastID   uint16
	flowing  bool // publishes may be written
	closed   bool
	writing  bool
}

// parcel is a delivery on its way to the client.
type parcel struct {
	cluster.Delivery
	// Released says that the client has a QoS 2 message, and only PUBREL is left.
	Released bool `json:"released,omitzero"`

	name   string // in the inbox, if it is from there
	id     uint16
	dup    bool
	awaits byte // the type of packet that the client owes for it; under conn.mu
}

// sizeOf is about the memory that a message takes while it waits.
func sizeOf(m *cluster.Message) int {
	const messageCost, propertyCost = 256, 32
	size := messageCost + len(m.Topic) + len(m.Payload) + len(m.ResponseTopic) + len(m.CorrelationData) + len(m.ContentType)
	for _, property := range m.User {
		size += propertyCost + len(property[0]) + len(property[1])
	}
	return size
}

type sendQueue struct {
	parcels []*parcel
	bytes   int
}

func (q *sendQueue) push(p *parcel) {
	q.parcels, q.bytes = append(q.parcels, p), q.bytes+sizeOf(p.Message)
}

// pop returns the size of the parcel that it removes.
func (q *sendQueue) pop() int {
	size := sizeOf(shift(&q.parcels).Message)
	q.bytes -= size
	return size
}

// deliver never waits. A client that falls too far behind misses what is QoS 0,
// and is disconnected rather than miss anything else without knowing.
func (c *conn) deliver(d cluster.Delivery) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.out.live.bytes <= c.MaxQueue {
		c.out.live.push(&parcel{Delivery: d})
		c.flush()
		return
	}
	if c.node.Drop(); d.QoS > 0 {
		c.stop(fmt.Errorf("%w: it is %d bytes of messages behind", packets.ErrQuotaExceeded, c.MaxQueue))
	}
}

// deliverRetained waits for room, and fails once the connection is ending.
func (c *conn) deliverRetained(p *parcel) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.out.stored.bytes > writeSize && c.ended() == nil {
		c.changed.Wait()
	}
	if c.ended() == nil {
		c.out.stored.push(p)
		c.flush()
	}
	return c.ended()
}

func (c *conn) send(pk *packets.Packet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queueControl(pk)
}

// queueControl, like flush, needs mu.
func (c *conn) queueControl(pk *packets.Packet) {
	if c.out.closed {
		return
	}
	const framing = 8 // the codec leaves it out when it decides whether a reason fits
	kind := pk.FixedHeader.Type
	pk.ProtocolVersion, pk.Mods.MaxSize = c.version, uint32(max(c.maxPacket-framing, 1))
	pk.Mods.DisallowProblemInfo = c.terse && kind != packets.Connack && kind != packets.Disconnect
	encode(&c.out.control, pk)
	c.flush()
}

func (c *conn) openOutbound(connack *packets.Packet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// By chance, as a resumed client may still hold ids of the connection before.
	c.out.flowing, c.out.lastID = true, rand.N[uint16](firstLiveID)
	c.queueControl(connack)
}

// closeOutbound has nothing written after the last packet, which may be nil.
func (c *conn) closeOutbound(last *packets.Packet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if last != nil {
		c.queueControl(last)
	}
	c.out.flowing, c.out.closed = false, true
	c.out.stored, c.out.live = sendQueue{}, sendQueue{} // a delayed will may keep the conn for long
}

func (c *conn) flush() {
	if !c.out.writing {
		c.out.writing = true
		go c.write()
	}
}
