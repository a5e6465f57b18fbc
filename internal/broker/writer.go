package broker

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
)

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func (c *conn) write() {
	buffer, _ := buffers.Get().(*bytes.Buffer)
	defer buffers.Put(buffer)
	var parcels []*parcel
	for {
		buffer.Reset()
		if parcels = c.take(buffer, parcels[:0]); buffer.Len() == 0 && len(parcels) == 0 {
			return
		}
		now := time.Now()
		for _, p := range parcels {
			c.encodeParcel(buffer, p, now.Unix())
		}
		err := c.socket.SetWriteDeadline(now.Add(writeWithin))
		if err == nil {
			_, err = c.socket.Write(buffer.Bytes())
		}
		if err != nil {
			c.closeOutbound(nil)
			if errors.Is(err, os.ErrDeadlineExceeded) { // otherwise the reader will find out, after what it has yet to read
				c.stop(fmt.Errorf("%w: it has stopped reading", packets.ErrQuotaExceeded))
			}
		}
	}
}

// take moves the control packets to buffer, and returns the parcels that may go
// now. If there is neither, the writer's work is over.
func (c *conn) take(buffer *bytes.Buffer, parcels []*parcel) []*parcel {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.changed.Broadcast()
	_, _ = c.out.control.WriteTo(buffer) // memory to memory
	size := 0
	for _, q := range []*queue{&c.out.stored, &c.out.live} {
		held := !c.out.flowing || q == &c.out.live && c.out.replay.holdsLive()
		for !held && size < writeSize && len(q.parcels) > 0 && c.launch(q.parcels[0]) {
			parcels, size = append(parcels, q.parcels[0]), size+q.parcels[0].size()
			q.pop()
		}
	}
	c.out.writing = buffer.Len() > 0 || len(parcels) > 0
	return parcels
}

// launch gives a parcel its packet id, if the client has room for it.
func (c *conn) launch(p *parcel) bool {
	o := &c.out
	if p.QoS == 0 {
		return true
	}
	if len(o.inFlight) >= o.window || o.inFlight[p.id] != nil {
		return false
	}
	for p.id == 0 {
		if o.lastID++; o.inFlight[o.lastID|firstLiveID] == nil {
			p.id = o.lastID | firstLiveID
		}
	}
	if o.inFlight == nil {
		o.inFlight = make(map[uint16]*parcel)
	}
	if o.inFlight[p.id] = p; p.name != "" {
		c.session.sent = max(c.session.sent, p.name)
	}
	return true
}

// encodeParcel settles by itself a parcel that the client is not to get.
func (c *conn) encodeParcel(buffer *bytes.Buffer, p *parcel, now int64) {
	if p.Released {
		encode(buffer, &packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Pubrel}, PacketID: p.id, ProtocolVersion: c.version})
		return
	}
	start := buffer.Len()
	pk := toPacket(&p.Delivery, now)
	pk.ProtocolVersion, pk.PacketID, pk.FixedHeader.Dup = c.version, p.id, p.dup
	encode(buffer, &pk)
	if expired := p.Message.Expires != 0 && p.Message.Expires < now; expired || buffer.Len()-start > c.maxPacket {
		buffer.Truncate(start)
		c.settle(p)
	}
}

// acknowledged takes a PUBACK, PUBREC or PUBCOMP.
func (c *conn) acknowledged(pk *packets.Packet) {
	c.mu.Lock()
	p := c.out.inFlight[pk.PacketID]
	c.mu.Unlock()
	id := pk.PacketID
	switch received := pk.FixedHeader.Type == packets.Pubrec && pk.ReasonCode < packets.ErrUnspecifiedError.Code; {
	case received && p != nil && p.name != "":
		c.session.release(c, p, func() { c.send(withReason(packets.Pubrel, id, nil)) })
	case received:
		c.send(withReason(packets.Pubrel, id, nil))
	case p != nil:
		c.settle(p)
	}
}

// settle frees a parcel's packet id. At QoS 2 that waits until the inbox has
// forgotten it, lest its PUBREL be sent again for another message.
func (c *conn) settle(p *parcel) {
	free := func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.out.inFlight[p.id] == p {
			delete(c.out.inFlight, p.id)
		}
		if len(c.out.stored.parcels)+len(c.out.live.parcels) > 0 {
			c.flush()
		}
	}
	switch {
	case p.name == "":
		free()
	case p.QoS == 2:
		c.session.remove(c, p.name, free)
	default:
		c.session.remove(c, p.name, func() {})
		free()
	}
}
