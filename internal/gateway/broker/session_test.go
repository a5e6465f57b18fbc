package broker_test

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestSessionsAndRetainedMessagesSurvive(t *testing.T) {
	t.Parallel()
	p := harness.Spawn(t)
	dial(t, p.Client, v311, session("away")).subscribe(1, "queued/#").leave()
	for round, stop := range []func(){p.Stop, p.Kill} {
		publisher := dial(t, p.Client)
		publisher.publish("queued/never", "at QoS 0", 0)
		publisher.publish("state", fmt.Sprint(round), 1, retained)
		publisher.flood("queued/n", 500, strconv.Itoa)
		for range 500 {
			publisher.await(packets.Puback, 0)
		}
		publisher.Close()
		stop()
		p.Start()
		p.Await()
		dial(t, p.Client).publish("queued/later", "too", 1)

		back := p.Connect(harness.Persistent("away"))
		for i := range 500 {
			back.Expect(fmt.Sprint("queued/n ", i))
		}
		back.Expect("queued/later too")
		back.Disconnect(0)
		p.Connect().Listen("state").Expect(fmt.Sprint("state ", round))
		dial(t, p.Client, clientID("away")).leave()
		dial(t, p.Client, v311, session("away")).subscribe(1, "queued/#").leave()
	}
}

func TestEndsOfASession(t *testing.T) {
	n := start(t, "")
	for name, end := range map[string]func(){
		"a clean start":       func() { dial(t, n.Client, clientID("s"), v311).leave() },
		"a goodbye for good":  func() { dial(t, n.Client, session("s")).leave(expiry(0)) },
		"a last visit":        func() { dial(t, n.Client, session("s"), expiry(0)).drop() },
		"a clean start, kept": func() { dial(t, n.Client, clientID("s"), expiry(60)).leave(expiry(0)) },
	} {
		dial(t, n.Client, session("s")).subscribe(1, "a").leave()
		end()
		dial(t, n.Client).publish("a", name, 1)
		w := dial(t, n.Client, session("s"))
		harness.Equal(t, w.connack.SessionPresent, false)
		w.quiet(n.Client)
		w.leave()
	}
}

func TestExpiry(t *testing.T) {
	n := start(t, "")
	dial(t, n.Client, session("short"), expiry(1)).subscribe(1, "a").leave()
	dial(t, n.Client, session("long")).subscribe(1, "a").leave()
	publisher := dial(t, n.Client)
	publisher.publish("a", "stale", 1, lifetime(1), retained)
	publisher.publish("a", "fresh", 1, lifetime(3600))
	publisher.publish("b", "lasting", 1, retained)
	harness.Eventually(t, "the retained message has expired", func() bool {
		w := dial(t, n.Client).subscribe(0, "+")
		defer w.Close()
		return text(w.receive()) == "b lasting"
	})

	harness.Equal(t, dial(t, n.Client, session("short")).connack.SessionPresent, false)
	pk := dial(t, n.Client, session("long")).receive()
	harness.Equal(t, text(pk), "a fresh")
	if left := pk.Properties.MessageExpiryInterval; left == 0 || left >= 3600 {
		t.Errorf("the message has %d seconds left, as if it had not waited", left)
	}
}

func TestExpiredSessionsStopCollecting(t *testing.T) {
	n := start(t, "limits: {session_expiry: 1s, session_messages: 1}")
	dial(t, n.Client, session("s"), v311).subscribe(1, "a").leave()
	publisher := dial(t, n.Client)
	publisher.publish("a", "fills the queue", 1)
	harness.Eventually(t, "no queue overflows", func() bool {
		before := dropped(n.Client)
		publisher.publish("a", "", 1)
		return dropped(n.Client) == before
	})
}

func dropped(c harness.Client) string {
	return c.Call("service/cluster", "status", "{}").Get("counts", "dropped")
}

func TestFullQueueKeepsTheOldest(t *testing.T) {
	n := start(t, "limits: {session_messages: 2}")
	dial(t, n.Client, session("s")).subscribe(1, "a").leave()
	publisher := dial(t, n.Client)
	for i := range 3 {
		publisher.publish("a", strconv.Itoa(i), 1)
	}
	harness.Equal(t, dropped(n.Client), "1")
	dial(t, n.Client, session("s")).expect("a 0", "a 1")
}

func TestSessionBelongsToItsCaller(t *testing.T) {
	n := start(t, "anonymous: device")
	owner := token(n.Client, "owner", "aktor")
	w := dial(t, owner, session("shared-id")).subscribe(1, "a")
	dial(t, n.Client).publish("a", "private", 1)
	w.peek()
	for _, other := range []harness.Client{token(n.Client, "other", "aktor"), n.Client, n.Anonymous()} {
		intruder := dial(t, other, session("shared-id"))
		harness.Equal(t, intruder.connack.SessionPresent, false)
		intruder.quiet(n.Client)
		dial(t, other, clientID("shared-id"))
	}
	w.ping()
	dial(t, owner, session("shared-id")).expect("a private")
	w.dismissed(packets.ErrSessionTakenOver)
}

func TestSessionFollowsTheGrantsOfANewToken(t *testing.T) {
	n := start(t, "")
	dial(t, token(n.Client, "lamp", "device", `"topics": ["a/old", "a/both"]`), session("s")).subscribe(1, "a/#").leave()
	publisher := dial(t, n.Client)
	publisher.publish("a/old", "1", 1)
	publisher.publish("a/both", "2", 1)
	w := dial(t, token(n.Client, "lamp", "device", `"topics": ["a/new", "a/both"]`), session("s"))
	publisher.publish("a/old", "3", 1)
	publisher.publish("a/new", "4", 1)
	w.expect("a/both 2", "a/new 4")
}
