package broker

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/access"
)

// conn is one client's connection. One goroutine reads it. Others are started
// to write, and to fetch from the store, only while there is such work.
type conn struct {
	*Broker
	socket net.Conn
	reader *bufio.Reader
	ctx    context.Context
	cancel context.CancelCauseFunc
	gone   chan struct{} // closed when another connection may have the session

	// These are set by connect.
	id        string // of this connection, in the whole cluster
	key       string // of its session
	clientID  string
	pass      *access.Pass
	version   byte
	keepalive time.Duration
	maxPacket int
	listener  *cluster.Listener
	session   *session // nil if it ends with the connection
	will      atomic.Pointer[will]

	filters map[string]cluster.Filter // the reader's

	mu      sync.Mutex
	changed sync.Cond // there is more room, or the connection is ending
	in      inbound
	out     outbound
}

func newConn(b *Broker, socket net.Conn) *conn {
	c := &conn{Broker: b, socket: socket, reader: bufio.NewReaderSize(socket, 2048), gone: make(chan struct{})}
	c.changed.L = &c.mu
	c.ctx, c.cancel = context.WithCancelCause(b.ctx)
	context.AfterFunc(c.ctx, func() {
		_ = socket.SetReadDeadline(time.Now())
		c.mu.Lock()
		defer c.mu.Unlock()
		c.changed.Broadcast()
	})
	return c
}

// stop ends the connection from any goroutine. The first reason counts.
func (c *conn) stop(reason error) { c.cancel(reason) }

// read returns the reason for stopping, if that is what ended the read.
func (c *conn) read(within time.Duration, limit int, pk *packets.Packet) error {
	var deadline time.Time
	if within > 0 {
		deadline = time.Now().Add(within)
	}
	err := c.socket.SetReadDeadline(deadline)
	if err == nil && c.ctx.Err() == nil {
		err = readPacket(c.reader, c.version, limit, pk)
	}
	switch {
	case c.ctx.Err() != nil:
		return context.Cause(c.ctx)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return packets.ErrKeepAliveTimeout
	}
	return err
}

// errGoodbye is a client's own DISCONNECT.
var errGoodbye = errors.New("the client has disconnected")

// readPackets returns why the connection ends.
func (c *conn) readPackets() (err error) {
	pk := new(packets.Packet)
	for err == nil {
		c.awaitRoom()
		if err = c.read(c.keepalive+c.keepalive/2, c.MaxMessage, pk); err != nil {
			break
		}
		switch pk.FixedHeader.Type {
		case packets.Publish:
			err = c.publish(pk)
		case packets.Pubrel:
			c.released(pk.PacketID)
		case packets.Puback, packets.Pubrec, packets.Pubcomp:
			c.acknowledged(pk)
		case packets.Subscribe:
			err = c.subscribe(pk)
		case packets.Unsubscribe:
			err = c.unsubscribe(pk)
		case packets.Pingreq:
			c.send(withReason(packets.Pingresp, 0, nil))
		case packets.Disconnect:
			err = c.disconnect(pk)
		default:
			err = packets.ErrProtocolViolation
		}
	}
	return err
}

func (c *conn) disconnect(pk *packets.Packet) error {
	if pk.Properties.SessionExpiryIntervalFlag && c.session != nil {
		c.session.expiry = c.capExpiry(pk.Properties.SessionExpiryInterval)
	}
	if pk.ReasonCode == packets.CodeDisconnect.Code {
		c.will.Store(nil)
	}
	return errGoodbye
}

// lingerFor is how long a connection that ends may take to finish its work.
const lingerFor = 5 * time.Second

// finish waits for the publishes under way even if the client is gone, so that
// a successor finds them recorded and does not take a resent one for new.
func (c *conn) finish(reason error) {
	c.stop(reason)
	code, ours := errors.AsType[packets.Code](reason)
	if code == packets.ErrServerShuttingDown { // the client is still there, and may be owed responses
		c.awaitWithin(lingerFor, func() bool { return c.in.open == 0 && !c.out.writing })
	}
	c.listener.Close()
	c.sendWill(reason)
	c.awaitWithin(lingerFor, func() bool { return c.in.open == 0 })
	var last *packets.Packet
	if ours && c.version == version5 {
		last = withReason(packets.Disconnect, 0, reason)
	}
	c.closeOutbound(last)
	if c.session != nil {
		c.session.leave(c)
	}
	c.unlist(c)
	close(c.gone)
	c.awaitWithin(time.Second, func() bool { return !c.out.writing })

	if ours && code != packets.ErrServerShuttingDown {
		c.logger().Info("an MQTT client was disconnected", zap.String("reason", reason.Error()))
	}
}

// refuse answers a CONNECT that failed.
func (c *conn) refuse(reason error) {
	c.stop(reason)
	if c.listener != nil {
		c.listener.Close()
	}
	if c.pass != nil {
		c.unlist(c)
	}
	close(c.gone)
	if errors.Is(reason, io.EOF) { // a probe of the port
		return
	}
	c.logger().Warn("an MQTT client was refused", zap.String("reason", reason.Error()))
	if c.version == 0 {
		return
	}
	pk := withReason(packets.Connack, 0, reason)
	if !errors.As(reason, new(packets.Code)) && cluster.StatusOf(reason) != cluster.StatusUnauthorized {
		pk.ReasonCode = packets.ErrServerUnavailable.Code
	}
	if c.version != version5 {
		pk.ReasonCode = oldConnackCode(pk.ReasonCode)
	}
	c.closeOutbound(pk)
	c.awaitWithin(time.Second, func() bool { return !c.out.writing })
}

func oldConnackCode(code byte) byte {
	switch code {
	case packets.ErrNotAuthorized.Code:
		return packets.Err3NotAuthorized.Code
	case packets.ErrClientIdentifierNotValid.Code:
		return packets.Err3ClientIdentifierNotValid.Code
	case packets.ErrServerUnavailable.Code:
		return packets.Err3ServerUnavailable.Code
	default:
		return packets.Err3UnsupportedProtocolVersion.Code
	}
}

// awaitWithin waits for a condition on the fields under mu, but not for ever.
func (c *conn) awaitWithin(limit time.Duration, condition func() bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	late := false
	defer time.AfterFunc(limit, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		late = true
		c.changed.Broadcast()
	}).Stop()
	for !condition() && !late {
		c.changed.Wait()
	}
}

func (c *conn) logger() *zap.Logger {
	return c.log.With(zap.String("client", c.clientID), zap.Stringer("from", c.socket.RemoteAddr()))
}
