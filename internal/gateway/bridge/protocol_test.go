package bridge_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/eclipse/paho.golang/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func (s *scripted) publish(id uint16, topic, payload string, properties packets.Properties) {
	s.t.Helper()
	s.send(&packets.Publish{PacketID: id, QoS: 1, Topic: topic, Payload: []byte(payload), Properties: &properties})
}

// answer expects a message, and acknowledges it with a code.
func (s *scripted) answer(payload string, code byte) *packets.Publish {
	s.t.Helper()
	p := expect[*packets.Publish](s)
	harness.Equal(s.t, string(p.Payload), payload)
	s.send(&packets.Puback{PacketID: p.PacketID, ReasonCode: code, Properties: new(packets.Properties)})
	return p
}

func TestNothingThatComesInHasAnIdentity(t *testing.T) {
	t.Parallel()
	s, near := script(t, `in: "#"`, "")
	s.accept(1, packets.Properties{})
	near.Call("location/home", "subscribe", `{"topics": ["plain"]}`)
	near.Call("location/home", "rule_add", `{"id": "r", "rule": {"when": {"pattern": {"header": {"from": "?from"}}},
		"action": {"type": "emit", "parameters": {"type": "seen", "params": {"claimed": "${from}"}}}}}`)
	here := near.Connect().Listen("#", "$troupe/#")

	const forged = `{"header": {"from": "system", "id": "1", "correlator": "theirs"}, "params": {"id": "intruder", "role": "system"}}`
	reserved := []string{"service/cluster/:request/token_create", "system/:response", "door/:event/opened", "service/bridges/far/:event/x", "a/:request", "a/\x01"}
	for i, topic := range append(reserved, "$events/opened", "$troupe/claim", "plain") {
		s.publish(uint16(i+1), topic, forged, packets.Properties{User: []packets.User{{Key: "correlator", Value: "theirs"}}})
		harness.Equal(t, expect[*packets.Puback](s).PacketID, uint16(i+1))
	}
	here.Expect("plain " + forged)
	_, event := here.Next()
	harness.Equal(t, harness.Get(event, "params", "claimed"), `"system"`) // it is data, and no more
	if strings.Contains(harness.Get(event, "header"), "theirs") {
		t.Errorf("the other broker chose the correlator: %s", event)
	}
	harness.Equal(t, statusOf(near.Client).Refused, len(reserved))
}

func TestPropertiesCrossButNoReservedResponseTopic(t *testing.T) {
	t.Parallel()
	to := newScripted(t)
	from, _ := script(t, `in: a}, {name: onward, back: {}, out: a, url: "`+to.url()+`"`, "")
	from.accept(1, packets.Properties{})
	to.accept(0, packets.Properties{})
	for asked, want := range map[string]string{"replies/1": "replies/1", "service/cluster/:request/token_create": ""} {
		from.publish(1, "a", "1", packets.Properties{ResponseTopic: asked, ContentType: "text/plain", MessageExpiry: new(uint32(600)), User: []packets.User{{Key: "unfit", Value: "\x01"}, {Key: "k", Value: "v"}}})
		got := to.answer("1", 0).Properties
		harness.Equal(t, got.ResponseTopic, want)
		harness.Equal(t, got.ContentType+got.User[0].Value, "text/plainv")
		harness.Equal(t, *got.MessageExpiry > 500, true)
		expect[*packets.Puback](from)
	}
}

