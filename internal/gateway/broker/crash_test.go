package broker_test

import (
	"context"
	"net"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/gateway/access"
	"github.com/troupe-run/troupe/internal/gateway/broker"
	"github.com/troupe-run/troupe/internal/kit/supervise"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestSessionsExpireAfterACrashOfTheExpiry(t *testing.T) {
	n := start(t, "limits: {session_expiry: 1s, session_messages: 50}")
	dial(t, n.Client, session("gone"), v311).subscribe(1, "a").leave()
	present, publisher := dial(t, n.Client, session("present")).subscribe(1, "b"), dial(t, n.Client)
	for i := range 50 {
		publisher.publish("a", "fills the queue", 1)
		publisher.publish("b", strconv.Itoa(i), 1)
		if i%20 == 0 {
			n.Crash("session_expiry", "mqtt/expiry", supervise.Services)
		}
		present.expect("b " + strconv.Itoa(i))
	}
	harness.Eventually(t, "no queue overflows", func() bool {
		before := dropped(n.Client)
		publisher.publish("a", "", 1)
		return dropped(n.Client) == before
	})
	publisher.publish("b", "last", 1)
	present.expect("b last")
	harness.Equal(t, n.Restarts(), "session_expiry 3")
}

// faultySocket panics once, at the end of the next read or write, after it has been told to.
type faultySocket struct {
	net.Conn
	inRead, inWrite atomic.Bool
}

func (s *faultySocket) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
	if s.inRead.Swap(false) {
		panic("on purpose")
	}
	return n, err
}

func (s *faultySocket) Write(p []byte) (int, error) {
	if s.inWrite.Swap(false) {
		panic("on purpose")
	}
	return s.Conn.Write(p)
}

func TestAPanicEndsOnlyItsConnection(t *testing.T) {
	t.Parallel()
	node, err := cluster.Open(cluster.Config{Dir: t.TempDir()})
	harness.Check(t, err)
	t.Cleanup(func() { harness.Check(t, node.Close(context.Background())) })
	tokens, err := access.New(node, harness.Token, cluster.Device)
	harness.Check(t, err)
	b, err := broker.New(node, tokens, broker.Config{MaxMessage: 1024}, zap.NewNop())
	harness.Check(t, err)
	t.Cleanup(b.Close)
	harness.Check(t, node.Start())
	harness.Eventually(t, "the node is ready", func() bool { return node.Ready() == nil })
	connect := func(id string) (*wire, *faultySocket) {
		client, server := net.Pipe()
		socket := &faultySocket{Conn: server}
		go b.ServeConn(socket, nil)
		harness.Check(t, client.SetDeadline(time.Now().Add(harness.Patience)))
		w := newWire(t, client)
		w.send(packets.Connect, identity(harness.Client{}), clientID(id))
		w.await(packets.Connack, 0)
		return w, socket
	}

	sibling, _ := connect("sibling")
	w, socket := connect("faulty")
	socket.inRead.Store(true)
	w.send(packets.Pingreq)
	w.dismissed(packets.ErrUnspecifiedError)

	w, socket = connect("faulty")
	socket.inWrite.Store(true)
	w.send(packets.Pingreq)
	w.awaitEnd()

	w, _ = connect("faulty")
	w.ping()
	sibling.ping()
	harness.Equal(t, supervise.Of(node.Actors()).FaultsByKind()["mqtt_connection"].Restarts, 2)
}
