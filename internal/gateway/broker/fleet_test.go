package broker_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/gateway/access"
	"github.com/troupe-run/troupe/internal/gateway/broker"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// large is stored once for several sessions, and written to a socket without a copy.
var large = strings.Repeat("large ", 4000)

func awaitShared(t *testing.T, c harness.Client, count int) {
	t.Helper()
	harness.Eventually(t, fmt.Sprint(count, " messages are shared"), func() bool {
		return strings.Contains(c.Do(http.MethodGet, "/metrics", "").Body, fmt.Sprintf("\ntroupe_bus_shared_messages %d\n", count))
	})
}

func TestEachSessionGetsASharedMessageAsItsOwn(t *testing.T) {
	n := start(t, "")
	exact := dial(t, n.Client, session("exact"))
	exact.trySubscribe(packets.Subscription{Filter: "#", Qos: 2, Identifier: 7, RetainAsPublished: true})
	dial(t, n.Client, session("old"), v311).subscribe(1, "a").leave()
	narrow := dial(t, n.Client, session("narrow"), maxPacket(uint32(len(large)))).subscribe(1, "a")
	publisher := dial(t, n.Client)
	publisher.publish("a", "before", 2)
	exact.expect("a before")
	publisher.publish("a", large, 2, retained, replyTo("back", "c"))
	unacknowledged := exact.peek()
	exact.drop()
	publisher.publish("a", "after", 2)
	narrow.expect("a before", "a after")
	narrow.leave()
	n.Restart()
	awaitShared(t, n.Client, 1)

	exact = dial(t, n.Client, session("exact"), window(1))
	pk := exact.receive()
	harness.Equal(t, text(pk), "a "+large)
	h, p := pk.FixedHeader, pk.Properties
	harness.Equal(t, fmt.Sprintln(h.Qos, h.Dup, h.Retain, pk.PacketID, p.SubscriptionIdentifier, p.ResponseTopic), fmt.Sprintln(2, true, true, unacknowledged.PacketID, []int{7}, "back"))
	exact.expect("a after")
	old := dial(t, n.Client, session("old"), v311)
	old.expect("a before")
	pk = old.receive()
	harness.Equal(t, text(pk), "a "+large)
	harness.Equal(t, fmt.Sprintln(pk.FixedHeader.Qos, pk.FixedHeader.Dup, pk.FixedHeader.Retain), fmt.Sprintln(1, false, false))
	old.expect("a after")
	awaitShared(t, n.Client, 0)
}

func TestASharedMessageCountsInEachQueueAndEndsWithTheLast(t *testing.T) {
	n := start(t, "limits: {session_bytes: 60KiB}") // two large ones, in base64
	ids := []string{"reads", "starts clean", "ends"}
	for _, id := range ids {
		dial(t, n.Client, session(id)).subscribe(1, "a").leave()
	}
	publisher := dial(t, n.Client)
	for i := range 3 {
		publisher.publish("a", fmt.Sprint(i, large), 1)
	}
	harness.Equal(t, dropped(n.Client), "3")
	harness.Equal(t, strings.Count(n.Log.String(), "queue is full"), 1)

	dial(t, n.Client, clientID("starts clean"), expiry(60)).quiet(n.Client)
	ends := dial(t, n.Client, session("ends"))
	ends.peek()
	ends.peek()
	ends.leave(expiry(0))
	awaitShared(t, n.Client, 2)
	reads := dial(t, n.Client, session("reads"))
	reads.expect("a 0" + large)
	awaitShared(t, n.Client, 1)
	reads.expect("a 1" + large)
	awaitShared(t, n.Client, 0)
}

func TestAktorsAndASessionShareAnEvent(t *testing.T) {
	n := start(t, "")
	aktors := []string{"one", "other"}
	for _, id := range aktors {
		n.Call("service/environ", "aktor_start", fmt.Sprintf(`{"id": %q, "code": %q}`, id,
			`let got; aktor.onEvent("report", e => { got = JSON.stringify(e).split("large").length - 1 }); aktor.onRequest("show", () => ({got}))`))
	}
	dial(t, n.Client, session("away")).subscribe(1, "$events/report").leave()
	dial(t, n.Client).publish("system/:event/report", fmt.Sprintf(`{"params": {"text": %q}}`, large), 1)
	for _, id := range aktors {
		harness.Eventually(t, id+" has it", func() bool { return n.Call(id, "show", "").Get("got") == "4000" })
	}
	awaitShared(t, n.Client, 1)
	pk := dial(t, n.Client, session("away")).receive()
	harness.Equal(t, pk.TopicName+field(pk, "params", "text"), fmt.Sprintf("$events/report%q", large))
	awaitShared(t, n.Client, 0)
}

