package broker

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/gateway/access"
	"github.com/troupe-run/troupe/internal/kit/small"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// conn is one client's connection. One goroutine at a time reads it. Another is started
// to write only while there is such work.
type conn struct {
	*Broker
	socket  net.Conn
	input   input
	onClose func() // called last, once the socket is closed
	ending  ending
	// lingering ends a while after the connection, so that no publish is left half done.
	lingering context.Context
	giveUp    context.CancelFunc
	gone      chan struct{} // closed when another connection may have the session
	// unwatchBroker undoes that the connection ends with the broker.
	unwatchBroker func() bool

	// These are set by connect.
	id        string // of this connection, in the whole cluster
	key       string // of its session
	clientID  string
	pass      *access.Pass
	version   byte
	bridge    bool // it is another broker
	terse     bool // it wants no reason strings in acknowledgements
	keepalive time.Duration
	maxPacket int
	listener  *cluster.Listener
	session   *session // nil if it ends with the connection
	will      atomic.Pointer[will]

	filters small.Map[string, cluster.Filter] // the reader's

	mu      sync.Mutex
	changed sync.Cond // there is more room, or the connection is ending
	in      inbound
	out     outbound
	paced   int // its writes that wait in the pacer
}

func newConn(b *Broker, socket net.Conn, onClose func()) *conn {
	c := &conn{Broker: b, socket: socket, onClose: onClose, gone: make(chan struct{})}
	c.input.until, c.changed.L = time.Now().Add(connectWithin), &c.mu
	c.lingering, c.giveUp = context.WithCancel(context.Background())
	c.unwatchBroker = context.AfterFunc(b.ctx, func() { c.stop(context.Cause(b.ctx)) })
	return c
}

// admit reports whether the client has connected.
func (c *conn) admit(needsToken error) bool {
	defer c.stopOnPanic(nil)
	c.takeBuffers()
	if err := c.connect(needsToken); err != nil {
		c.metrics.refused.Inc()
		c.refuse(err)
		return false
	}
	c.metrics.accepted.Inc()
	return true
}

// carryOn decides what follows once packets are no longer read, for a reason.
func (c *conn) carryOn(reason error) {
	if errors.Is(reason, errIdle) {
		c.returnBuffers()
		go c.idle()
		return
	}
	defer c.release()
	defer c.stopOnPanic(nil)
	c.finish(reason)
}

func (c *conn) idle() {
	err := c.awaitInput()
	if err == nil {
		c.takeBuffers()
		err = c.readPackets()
	}
	c.carryOn(err)
}

// release frees all that the connection has.
func (c *conn) release() {
	c.unlist(c) // finish has done that, unless it has panicked
	c.unwatchBroker()
	c.returnBuffers()
	c.leave()
	_ = c.socket.Close() // nothing is left to say on it
	c.onClose()
}

// connectionKind is what the panics of connections are counted under.
const connectionKind = "mqtt_connection"

// stopOnPanic is deferred by each goroutine of a connection. It logs and counts a panic,
// and ends the connection. The reason is also put in result, unless that is nil.
func (c *conn) stopOnPanic(result *error) {
	if reason := recover(); reason != nil {
		c.crashed(reason, result)
	}
}

// crashed is apart from stopOnPanic, so that an idle connection's stack needs no room for it.
func (c *conn) crashed(reason any, result *error) {
	c.logger().Error("an MQTT connection crashed", zap.Any("reason", reason), zap.Stack("stack"))
	supervise.Of(c.node.Actors()).Note(connectionKind, "mqtt/connections", supervise.Faults{Restarts: 1, LastError: fmt.Sprint(reason)})
	c.stop(packets.ErrUnspecifiedError)
	if result != nil {
		*result = packets.ErrUnspecifiedError
	}
}

// errGoodbye is a client's own DISCONNECT.
var errGoodbye = errors.New("the client has disconnected")

// readPackets returns why the connection ends, or errIdle.
func (c *conn) readPackets() (err error) {
	defer c.stopOnPanic(&err)
	pk := &c.input.packet
	for err == nil {
		if err = c.awaitRoom(); err != nil {
			break
		}
		if err = c.awaitPacket(); err != nil {
			break
		}
		if err = readPacket(c.input.reader, c.version, c.MaxMessage, pk); err != nil {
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
	if p := &pk.Properties; p.SessionExpiryIntervalFlag {
		switch kept := c.session != nil && c.session.expiry > 0; {
		case kept:
			c.session.expiry = c.capExpiry(p.SessionExpiryInterval)
		case p.SessionExpiryInterval > 0:
			return packets.ErrProtocolViolationZeroNonZeroExpiry
		}
	}
	w := c.will.Swap(nil)
	if w != nil && pk.ReasonCode != packets.CodeDisconnect.Code {
		if c.session != nil {
			w.delay = min(w.delay, c.session.expiry)
		}
		c.will.Store(w)
	}
	return errGoodbye
}

func (c *conn) logger() *zap.Logger {
	return c.log.With(zap.String("client", c.clientID), zap.Stringer("from", c.socket.RemoteAddr()))
}
