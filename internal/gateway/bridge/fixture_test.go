package bridge_test

import (
	"encoding/json"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// settings is a configuration with one bridge, called far.
func settings(to harness.Client, more string) string {
	return fmt.Sprintf("bridges: [{name: far, url: %q, user: %q, password: %q, %s}]\n", to.Broker, to.ID, to.Token, more)
}

// bridged starts a node, and waits until its bridge is connected.
func bridged(t *testing.T, to harness.Client, more string) *harness.Node {
	t.Helper()
	n := harness.Start(t, settings(to, more))
	awaitState(t, n.Client, "connected")
	return n
}

func reconfigure(t testing.TB, n *harness.Node, settings string) {
	t.Helper()
	n.Config.Bridges = nil
	harness.Check(t, n.Config.Load(harness.WriteFile(t, "troupe.yaml", settings)))
	n.Restart()
}

type status struct {
	State, Node                               string
	Backlog, Dropped, Received, Sent, Refused int
	LastError                                 string `json:"last_error"`
}

func statusOf(c harness.Client) (s status) {
	_ = json.Unmarshal([]byte(c.Try("service/bridges", "status", "").Get("bridges", "0")), &s) // or it stays empty
	return s
}

func await(t testing.TB, c harness.Client, what string, holds func(status) bool) (s status) {
	t.Helper()
	defer func() {
		if t.Failed() {
			t.Logf("the status: %+v", s)
		}
	}()
	harness.Eventually(t, what, func() bool {
		s = statusOf(c)
		return holds(s)
	})
	return s
}

func awaitState(t testing.TB, c harness.Client, state string) status {
	t.Helper()
	return await(t, c, "the bridge is "+state, func(s status) bool { return s.State == state })
}

func awaitError(t *testing.T, c harness.Client, text string) {
	t.Helper()
	await(t, c, "the bridge reports "+text, func(s status) bool { return strings.Contains(s.LastError, text) })
}

func retain(t *testing.T, m *harness.MQTT, topic, payload string) {
	t.Helper()
	harness.Check(t, harness.Wait(m.Publish(topic, 1, true, payload)))
}

// scripted is a broker whose every packet is the test's.
type scripted struct {
	t        *testing.T
	listener net.Listener
	conn     net.Conn
}

// script starts a node with a bridge to a scripted broker.
func script(t *testing.T, more, others string) (*scripted, *harness.Node) {
	t.Helper()
	s := newScripted(t)
	return s, harness.Start(t, settings(harness.Client{Broker: s.url()}, "back: {}, "+more)+others)
}

func newScripted(t *testing.T) *scripted {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	harness.Check(t, err)
	t.Cleanup(func() { listener.Close() })
	return &scripted{t: t, listener: listener}
}

func (s *scripted) url() string { return "mqtt://" + s.listener.Addr().String() }

// accept lets the bridge in, and grants its subscriptions.
func (s *scripted) accept(subscriptions int, offers packets.Properties) {
	s.t.Helper()
	if s.conn != nil {
		s.conn.Close()
	}
	defer time.AfterFunc(harness.Patience, func() { s.listener.Close() }).Stop()
	conn, err := s.listener.Accept()
	harness.Check(s.t, err)
	s.conn = conn
	s.t.Cleanup(func() { conn.Close() })
	harness.Check(s.t, s.conn.SetDeadline(time.Now().Add(harness.Patience)))
	expect[*packets.Connect](s)
	s.send(&packets.Connack{SessionPresent: true, Properties: &offers})
	for range subscriptions {
		s.send(&packets.Suback{PacketID: expect[*packets.Subscribe](s).PacketID, Reasons: []byte{1}, Properties: new(packets.Properties)})
	}
}

func (s *scripted) send(p packets.Packet) {
	s.t.Helper()
	_, err := p.WriteTo(s.conn)
	harness.Check(s.t, err)
}

// expect returns the next packet that is no ping.
func expect[P packets.Packet](s *scripted) P {
	s.t.Helper()
	for {
		read, err := packets.ReadPacket(s.conn)
		harness.Check(s.t, err)
		if p, ok := read.Content.(P); ok {
			return p
		} else if read.Type != packets.PINGREQ {
			s.t.Fatalf("got %v, want a %T", read, p)
		}
	}
}
