package broker_test

import (
	"strings"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestConnectRefusals(t *testing.T) {
	n := start(t, "")
	lamp := token(n.Client, "lamp", "device", `"topics": ["lamp/#"]`)
	wrongToken, wrongName := lamp, lamp
	wrongToken.Token, wrongName.ID = "guess", "system"
	const unanswered = 0
	for name, c := range map[string]struct {
		client     harness.Client
		change     option
		code5, old byte
	}{
		"no token":           {n.Anonymous(), keepalive(0), 0x87, 5},
		"a wrong token":      {wrongToken, keepalive(0), 0x87, 5},
		"another's name":     {wrongName, keepalive(0), 0x87, 5},
		"a forbidden will":   {lamp, will("door/state", "open"), 0x87, 5},
		"another's event":    {lamp, will("door/:event/status", "{}"), 0x87, 5},
		"a request as will":  {n.Client, will("location/home/:request/clear", "{}"), 0x87, 5},
		"another protocol":   {lamp, func(pk *packet) { pk.Connect.ProtocolName = []byte("AMQP") }, 0x82, unanswered},
		"a QoS without will": {lamp, func(pk *packet) { pk.Connect.WillQos = 1 }, 0x81, unanswered},
		"a broken client id": {lamp, clientID("\xff"), 0x81, unanswered},
	} {
		t.Run(name, func(t *testing.T) {
			w := hello(t, c.client, c.change)
			w.await(packets.Connack, c.code5)
			w.awaitEnd()
			if w = hello(t, c.client, c.change, v311); c.old != unanswered {
				w.await(packets.Connack, c.old)
			}
			w.awaitEnd()
		})
	}
	hello(t, lamp, func(pk *packet) { pk.ProtocolVersion = 6 }).await(packets.Connack, 1)
	hello(t, lamp, v311, session("")).await(packets.Connack, 2)
	hello(t, lamp, func(pk *packet) { pk.Properties.AuthenticationMethod = "SCRAM-SHA-1" }).await(packets.Connack, 0x8c)
	contains(t, hello(t, n.Anonymous()).await(packets.Connack, 0x87).Properties.ReasonString, "a token is needed")
}

func TestConnackTellsTheLimits(t *testing.T) {
	n := start(t, "limits: {message: 1MiB, session_expiry: 1m}")
	p := dial(t, n.Client, session("")).connack.Properties
	harness.Equal(t, p.SessionExpiryInterval, 60)
	harness.Equal(t, p.ReceiveMaximum, 1024)
	harness.Equal(t, p.MaximumPacketSize, 1<<20+128<<10)
	harness.Equal(t, dial(t, n.Client, session(p.AssignedClientID)).connack.SessionPresent, true)
}

func TestVersion31(t *testing.T) {
	n := start(t, "")
	v31 := func(pk *packet) { pk.ProtocolVersion, pk.Connect.ProtocolName = 3, []byte("MQIsdp") }
	dial(t, n.Client, v31, session("old")).subscribe(1, "a").leave()
	dial(t, n.Client).publish("a", "1", 1)
	w := dial(t, n.Client, v31, session("old"))
	harness.Equal(t, w.connack.SessionPresent, false) // the byte is reserved
	w.expect("a 1")
}

func TestBridgeGetsNoEchoAndKeepsRetain(t *testing.T) {
	n := start(t, "")
	bridge := dial(t, n.Client, func(pk *packet) { pk.ProtocolVersion = 0x84 }, will("$SYS/broker/connection/edge/state", "0")).subscribe(1, "#")
	bridge.publish("from/edge", "1", 1)
	dial(t, n.Client).publish("to/edge", "2", 1, retained)
	pk := bridge.receive()
	harness.Equal(t, text(pk), "to/edge 2")
	harness.Equal(t, pk.FixedHeader.Retain, true)
}

func TestAnonymousCannotTakeTheIDOfAToken(t *testing.T) {
	n := start(t, "anonymous: device")
	guest := n.Anonymous()
	dial(t, guest).publish("a", "1", 1)
	guest.ID = "lamp"
	early := dial(t, guest)
	token(n.Client, "lamp", "device")
	early.dismissed(packets.ErrNotAuthorized)
	for _, guest.ID = range []string{"lamp", "system", "location/home"} {
		hello(t, guest).await(packets.Connack, packets.ErrNotAuthorized.Code)
	}
}

func TestRevocationEndsConnections(t *testing.T) {
	n := start(t, "")
	watcher := dial(t, n.Client).subscribe(1, "gone")
	lamp := token(n.Client, "lamp", "device")
	modern, old := dial(t, lamp, will("gone", "lamp")), lamp.Connect()
	n.Call("service/cluster", "token_revoke", `{"id": "lamp"}`)
	modern.dismissed(packets.ErrNotAuthorized)
	_ = harness.Receive(t, old.Lost)
	hello(t, lamp).await(packets.Connack, packets.ErrNotAuthorized.Code)
	watcher.quiet(n.Client)

	replaced := dial(t, token(n.Client, "door", "device"))
	token(n.Client, "door", "device")
	replaced.dismissed(packets.ErrNotAuthorized)
}

func TestConnectionLimit(t *testing.T) {
	n := start(t, "limits: {connections: 1}")
	vacant := func() bool {
		return strings.Contains(n.Do("GET", "/metrics", "").Body, "\ntroupe_mqtt_connections 0\n")
	}
	harness.Eventually(t, "the node's own probe has left", vacant)
	first := dial(t, n.Client)
	open(t, n.Client).awaitEnd()
	first.leave()
	harness.Eventually(t, "the first has left", vacant)
	dial(t, n.Client)
	contains(t, n.Log.String(), "limits.connections")
}
