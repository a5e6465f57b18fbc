package bridge_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/eclipse/paho.golang/packets"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// In these tests the other broker is another Troupe.

func TestTopicsCrossUnderTheirPrefixes(t *testing.T) {
	t.Parallel()
	far := harness.Start(t, "")
	near := bridged(t, far.Client, `
  in: [{topic: "+/temp", remote_prefix: sensors/, local_prefix: barn/}],
  out: [{topic: chatter, qos: 0}, {topic: "#", local_prefix: alerts/, remote_prefix: site/1/}, {topic: rang, local_prefix: $events/, remote_prefix: events/}]`)
	here, there := near.Connect().Listen("barn/#"), far.Connect().Listen("site/#", "chatter", "events/#")

	there.Send("sensors/attic/humidity", "60")
	there.Send("sensors/attic/temp", "34")
	here.Expect("barn/attic/temp 34")

	here.Send("other", "stays")
	here.Send("alerts/attic", "hot")
	there.Expect("site/1/attic hot")
	here.Send("chatter", "hello")
	harness.Equal(t, harness.Receive(t, there.Messages).Qos(), 0)
	here.Send("system/:event/rang", `{"params": {"door": 1}}`)
	topic, payload := there.Next()
	harness.Equal(t, topic+harness.Get(payload, "params"), `events/rang{"door":1}`)

	await(t, near.Client, "all is counted", func(s status) bool { return s.Sent == 3 && s.Received == 1 && s.Backlog == 0 })
}

func TestRetainedMessages(t *testing.T) {
	t.Parallel()
	far, near := harness.Start(t, ""), harness.Start(t, "")
	retain(t, far.Connect(), "state/both", "theirs")
	retain(t, near.Connect(), "state/both", "ours")
	retain(t, near.Connect(), "state/old", "ours")
	there := far.Connect().Listen("state/#")
	there.Expect("state/both theirs")

	reconfigure(t, near, settings(far.Client, `in: [state/#], out: [state/#]`))
	there.Expect("state/old ours")
	near.Connect().Listen("state/both").Expect("state/both theirs")
	far.Connect().Listen("state/old").Expect("state/old ours")

	retain(t, near.Connect(), "state/old", "")
	there.Expect("state/old ")
	far.Connect().Listen("state/old", "state/both").Expect("state/both theirs")

	near.Restart() // which sends none again
	here := near.Connect().Listen("state/new")
	there.Send("state/new", "1")
	here.Expect("state/new 1")
	harness.Equal(t, await(t, near.Client, "it is counted", func(s status) bool { return s.Received > 0 }).Received, 1)
}

// echoless sends the same message three times from each side, and checks that
// each subscriber has got each at most a number of times. A round trip after
// each leaves an echo the time to show.
func echoless(t *testing.T, near, far harness.Client, copies int) {
	t.Helper()
	sides := []*harness.MQTT{near.Connect().Listen("ring/#"), far.Connect().Listen("ring/#")}
	heard := []map[string]int{{}, {}}
	for round := range 16 {
		from, last := round%2, fmt.Sprint("ring/last/", round)
		if round < 6 {
			sides[from].Send(fmt.Sprint("ring/from/", from), "same")
		}
		sides[from].Send(last, "")
		for i, side := range sides {
			for heard[i][last] == 0 {
				topic, _ := side.Next()
				heard[i][topic]++
			}
		}
	}
	for i := range sides {
		for _, topic := range []string{"ring/from/0", "ring/from/1"} {
			if n := heard[i][topic]; n < 3 || n > 3*copies {
				t.Errorf("side %d heard the 3 messages of %s %d times", i, topic, n)
			}
		}
	}
}

func TestOverlappingInAndOutDoNotLoop(t *testing.T) {
	t.Parallel()
	far := harness.Start(t, "")
	echoless(t, bridged(t, far.Client, `in: "#", out: [ring/#, ring/+/+]`).Client, far.Client, 1)
}

func TestBridgesThatFaceEachOtherDoNotLoop(t *testing.T) {
	t.Parallel()
	far := harness.Start(t, "")
	near := bridged(t, far.Client, `out: ring/#`)
	reconfigure(t, far, settings(near.Client, `out: ring/#`))
	awaitState(t, far.Client, "connected")
	echoless(t, near.Client, far.Client, 2)
}

