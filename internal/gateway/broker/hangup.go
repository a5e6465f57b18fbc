package broker

import (
	"errors"
	"io"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"go.uber.org/zap"
)

// How long a connection that ends may take to finish its work, and then its
// client to read the last packets.
const (
	lingerFor  = 5 * time.Second
	lastWithin = time.Second
)

// finish waits for the publishes under way even if the client is gone, so that
// a successor finds them recorded and does not take a resent one for new.
func (c *conn) finish(reason error) {
	c.stop(reason)
	code, ours := errors.AsType[packets.Code](reason)
	closing := code == packets.ErrServerShuttingDown
	if ours && !closing {
		c.logger().Info("an MQTT client was disconnected", zap.String("reason", reason.Error()))
	}
	if closing { // the client is still there, and may be owed responses
		c.awaitWithin(lingerFor, func() bool { return c.in.open == 0 })
		c.awaitWithin(lastWithin, func() bool { return !c.out.writing })
	}
	c.listener.Close()
	c.executeWill(c.patiently(c.lingering))
	c.awaitWithin(lingerFor, func() bool { return c.in.open == 0 })
	c.rememberOwed()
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
	c.hangUp(ours)
}

// refuse answers a CONNECT that failed.
func (c *conn) refuse(reason error) {
	c.stop(reason)
	c.unlist(c)
	close(c.gone)
	if errors.Is(reason, io.EOF) { // a probe of the port
		return
	}
	c.logger().Warn("an MQTT client was refused", zap.String("reason", reason.Error()))
	pk := withReason(packets.Connack, 0, reason)
	if pk.ReasonCode = connackCode(reason); c.version != version5 {
		pk.ReasonCode = oldConnackCodes[pk.ReasonCode]
	}
	if c.version != 0 && pk.ReasonCode != 0 {
		c.closeOutbound(pk)
		c.hangUp(true)
	}
}

// connackCode keeps to the codes that a CONNACK may have. Whatever is not the
// client's fault is an unavailable server, so that it tries again.
func connackCode(reason error) byte {
	switch code := codeOf(reason).Code; code {
	case packets.ErrMalformedPacket.Code, packets.ErrProtocolViolation.Code, packets.ErrUnsupportedProtocolVersion.Code,
		packets.ErrClientIdentifierNotValid.Code, packets.ErrNotAuthorized.Code, packets.ErrBadAuthenticationMethod.Code:
		return code
	default:
		return packets.ErrServerUnavailable.Code
	}
}

// oldConnackCodes has no code for a broken CONNECT, which gets no answer before version 5.
var oldConnackCodes = map[byte]byte{
	packets.ErrUnsupportedProtocolVersion.Code: packets.Err3UnsupportedProtocolVersion.Code,
	packets.ErrClientIdentifierNotValid.Code:   packets.Err3ClientIdentifierNotValid.Code,
	packets.ErrServerUnavailable.Code:          packets.Err3ServerUnavailable.Code,
	packets.ErrNotAuthorized.Code:              packets.Err3NotAuthorized.Code,
}

// hangUp lets the last packets out. A client that is still sending is left to
// close first: closing a socket with unread data resets the connection, and the
// client would lose the acknowledgements and the reason that it has yet to read.
func (c *conn) hangUp(stillThere bool) {
	c.awaitWithin(lastWithin, func() bool { return !c.out.writing })
	socket, ok := c.socket.(interface{ CloseWrite() error })
	if !ok || !stillThere {
		return
	}
	c.awaitWithin(lastWithin, func() bool { return c.ending.interrupted })
	defer time.AfterFunc(lastWithin, func() { _ = c.socket.Close() }).Stop()
	if socket.CloseWrite() == nil && c.socket.SetReadDeadline(time.Time{}) == nil {
		_, _ = io.Copy(io.Discard, c.socket) // any end will do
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
