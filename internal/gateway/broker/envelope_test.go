package broker_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

const (
	success      = `"status.success"`
	unauthorized = `"status.failure.unauthorized"`
)

// caller returns a connection that gets its responses.
func caller(t *testing.T, c harness.Client) *wire {
	t.Helper()
	return dial(t, c).subscribe(1, c.ID+"/:response")
}

// ask returns the response to a request.
func (w *wire) ask(topic, payload string, options ...option) *packet {
	w.t.Helper()
	w.post(topic, payload, 0, options...)
	return w.receive()
}

func TestRequestToALocation(t *testing.T) {
	n := start(t, "")
	w := caller(t, token(n.Client, "admin", "operator", `"locations": ["home"]`))
	pk := w.ask("location/home/:request/fact_add",
		`{"header": {"from": "system", "id": "r1", "correlator": "c1", "timestamp": 1}, "params": {"fact": {"n": 12345678901234567890}}}`)
	harness.Equal(t, pk.TopicName, "admin/:response")
	harness.Equal(t, field(pk, "response", "status"), success)
	harness.Equal(t, field(pk, "header", "from"), `"location/home"`)
	harness.Equal(t, field(pk, "header", "correlator"), `"c1"`)
	harness.Equal(t, field(pk, "request", "header", "from"), `"admin"`)
	harness.Equal(t, field(pk, "request", "header", "id"), `"r1"`)
	harness.Equal(t, field(pk, "request", "params", "fact", "n"), "12345678901234567890")
	harness.Equal(t, len(field(pk, "request", "header", "timestamp")), 13)

	again := w.ask("location/home/:request/fact_add", `{"header": {"id": "r1"}, "params": {"fact": {"n": 2}}}`)
	harness.Equal(t, field(again, "response"), field(pk, "response"))
	harness.Equal(t, field(w.ask("location/office/:request/rule_list", ""), "response", "status"), unauthorized)
	harness.Equal(t, field(w.ask("service/cluster/:request/token_list", ""), "response", "status"), unauthorized)
	harness.Equal(t, field(w.ask("nobody/:request/hello", ""), "response", "status"), `"status.failure.not_found"`)
}

func TestResponseTopicAndCorrelationData(t *testing.T) {
	n := start(t, "")
	w := caller(t, token(n.Client, "app", "aktor", `"topics": ["replies/#"]`)).subscribe(0, "replies/1")
	const whoami = "service/cluster/:request/whoami"
	pk := w.ask(whoami, "", replyTo("replies/1", "\x00\xff"))
	harness.Equal(t, pk.TopicName, "replies/1")
	harness.Equal(t, string(pk.Properties.CorrelationData), "\x00\xff")
	harness.Equal(t, field(pk, "response", "id"), `"app"`)
	for _, forbidden := range []string{"door/open", "system/:response", "door/:request/open", "door/:event/opened"} {
		pk = w.ask(whoami, "", replyTo(forbidden, "2"))
		harness.Equal(t, pk.TopicName, "app/:response")
		harness.Equal(t, field(pk, "response", "status"), unauthorized)
	}
}

func TestEvents(t *testing.T) {
	n := start(t, "")
	client := token(n.Client, "hall/door", "device")
	byType, bySender := dial(t, n.Client).subscribe(1, "$events/opened"), dial(t, n.Client).subscribe(1, "#")
	door := dial(t, client)
	door.publish("hall/door/:event/opened", `{"header": {"from": "system"}, "params": {"by": "Ann"}}`, 1)
	harness.Equal(t, client.Do(http.MethodPost, "/v1/hall/door/:event/opened", `{"by": "Bo"}`).OK(), true)
	for _, by := range []string{`"Ann"`, `"Bo"`} {
		pk := byType.receive()
		harness.Equal(t, pk.TopicName, "$events/opened")
		harness.Equal(t, field(pk, "header", "from"), `"hall/door"`)
		harness.Equal(t, field(pk, "params", "by"), by)
		bySender.expect("hall/door/:event/opened " + string(pk.Payload))
	}
	bySender.leave()

	for _, forger := range []*wire{dial(t, n.Client), dial(t, token(n.Client, "hall", "aktor"))} {
		forger.refused("hall/door/:event/opened", "{}", packets.ErrNotAuthorized, "only their owner")
		forger.refused("$events/opened", "{}", packets.ErrNotAuthorized, "reserved")
		forger.refused("$troupe/claim", "", packets.ErrNotAuthorized, "reserved")
		forger.refused("hall/door/:event", "{}", packets.ErrNotAuthorized, "reserved")
	}
	byType.quiet(n.Client)
}

func TestRetainedEventCanBeCleared(t *testing.T) {
	n := start(t, "")
	door := dial(t, token(n.Client, "door", "device"))
	door.publish("door/:event/status", `{"params": {"open": true}}`, 1, retained)
	harness.Equal(t, field(dial(t, n.Client).subscribe(0, "+/:event/status").receive(), "header", "from"), `"door"`)
	door.publish("door/:event/status", "", 1, retained)
	dial(t, n.Client).subscribe(0, "+/:event/status").quiet(n.Client)
}

