package broker_test

import (
	"fmt"
	"io"
	"strconv"
	"testing"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestEveryQoSKeepsOrder(t *testing.T) {
	n := start(t, "")
	const count = 300 // more than may be in flight
	for qos := range byte(3) {
		topic := fmt.Sprint("order/", qos)
		subscribers := []*harness.MQTT{n.Connect(), n.Connect(harness.Persistent(topic))}
		for _, s := range subscribers {
			harness.Equal(t, s.TryListen(topic, qos), true)
		}
		publisher := n.Connect(harness.Persistent("publisher of " + topic))
		var last paho.Token
		for i := range count {
			last = publisher.Publish(topic, qos, false, strconv.Itoa(i))
		}
		harness.Check(t, harness.Wait(last))
		for _, s := range subscribers {
			for i := range count {
				s.Expect(fmt.Sprint(topic, " ", i))
			}
		}
	}
}

func TestDeliveryHasTheLowerQoS(t *testing.T) {
	n := start(t, "")
	publisher := dial(t, n.Client)
	for granted := range byte(3) {
		live := dial(t, n.Client).subscribe(granted, "a")
		kept := dial(t, n.Client, session(fmt.Sprint(granted))).subscribe(granted, "a")
		for sent := range byte(3) {
			publisher.publish("a", "1", sent)
			harness.Equal(t, live.receive().FixedHeader.Qos, min(granted, sent))
			harness.Equal(t, kept.receive().FixedHeader.Qos, min(granted, sent))
		}
	}
}

// interruptions are the ways in which a connection may end in mid-exchange.
// Each returns a node's client, and a function that interrupts.
var interruptions = map[string]func(*testing.T) (harness.Client, func(*wire)){
	"a dropped connection": func(t *testing.T) (harness.Client, func(*wire)) {
		return start(t, "").Client, (*wire).drop
	},
	"a takeover": func(t *testing.T) (harness.Client, func(*wire)) {
		return start(t, "").Client, (*wire).ping
	},
	"a restart": func(t *testing.T) (harness.Client, func(*wire)) {
		n := start(t, "")
		return n.Client, func(w *wire) {
			w.ping()
			go func() { // the node waits a moment for its clients to close
				_, _ = io.Copy(io.Discard, w)
				w.Close()
			}()
			n.Restart()
		}
	},
	"kill -9": func(t *testing.T) (harness.Client, func(*wire)) {
		t.Parallel()
		p := harness.Spawn(t)
		return p.Client, func(w *wire) {
			w.subscribe(0, "flush") // durable, and so are the writes before it
			p.Kill()
			p.Start()
			p.Await()
		}
	},
}

func TestExchangesAreResumed(t *testing.T) {
	t.Parallel()
	for name, setUp := range interruptions {
		t.Run(name, func(t *testing.T) {
			c, interrupt := setUp(t)
			dial(t, c, session("counter")).subscribe(1, "once/#").leave()

			// One client stops at each step of each exchange, as receiver and as sender.
			w, publisher := dial(t, c, session("both")).subscribe(2, "in"), dial(t, c)
			var ids []uint16
			for i, qos := range []byte{1, 1, 2, 2, 2} {
				publisher.publish("in", strconv.Itoa(i), qos)
				pk := w.peek()
				harness.Equal(t, pk.FixedHeader.Dup, false)
				ids = append(ids, pk.PacketID)
			}
			publisher.leave()
			w.send(packets.Puback, packetID(ids[0]))
			for _, id := range ids[2:4] {
				w.send(packets.Pubrec, packetID(id))
				w.await(packets.Pubrel, 0)
			}
			w.send(packets.Pubcomp, packetID(ids[2]))
			w.publish("once/complete", "1", 2, packetID(101))
			w.post("once/received", "2", 2, packetID(102))
			w.await(packets.Pubrec, 0)

			interrupt(w)
			w = dial(t, c, session("both"))
			harness.Equal(t, w.connack.SessionPresent, true)
			describe := func(pk *packet) string { return fmt.Sprint(text(pk), " ", pk.PacketID, pk.FixedHeader.Dup) }
			harness.Equal(t, describe(w.receive()), fmt.Sprint("in 1 ", ids[1], true))
			harness.Equal(t, w.await(packets.Pubrel, 0).PacketID, ids[3])
			w.send(packets.Pubcomp, packetID(ids[3]))
			harness.Equal(t, describe(w.receive()), fmt.Sprint("in 4 ", ids[4], true))

			w.publish("once/received", "2", 2, packetID(102), dup)
			w.publish("once/reused", "3", 2, packetID(101))
			w.publish("once/reused", "4", 2, packetID(102))
			counter := dial(t, c, session("counter"))
			counter.expect("once/complete 1", "once/received 2", "once/reused 3", "once/reused 4")
			counter.quiet(c)

			dial(t, c).publish("in", "new", 1)
			pk := w.receive()
			harness.Equal(t, text(pk), "in new")
			harness.Equal(t, pk.FixedHeader.Dup, false)
		})
	}
}

func TestRepeatedQoS2CountsOnceInACleanSession(t *testing.T) {
	n := start(t, "")
	subscriber, w := dial(t, n.Client).subscribe(0, "a"), dial(t, n.Client, v311)
	id := w.post("a", "1", 2)
	w.await(packets.Pubrec, 0)
	w.publish("a", "1", 2, packetID(id), dup)
	subscriber.expect("a 1")
	subscriber.quiet(n.Client)
}

func TestStrayAcknowledgementsLoseNothing(t *testing.T) {
	n := start(t, "")
	w := dial(t, n.Client, session("s")).subscribe(2, "a")
	dial(t, n.Client).publish("a", "1", 2)
	id := w.peek().PacketID
	w.send(packets.Puback, packetID(id))
	w.send(packets.Pubcomp, packetID(id))
	w.send(packets.Pubrec, packetID(id%1000+1))
	w.ping()
	w.drop()
	dial(t, n.Client, session("s")).expect("a 1")
}

func TestReceiveMaximum(t *testing.T) {
	n := start(t, "")
	publisher := dial(t, n.Client)
	for _, kind := range []option{clientID("live"), session("kept")} {
		w := dial(t, n.Client, kind, window(2)).subscribe(1, "a")
		for i := range 3 {
			publisher.publish("a", strconv.Itoa(i), 1)
		}
		first, _ := w.peek(), w.peek()
		w.ping()
		w.ping() // the third message would have come before this answer
		w.send(packets.Puback, packetID(first.PacketID))
		w.expect("a 2")
	}
}

func TestMaximumPacketSize(t *testing.T) {
	n := start(t, "")
	publisher := dial(t, n.Client)
	for _, kind := range []option{clientID("live"), session("kept")} {
		w := dial(t, n.Client, kind, maxPacket(30), window(1)).subscribe(1, "a")
		const fits = "a payload of 22 bytes."
		publisher.publish("a", fits+".", 1)
		publisher.publish("a", fits, 1)
		w.expect("a " + fits)
		w.post("$reserved", "", 1)
		harness.Equal(t, w.await(packets.Puback, packets.ErrNotAuthorized.Code).Properties.ReasonString, "")
	}
}

func TestPropertiesArePassedOn(t *testing.T) {
	n := start(t, "")
	live := dial(t, n.Client).subscribe(1, "a")
	dial(t, n.Client, session("kept")).subscribe(1, "a").leave()
	sent := packets.Properties{
		PayloadFormat: 1, PayloadFormatFlag: true, ContentType: "text/plain", ResponseTopic: "b", CorrelationData: []byte{0, 255},
		User: []packets.UserProperty{{Key: "z", Val: "1"}, {Key: "a", Val: "2"}, {Key: "z", Val: "3"}},
	}
	dial(t, n.Client).publish("a", "1", 1, retained, func(pk *packet) { pk.Properties = sent })
	for _, w := range []*wire{live, dial(t, n.Client, session("kept")), dial(t, n.Client).subscribe(1, "a")} {
		harness.Equal(t, fmt.Sprint(w.receive().Properties), fmt.Sprint(sent))
	}
}

func TestQoS2IsExactlyOnceAcrossAKill(t *testing.T) {
	p := harness.Spawn(t)
	p.Call("location/l", "define", `{"topics": ["meter"], "rules": {"r": {"when": {}, "action": "Env.AddFact('', event)"}}}`)
	dial(t, p.Client, session("reader")).subscribe(2, "meter").leave()
	const count = 200
	meter := dial(t, p.Client, session("meter"))
	for i := range uint16(count) {
		meter.send(packets.Publish, message("meter", fmt.Sprint(i), 2, i+1))
	}
	meter.await(packets.Pubrec, 0)
	p.Kill()
	p.Start()
	p.Await()

	meter = dial(t, p.Client, session("meter"))
	for i := range uint16(count) {
		meter.send(packets.Publish, message("meter", fmt.Sprint(i), 2, i+1), dup)
		meter.await(packets.Pubrec, 0)
	}
	harness.Equal(t, p.Call("location/l", "describe", "").Get("stats", "facts"), fmt.Sprint(count))
	p.Connect().Send("meter", "end")
	reader := p.Connect(harness.Persistent("reader"))
	for i := range count {
		reader.Expect(fmt.Sprint("meter ", i))
	}
	reader.Expect("meter end")
}