func TestOnlyWhatIsTakenIsAcknowledged(t *testing.T) {
	t.Parallel()
	s, near := script(t, `in: a, out: b`, "limits: {outbox: 1, session_messages: 1}")
	s.accept(1, packets.Properties{})
	release := make(chan struct{})
	open := sync.OnceFunc(func() { close(release) })
	endpoint := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-release }))
	defer endpoint.Close()
	defer open()
	near.Call("location/home", "subscribe", `{"topics": ["a"]}`)
	near.Call("location/home", "rule_add", `{"id": "r", "rule": {"when": {"pattern": {"value": "?v"}}, "action": {"type": "post", "parameters": {"url": "`+endpoint.URL+`"}}}}`)
	here := near.Connect().Listen("a")

	s.publish(1, "a", "1", packets.Properties{})
	expect[*packets.Puback](s)
	s.publish(2, "a", "2", packets.Properties{}) // which finds the outbox full, and goes to the inbox
	harness.Equal(t, expect[*packets.Puback](s).PacketID, 2)
	s.publish(3, "a", "3", packets.Properties{}) // which finds the inbox full too
	awaitError(t, near.Client, "has to wait")
	here.Send("b", "overtakes")
	s.answer("overtakes", 0)
	open()
	harness.Equal(t, expect[*packets.Puback](s).PacketID, 3)
	s.publish(4, "a", "4", packets.Properties{})
	here.Expect("a 1", "a 2", "a 3", "a 4")
}

func TestWhatTheOtherBrokerRefuses(t *testing.T) {
	t.Parallel()
	s, near := script(t, `out: a`, "")
	offers := packets.Properties{MaximumPacketSize: new(uint32(200)), RetainAvailable: new(byte(0))}
	s.accept(0, offers)
	here := near.Connect()

	here.Send("a", "later")
	s.answer("later", 0x97)
	awaitError(t, near.Client, "quota")
	s.accept(0, offers)
	s.answer("later", 0)

	here.Send("a", "forbidden")
	s.answer("forbidden", 0x87)
	awaitError(t, near.Client, "not authorized")
	here.Send("a", strings.Repeat("x", 200))
	awaitError(t, near.Client, "takes 200")

	here.Send("a", "poison")
	for range 2 { // the second time it is alone, and so to blame
		harness.Equal(t, string(expect[*packets.Publish](s).Payload), "poison")
		s.send(&packets.Disconnect{ReasonCode: 0x81, Properties: &packets.Properties{ReasonString: "no\x1b[2J"}})
		s.accept(0, offers)
	}
	retain(t, here, "a", "last")
	harness.Equal(t, s.answer("last", 0).Retain, false)
	got := await(t, near.Client, "the backlog is empty", func(s status) bool { return s.Backlog == 0 })
	harness.Equal(t, got.Refused, 3)
	harness.Equal(t, strings.HasSuffix(got.LastError, "a malformed packet: no [2J"), true)
}

func TestAMessageThatEndsConnectionsIsNamedAndKept(t *testing.T) {
	t.Parallel()
	s, near := script(t, `out: a/#`, "")
	s.accept(0, packets.Properties{})
	here := near.Connect()
	here.Send("a/1", "poison")
	here.Send("a/2", "next")
	expect[*packets.Publish](s)
	s.conn.Close()
	awaitError(t, near.Client, `after one message, on "a/1"`)
	harness.Equal(t, statusOf(near.Client).Backlog, 2)
	harness.Equal(t, near.Call("service/bridges", "discard", `{"name": "far", "oldest": true}`).Get("count"), "1")
	s.accept(0, packets.Properties{})
	s.answer("next", 0)
}

func TestWhatIsTooLargeDoesNotComeIn(t *testing.T) {
	t.Parallel()
	s, near := script(t, `in: a`, "limits: {message: 1KiB}")
	s.accept(1, packets.Properties{AuthMethod: "unasked"})
	here := near.Connect().Listen("a")
	for i, size := range []int{1025, 1 << 20, 1024} {
		s.publish(uint16(i+1), "a", strings.Repeat("x", size), packets.Properties{})
		harness.Equal(t, expect[*packets.Puback](s).PacketID, uint16(i+1))
	}
	here.Expect("a " + strings.Repeat("x", 1024))
	awaitError(t, near.Client, "1024 bytes; see limits.message")
	harness.Equal(t, statusOf(near.Client).Refused, 2)

	_, err := s.conn.Write([]byte{0x90, 0xFF, 0xFF, 0xFF, 0x7F}) // a SUBACK of 256 MiB
	harness.Check(t, err)
	awaitError(t, near.Client, "a packet of more than")
}