// bareBroker returns a broker without a port, and its node.
func bareBroker(t *testing.T, config broker.Config) (*broker.Broker, *cluster.Node) {
	t.Helper()
	t.Parallel()
	node, err := cluster.Open(cluster.Config{Dir: t.TempDir()})
	harness.Check(t, err)
	t.Cleanup(func() { harness.Check(t, node.Close(context.Background())) })
	tokens, err := access.New(node, harness.Token, cluster.System)
	harness.Check(t, err)
	config.MaxMessage = 1 << 20
	b, err := broker.New(node, tokens, config, zap.NewNop())
	harness.Check(t, err)
	t.Cleanup(b.Close)
	harness.Check(t, node.Start())
	harness.Eventually(t, "the node is ready", func() bool { return node.Ready() == nil })
	return b, node
}

// watchedSocket notes what the broker does with it.
type watchedSocket struct {
	net.Conn
	payload  atomic.Pointer[byte] // the start of the last large write
	timeouts atomic.Int64
}

func (s *watchedSocket) Write(p []byte) (int, error) {
	if len(p) >= len(large) {
		s.payload.Store(&p[0])
	}
	return s.Conn.Write(p)
}

func (s *watchedSocket) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		s.timeouts.Add(1)
	}
	return n, err
}

func watchedPipe(t *testing.T) (client net.Conn, server *watchedSocket) {
	client, other := net.Pipe()
	t.Cleanup(func() { client.Close() })
	harness.Check(t, client.SetDeadline(time.Now().Add(harness.Patience)))
	return client, &watchedSocket{Conn: other}
}

func greet(t *testing.T, b *broker.Broker, client, server net.Conn, options ...option) *wire {
	go b.ServeConn(server, nil)
	w := newWire(t, client)
	w.send(packets.Connect, append([]option{identity(harness.Client{})}, options...)...)
	w.await(packets.Connack, 0)
	return w
}

func TestConnectionsSendOneCopyOfASharedMessage(t *testing.T) {
	b, node := bareBroker(t, broker.Config{})
	sockets := make(map[*wire]*watchedSocket)
	for i := range 20 {
		client, server := watchedPipe(t)
		sockets[greet(t, b, client, server, session(fmt.Sprint(i))).subscribe(1, "a")] = server
	}
	node.Offer(&cluster.Message{Topic: "a", Payload: []byte(large), QoS: 1}, func(error) {})
	for w := range sockets { // each has the message in hand before any is done with it
		_, err := w.reader.Peek(1)
		harness.Check(t, err)
	}
	copies := make(map[*byte]bool)
	for w, socket := range sockets {
		w.expect("a " + large)
		copies[socket.payload.Load()] = true
	}
	harness.Equal(t, len(copies), 1)
	harness.Equal(t, copies[nil], false)
}

func TestABusyConnectionGoesOnAfterASilence(t *testing.T) {
	b, _ := bareBroker(t, broker.Config{})
	public, private, err := ed25519.GenerateKey(nil)
	harness.Check(t, err)
	certificate, err := x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), public, private)
	harness.Check(t, err)
	client, server := watchedPipe(t)
	// TLS is the transport that a read which times out could break.
	w := greet(t, b, tls.Client(client, &tls.Config{InsecureSkipVerify: true}), //nolint:gosec // the other end is this test's
		tls.Server(server, &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}}, SessionTicketsDisabled: true}))
	w.subscribe(1, "a")
	// A burst is repeated in case the machine was too slow for it to count as busy.
	var lastBurst time.Time
	harness.Eventually(t, "the connection has been busy, and then quiet", func() bool {
		if time.Since(lastBurst) > 2*time.Second {
			for range 20 {
				w.ping()
			}
			lastBurst = time.Now()
		}
		return server.timeouts.Load() > 0
	})
	w.post("a", large, 0)
	w.expect("a " + large)
}

func TestExpiryLeavesNoMessageOfASessionBehind(t *testing.T) {
	b, node := bareBroker(t, broker.Config{SessionExpiry: 200 * time.Millisecond})
	inboxes := queue.InboxesOf(node.Actors())
	client, server := watchedPipe(t)
	w := greet(t, b, client, server, session("expires"))
	// The second session was discarded after a publisher had found its route.
	var batch cluster.Batch
	shared := inboxes.Share(&batch, []byte(`{"topic": "a", "payload": ""}`))
	for _, id := range []string{"expires", "is gone"} {
		inboxes.PushShared(&batch, broker.SessionKey("anonymous", true, id), shared, []byte(`{"qos": 1}`))
	}
	harness.Check(t, node.Write(t.Context(), &batch))
	harness.Equal(t, text(w.peek()), "a ")
	harness.Eventually(t, "the inbox without a session is cleared", func() bool { return inboxes.Total() == 1 })
	w.leave()
	harness.Eventually(t, "nothing is left", func() bool { return inboxes.Total()+inboxes.SharedCount() == 0 })
}