func TestBacklogIsOnDiskAndBounded(t *testing.T) {
	t.Parallel()
	far := harness.Start(t, "")
	near := bridged(t, far.Client, `out: a/#, backlog_messages: 3, backlog_bytes: 2KiB`)
	far.Connect(harness.Persistent("reader")).Listen("a/#")
	far.Stop()
	awaitError(t, near.Client, "refused")

	here := near.Connect()
	harness.Check(t, harness.Wait(here.Publish("a/live", 0, false, "missed")))
	harness.Check(t, harness.Wait(here.Publish("a/state", 0, true, "kept")))
	for _, payload := range []string{strings.Repeat("large", 500), "1", "2", "3"} {
		here.Send("a/n", payload)
	}
	near.Restart()
	s := awaitState(t, near.Client, "connecting")
	harness.Equal(t, [2]int{s.Backlog, s.Dropped}, [2]int{3, 2})

	far.Restart()
	await(t, near.Client, "the backlog is sent", func(s status) bool { return s.Backlog == 0 })
	near.Connect().Send("a/n", "4")
	far.Connect(harness.Persistent("reader")).Expect("a/n 1", "a/n 2", "a/n 4")
	far.Connect().Listen("a/state").Expect("a/state kept")
}

func TestAChangedFilterIsUnsubscribed(t *testing.T) {
	t.Parallel()
	far := harness.Start(t, "")
	near := bridged(t, far.Client, `in: a/#`)
	reconfigure(t, near, settings(far.Client, `in: b/#`))
	awaitState(t, near.Client, "connected")
	retain(t, far.Connect(), "a/1", "retained")

	// Only a new subscription is sent what is retained.
	reconfigure(t, near, settings(far.Client, `in: a/#`))
	near.Connect().Listen("a/#").Expect("a/1 retained")
}

func TestARemovedBridgeKeepsItsBacklogUntilDiscarded(t *testing.T) {
	t.Parallel()
	near := harness.Start(t, settings(harness.Client{Broker: "mqtt://" + harness.FreeAddress(t, "127.0.0.1")}, `out: a`))
	awaitState(t, near.Client, "connecting")
	near.Connect().Send("a", "1")
	reconfigure(t, near, "")
	awaitState(t, near.Client, "removed")
	near.Connect().Send("a", "2")

	operator := near.As(`{"id": "op", "role": "operator"}`)
	harness.Equal(t, statusOf(operator).Backlog, 1)
	operator.Fails("service/bridges", "discard", `{"name": "far"}`, cluster.StatusUnauthorized, "system")
	near.As(`{"id": "lamp", "role": "device"}`).Fails("service/bridges", "status", "", cluster.StatusUnauthorized, "operator")
	near.Fails("service/bridges", "discard", `{"name": "fat"}`, cluster.StatusNotFound, "the bridges are: far")
	harness.Equal(t, near.Call("service/bridges", "discard", `{"name": "far"}`).Get("count"), "1")
	harness.Equal(t, near.Call("service/bridges", "status", "").Get("bridges"), "[]")
}

func TestRequestsAndResponsesStayHere(t *testing.T) {
	t.Parallel()
	s, near := script(t, `out: [service/cluster/#, system/#, last]`, "")
	s.accept(0, packets.Properties{})
	awaitState(t, near.Client, "connected")
	here := near.Connect().Listen("system/:response")
	here.Send("service/cluster/:request/status", `{"params": {}}`)
	here.Next()
	harness.Check(t, harness.Wait(here.Publish("last", 0, false, "")))
	harness.Equal(t, expect[*packets.Publish](s).Topic, "last")
	harness.Equal(t, statusOf(near.Client).Backlog, 0)
}

func TestCredentialsAreNotShown(t *testing.T) {
	t.Parallel()
	far := harness.Start(t, "")
	password := harness.WriteFile(t, "password", "wrong-secret\n")
	const bridge = "log: {level: debug}\nbridges: [{name: far, url: 'ws://%s/mqtt?key=query-secret', password_file: %q, in: a}]"
	near := harness.Start(t, fmt.Sprintf(bridge, far.Config.HTTP, password))
	awaitError(t, near.Client, "not authorized")
	harness.Check(t, os.WriteFile(password, []byte("\uFEFF"+harness.Token+"\r\n"), 0o600))
	awaitState(t, near.Client, "connected")
	here := near.Connect().Listen("a")
	far.Connect().Send("a", strings.Repeat("x", 100_000))
	harness.Equal(t, len(harness.Receive(t, here.Messages).Payload()), 100_000)
	far.Stop()
	awaitError(t, near.Client, "refused")

	shown := near.Call("service/bridges", "status", "").Body + near.Log.String()
	if strings.Contains(shown, "-secret") || strings.Contains(shown, harness.Token) {
		t.Errorf("a secret is in:\n%s", shown)
	}
}