func TestClientServesItsOwnAddress(t *testing.T) {
	n := start(t, "")
	server := dial(t, token(n.Client, "bell", "aktor")).subscribe(1, "bell/:request/+")
	app := token(n.Client, "app", "aktor")
	w, forger := caller(t, app), dial(t, token(n.Client, "forger", "aktor"))
	echo := func(request *packet, volume int) string {
		return fmt.Sprintf(`{"request": %s, "response": {"status": "status.success", "volume": %d}}`, request.Payload, volume)
	}

	w.post("bell/:request/ring", `{"header": {"from": "system"}, "params": {"times": 2}}`, 0)
	request := server.receive()
	harness.Equal(t, field(request, "header", "from"), `"app"`)
	harness.Equal(t, field(request, "params", "times"), "2")
	forger.publish("app/:response", echo(request, 666), 1)
	dial(t, n.Client).publish("app/:response", echo(request, 666), 1)
	server.publish("app/:response", echo(request, 1), 1)
	server.publish("app/:response", echo(request, 2), 1)
	pk := w.receive()
	harness.Equal(t, field(pk, "header", "from"), `"bell"`)
	harness.Equal(t, field(pk, "response", "volume"), "1")
	w.quiet(n.Client)

	replies := make(chan harness.Reply)
	go func() { replies <- app.Try("bell", "ring", "{}") }()
	p := server.receive().Properties
	server.publish(p.ResponseTopic, `{"response": {"status": "status.success", "volume": 3}}`, 1, replyTo("", string(p.CorrelationData)))
	harness.Equal(t, harness.Receive(t, replies).Get("volume"), "3")

	go func() { replies <- app.Try("bell", "ring", "{}") }()
	request = server.receive()
	server.refused("app/:response", `{"response": {"status": "status.success"}}`, packets.ErrPayloadFormatInvalid, `echo its "request"`)
	server.refused("app/:response", fmt.Sprintf(`{"request": %s}`, request.Payload), packets.ErrPayloadFormatInvalid, `"status"`)
	contains(t, harness.Receive(t, replies).Error, `bell answered without a "response"`)

	harness.Equal(t, field(caller(t, token(n.Client, "lamp", "device")).ask("bell/:request/ring", ""), "response", "status"), unauthorized)
}

func TestOnlyTheOwnerReadsRequestsAndResponses(t *testing.T) {
	n := start(t, "")
	var spies []*wire
	for _, role := range []string{"operator", "aktor", "device"} {
		c := token(n.Client, role, role)
		for _, kind := range []option{clientID("bell"), session("app")} {
			spy := dial(t, c, kind).subscribe(1, "#", "+/#", "+/+", "+/+/+", "+/:response", "+/:request/#", "bell/#", "app/+", "$share/g/#")
			for _, f := range []string{"app/:response", "bell/:request/+", "$share/g/bell/:request/ring", "location/+/:request/#", "$troupe/#"} {
				harness.Equal(t, spy.trySubscribe(subscription{Filter: f}), packets.ErrNotAuthorized.Code)
			}
			spies = append(spies, spy)
		}
	}
	system := dial(t, n.Client).subscribe(0, "bell/#", "app/#")
	server := dial(t, token(n.Client, "bell", "aktor")).subscribe(1, "$share/g/bell/:request/+")
	w := caller(t, token(n.Client, "app", "aktor"))
	w.publish("bell/:request/ring", "", 1, retained)
	server.publish("app/:response", fmt.Sprintf(`{"request": %s, "response": {"status": "status.success"}}`, server.receive().Payload), 1, retained)
	harness.Equal(t, field(w.receive(), "response", "status"), success)
	w.ask("location/home/:request/ingest", `{"params": {"event": {}}}`)
	harness.Equal(t, system.receive().TopicName, "bell/:request/ring")
	harness.Equal(t, system.receive().TopicName, "app/:response")

	dial(t, n.Client).publish("end", "", 1)
	for _, spy := range spies {
		spy.expect("end ")
	}
}

func TestGrants(t *testing.T) {
	n := start(t, "")
	system := dial(t, n.Client)
	system.publish("door/state", "retained", 1, retained)
	system.publish("lamp/state", "retained", 1, retained)
	lamp := token(n.Client, "lamp", "device", `"topics": ["lamp/#"]`)
	w := dial(t, lamp).subscribe(1, "#")
	w.expect("lamp/state retained")
	harness.Equal(t, w.trySubscribe(subscription{Filter: "door/#"}), packets.ErrNotAuthorized.Code)
	w.subscribe(1, "$events/#")
	system.publish("door/state", "open", 1)
	system.publish("system/:event/secret", "", 1)
	system.publish("lamp/set", "on", 1)
	w.expect("lamp/set on")

	system.subscribe(1, "door/set")
	w.refused("door/set", "open", packets.ErrNotAuthorized, "not among the topics of its token")
	sender := dial(t, lamp)
	sender.post("door/set", "open", 2, packetID(7))
	sender.await(packets.Pubrec, packets.ErrNotAuthorized.Code)
	sender.publish("lamp/state", "the id is free again", 2, packetID(7))
	w.expect("lamp/state the id is free again")

	old := dial(t, lamp, v311)
	harness.Equal(t, old.trySubscribe(subscription{Filter: "door/#"}), 0x80)
	for qos := range byte(3) {
		old.publish("door/set", "open", qos)
	}
	system.quiet(n.Client)
	contains(t, n.Log.String(), "may not publish on door/set")

	terse := dial(t, lamp, func(pk *packet) { pk.Properties.RequestProblemInfoFlag = true })
	terse.post("door/set", "open", 1)
	harness.Equal(t, terse.await(packets.Puback, packets.ErrNotAuthorized.Code).Properties.ReasonString, "")
}
