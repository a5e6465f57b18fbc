package broker

import (
	"bufio"
	"errors"
	"os"
	"sync"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
)

// Most connections are idle most of the time. One that is gives its buffer back and waits
// in a new goroutine, because handling a packet grows a stack to many times the size that
// waiting needs. That costs some microseconds for each packet, so a busy connection keeps both.

const (
	readSize = 4096
	// A connection is busy once it has waited for input busyFrom times within quietAfter,
	// and idle again once it has sent nothing for that long. No keepalive runs out sooner.
	busyFrom   = 8
	quietAfter = time.Second
)

// errIdle says that the reading of a connection goes on in another goroutine.
var errIdle = errors.New("the connection is idle")

// readBuffers is what a connection needs only while it reads packets.
type readBuffers struct {
	reader *bufio.Reader
	packet packets.Packet
}

var spareReadBuffers = sync.Pool{New: func() any { return &readBuffers{reader: bufio.NewReaderSize(nil, readSize)} }}

// input belongs to the goroutine that reads the connection.
type input struct {
	*readBuffers // nil while the connection is idle

	// first takes what ends the idleness, and unread is the part that the reader has yet to get.
	first  [96]byte
	unread []byte
	// until, unless it is zero, is the deadline of a read in place of the keepalive.
	until time.Time
	// waits counts the waits for input since a time.
	waits int
	since time.Time
}

func (c *conn) takeBuffers() {
	c.input.readBuffers, _ = spareReadBuffers.Get().(*readBuffers)
	c.input.reader.Reset(c)
}

func (c *conn) returnBuffers() {
	if b := c.input.readBuffers; b != nil {
		b.reader.Reset(nil)
		b.packet, c.input.readBuffers = packets.Packet{}, nil
		spareReadBuffers.Put(b)
	}
}

// Read is for the connection's reader. Any byte is a sign of life, so that a large message
// may come over a slow link.
func (c *conn) Read(p []byte) (int, error) {
	in := &c.input
	if len(in.unread) > 0 {
		n := copy(p, in.unread)
		in.unread = in.unread[n:]
		return n, nil
	}
	if in.until.IsZero() {
		c.keepAliveFrom(time.Now())
	} else {
		_ = c.socket.SetReadDeadline(in.until) // fails only if the read will
	}
	return c.readSocket(p)
}

func (c *conn) keepAliveFrom(silence time.Time) {
	var deadline time.Time
	if c.keepalive > 0 {
		deadline = silence.Add(c.keepalive + c.keepalive/2)
	}
	_ = c.socket.SetReadDeadline(deadline) // fails only if the read will
}

// readSocket fails with the reason why the connection ends.
func (c *conn) readSocket(p []byte) (n int, err error) {
	if c.ended() == nil { // or the last deadline may have replaced the one of stop
		n, err = c.socket.Read(p)
	}
	switch {
	case c.ended() != nil:
		return 0, c.ended()
	case errors.Is(err, os.ErrDeadlineExceeded):
		return n, errSilent
	}
	return n, err
}

var errSilent error = packets.ErrKeepAliveTimeout

// awaitPacket returns nil once the next packet has begun, or errIdle if that may take long.
func (c *conn) awaitPacket() error {
	in := &c.input
	if in.reader.Buffered() > 0 || len(in.unread) > 0 {
		return nil
	}
	now := time.Now()
	if in.waits++; in.waits < busyFrom && now.Sub(in.since) > quietAfter {
		in.waits, in.since = 1, now
	}
	if in.waits >= busyFrom {
		in.waits, in.until = busyFrom, now.Add(quietAfter)
		_, err := in.reader.Peek(1)
		if in.until = (time.Time{}); !errors.Is(err, errSilent) {
			return err
		}
		in.waits = 0
	}
	c.keepAliveFrom(now)
	return errIdle
}

// awaitInput is all that an idle connection does. It must stay within the smallest stack.
func (c *conn) awaitInput() (err error) {
	defer c.stopOnPanic(&err)
	n, err := c.readSocket(c.input.first[:])
	if c.input.unread = c.input.first[:n]; n > 0 {
		return nil // an error that came with the bytes comes again
	}
	return err
}
