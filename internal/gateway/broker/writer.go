package broker

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
)

// copyBelow is the size from which a payload is written from where it is. A copy saves a
// system call, but each slow client of a broadcast would hold its own.
const copyBelow = 16 << 10

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func (c *conn) write() {
	defer c.stopOnPanic(nil)
	buffer, _ := buffers.Get().(*bytes.Buffer)
	defer buffers.Put(buffer)
	var parcels []*parcel
	for {
		buffer.Reset()
		if parcels = c.take(buffer, parcels[:0]); buffer.Len() == 0 && len(parcels) == 0 {
			return
		}
		if err := c.writeParcels(buffer, parcels); err != nil {
			c.closeOutbound(nil)
			if errors.Is(err, os.ErrDeadlineExceeded) { // otherwise the reader will find out, after what it has yet to read
				c.stop(fmt.Errorf("%w: it has stopped reading", packets.ErrQuotaExceeded))
			}
		}
	}
}

// writeParcels writes what is in buffer, and then the parcels.
func (c *conn) writeParcels(buffer *bytes.Buffer, parcels []*parcel) error {
	now := time.Now().Unix()
	for _, p := range parcels {
		if payload := c.encodeParcel(buffer, p, now); payload != nil {
			if err := c.writeOut(buffer.Next(buffer.Len())); err != nil {
				return err
			}
			if err := c.writeOut(payload); err != nil {
				return err
			}
		}
		p.Message = nil // it is never resent on this connection, so it need not wait for the acknowledgement
	}
	return c.writeOut(buffer.Bytes())
}

// writeOut gives each piece its own time, so that a slow link will do.
func (c *conn) writeOut(data []byte) error {
	for piece := range slices.Chunk(data, writeSize) {
		if err := c.socket.SetWriteDeadline(time.Now().Add(writeWithin)); err != nil {
			return err
		}
		n, err := c.socket.Write(piece)
		if c.metrics.sentBytes.Add(float64(n)); err != nil {
			return err
		}
	}
	return nil
}

// take moves the control packets to buffer, and returns the parcels that may go
// now. If there is neither, the writer's work is over.
func (c *conn) take(buffer *bytes.Buffer, parcels []*parcel) []*parcel {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.changed.Broadcast()
	_, _ = c.out.control.WriteTo(buffer) // memory to memory
	size := 0
	for _, q := range []*sendQueue{&c.out.stored, &c.out.live} {
		held := !c.out.flowing || q == &c.out.live && c.out.replay.holds()
		for !held && size < writeSize && len(q.parcels) > 0 && c.launch(q.parcels[0]) {
			parcels = append(parcels, q.parcels[0])
			size += q.pop()
		}
	}
	c.scheduleFetch()
	c.out.writing = buffer.Len() > 0 || len(parcels) > 0
	return parcels
}

// encodeParcel returns the payload if that is to be written after buffer, and not copied
// into it. It settles by itself a parcel that the client is not to get.
func (c *conn) encodeParcel(buffer *bytes.Buffer, p *parcel, now int64) (payload []byte) {
	if p.Released {
		encode(buffer, &packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Pubrel}, PacketID: p.id, ProtocolVersion: c.version})
		return nil
	}
	start := buffer.Len()
	pk := toPacket(&p.Delivery, now)
	pk.ProtocolVersion, pk.PacketID, pk.FixedHeader.Dup = c.version, p.id, p.dup
	if len(pk.Payload) < copyBelow {
		encode(buffer, &pk)
	} else {
		payload = pk.Payload
		encodeWithoutPayload(buffer, &pk)
	}
	// An exchange of QoS 2 that may have begun is finished, or the client would hold its id for ever.
	expired := p.Message.Expires != 0 && p.Message.Expires < now && (!p.dup || p.QoS < 2)
	if expired || buffer.Len()-start+len(payload) > c.maxPacket {
		buffer.Truncate(start)
		c.settle(p)
		return nil
	}
	return payload
}
