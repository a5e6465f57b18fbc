package broker_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// record has a location keep a fact for each message on "readings", and then
// publish its number on "seen".
func record(c harness.Client) {
	c.Call("location/log", "subscribe", `{"topics": ["readings"]}`)
	c.Call("location/log", "rule_add", `{"id": "keep", "rule": {"when": {"pattern": {"n": "?n"}}, "actions": [
		{"code": "Env.AddFact('', {kept: n})"},
		{"type": "publish", "parameters": {"topic": "seen", "qos": 0, "json": "${n}"}}]}}`)
}

func reading(i int) string { return fmt.Sprintf(`{"n": %d}`, i) }

// recorded returns how often record has kept each number.
func recorded(t *testing.T, c harness.Client) map[int]int {
	t.Helper()
	var result struct {
		Found []struct{ Fact struct{ Kept int } }
	}
	harness.Check(t, json.Unmarshal([]byte(c.Call("location/log", "fact_search", `{"pattern": {"kept": "?n"}}`).Body), &result))
	times := make(map[int]int)
	for _, found := range result.Found {
		times[found.Fact.Kept]++
	}
	return times
}

// acknowledgements counts those that come until the connection ends, and then
// closes it.
func (w *wire) acknowledgements() (count int) {
	defer w.Close()
	for {
		pk, err := w.read()
		if err != nil || pk.FixedHeader.Type != packets.Puback {
			return count
		}
		harness.Equal(w.t, pk.ReasonCode, 0)
		count++
	}
}

func TestAcknowledgedMeansDurable(t *testing.T) {
	t.Parallel()
	p := harness.Spawn(t)
	record(p.Client)
	w := dial(t, p.Client, v311)
	w.flood("readings", 5000, reading)
	const beforeKill = 300
	for range beforeKill {
		w.await(packets.Puback, 0)
	}
	p.Kill()
	acknowledged := beforeKill + w.acknowledgements()
	p.Start()
	p.Await()
	times := recorded(t, p.Client)
	for i := range acknowledged {
		if times[i] != 1 {
			t.Fatalf("message %d of %d that were acknowledged took effect %d times", i, acknowledged, times[i])
		}
	}
}

func TestSIGTERMAcknowledgesWhatItTook(t *testing.T) {
	t.Parallel()
	p := harness.Spawn(t, "--config", harness.WriteFile(t, "troupe.yaml", "limits: {mailbox: 16}"))
	record(p.Client)
	w := dial(t, p.Client)
	w.flood("readings", 1_000_000, reading)
	w.await(packets.Puback, 0)
	rest := make(chan int, 1)
	go func() { rest <- w.acknowledgements() }()
	p.Stop()
	acknowledged := 1 + harness.Receive(t, rest)
	p.Start()
	p.Await()
	harness.Equal(t, len(recorded(t, p.Client)), acknowledged)
}

func TestBurstLosesNothingAndKeepsItsOrder(t *testing.T) {
	t.Parallel()
	const count = 20_000
	for _, settings := range []string{"limits: {}", "limits: {mailbox: 2}"} {
		t.Run(settings, func(t *testing.T) {
			n := start(t, settings)
			n.Call("location/echo", "subscribe", `{"topics": ["readings"]}`)
			n.Call("location/echo", "rule_add", `{"rule": {"when": {"pattern": {"n": "?n"}},
				"actions": [{"type": "publish", "parameters": {"topic": "seen", "qos": 0, "json": "${n}"}}]}}`)
			watcher, w := dial(t, n.Client).subscribe(0, "seen"), dial(t, n.Client, v311)
			w.flood("readings", count, reading)
			for i := 0; i < count && !t.Failed(); i++ {
				harness.Equal(t, w.await(packets.Puback, 0).PacketID, uint16(i+1))
				watcher.expect(fmt.Sprint("seen ", i))
			}
		})
	}
}

func TestQoS2ReachesALocationOnce(t *testing.T) {
	n := start(t, "")
	record(n.Client)
	const count = 50
	w := dial(t, n.Client, session("meter"))
	for i := range count {
		w.post("readings", reading(i), 2)
	}
	w.Close() // with any number of them taken
	n.Restart()
	w = dial(t, n.Client, session("meter"))
	for i := range count {
		w.publish("readings", reading(i), 2, dup)
	}
	times := recorded(t, n.Client)
	for i := range count {
		harness.Equal(t, times[i], 1)
	}
}

func TestAResendGoesOnlyToWhoMissedIt(t *testing.T) {
	n := start(t, "limits: {outbox: 1, session_messages: 1}")
	record(n.Client)
	const full = "location/full"
	n.Call(full, "subscribe", `{"topics": ["readings", "filler"]}`)
	n.Call(full, "rule_add", `{"id": "r", "rule": {"when": {}, "action": {"type": "request", "parameters": {"address": "away", "name": "x"}}}}`)
	n.Call(full, "ingest", `{"event": {}}`)
	dial(t, n.Client).publish("filler", `{}`, 1) // its outbox is full, and now its inbox is too
	watcher := dial(t, n.Client).subscribe(0, "readings")

	for _, flags := range [][]option{nil, {dup}} {
		w := dial(t, n.Client, v311, clientID("meter"))
		w.post("readings", reading(0), 1, flags...)
		harness.Equal(t, w.acknowledgements(), 0)
	}
	n.Call(full, "rule_add", `{"id": "r", "rule": {"when": {"n": "?n"}, "action": "Env.AddFact('last', {n: n})"}}`)
	w := dial(t, n.Client, v311, clientID("meter"))
	w.publish("readings", reading(0), 1, dup)
	harness.Equal(t, recorded(t, n.Client)[0], 1)
	harness.Equal(t, n.Call(full, "fact_get", `{"id": "last"}`).Get("fact"), `{"n":0}`)
	watcher.expect("readings " + reading(0))
	watcher.quiet(n.Client)

	w.publish("readings", reading(0), 1, dup, packetID(1)) // acknowledged, so this is another
	harness.Equal(t, recorded(t, n.Client)[0], 2)
}

func TestAStuckLocationDoesNotHoldUpQoS0(t *testing.T) {
	n := start(t, "limits: {mailbox: 4, session_messages: 1, script_time: 3s}")
	n.Call("location/stuck", "subscribe", `{"topics": ["bad"]}`)
	n.Call("location/stuck", "rule_add", `{"rule": {"when": {"first": true}, "action": "while (true) {}"}}`)
	watcher, w := dial(t, n.Client).subscribe(0, "fine"), dial(t, n.Client)
	w.publish("bad", `{"first": true}`, 1) // which fills its inbox
	for range 100 {
		w.post("bad", `{}`, 0)
	}
	w.post("fine", "through", 0)
	watcher.expect("fine through")
	harness.Equal(t, n.Call("service/cluster", "status", "").Get("counts", "busy"), "96")
}

func TestATopicThatWouldLockOutSubscribersIsRefused(t *testing.T) {
	w := dial(t, start(t, "").Client)
	for _, topic := range []string{"a\nb", "a\u0085b", "a\uffff"} {
		w.refused(topic, "x", packets.ErrPayloadFormatInvalid, "control character")
	}
}
