package broker

import (
	"bytes"
	"fmt"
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
	// parcelCost stands for the memory of a parcel beside its payload.
	parcelCost = 256
	// Packet ids from here up are handed out in turn. Those below belong to the inbox.
	firstLiveID = 1 << 15
)

// outbound is what waits to be written to a connection.
type outbound struct {
	control bytes.Buffer
	// stored comes from the store, no faster than it is written. live comes from
	// publishers, who do not wait.
	stored, live queue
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

	name string // in the inbox, if it is from there
	id   uint16
	dup  bool
}

func (p *parcel) size() int { return parcelCost + len(p.Message.Payload) }

type queue struct {
	parcels []*parcel
	bytes   int
}

func (q *queue) push(p *parcel) { q.parcels, q.bytes = append(q.parcels, p), q.bytes+p.size() }

func (q *queue) pop() {
	q.bytes -= q.parcels[0].size()
	q.parcels[0] = nil
	if q.parcels = q.parcels[1:]; len(q.parcels) == 0 {
		q.parcels = nil
	}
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

// deliverStored waits for room, and fails once the connection is ending.
func (c *conn) deliverStored(p *parcel) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.out.stored.bytes > writeSize && c.ctx.Err() == nil {
		c.changed.Wait()
	}
	if c.ctx.Err() == nil {
		c.out.stored.push(p)
		c.flush()
	}
	return c.ctx.Err()
}

func (c *conn) send(pk *packets.Packet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queueControl(pk)
}

// queueControl, like flush, needs mu.
func (c *conn) queueControl(pk *packets.Packet) {
	if !c.out.closed {
		pk.ProtocolVersion, pk.Mods.MaxSize = c.version, uint32(c.maxPacket)
		encode(&c.out.control, pk)
		c.flush()
	}
}

func (c *conn) openOutbound(connack *packets.Packet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.out.flowing = true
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
}

func (c *conn) flush() {
	if !c.out.writing {
		c.out.writing = true
		go c.write()
	}
}
