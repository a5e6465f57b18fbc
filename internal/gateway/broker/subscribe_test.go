package broker_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/internal/test/harness"
)

type subscription = packets.Subscription

func TestWildcards(t *testing.T) {
	n := start(t, "")
	topics := []string{"/a", "a", "a/", "a//c", "a/b", "a/b/c", "ab", "é/b"}
	matches := map[string]string{
		"#": "/a a a/ a//c a/b a/b/c ab é/b", "a/#": "a a/ a//c a/b a/b/c", "+": "a ab",
		"+/+": "/a a/ a/b é/b", "a/+/c": "a//c a/b/c", "/#": "/a", "a": "a",
	}
	live, publisher := make(map[string]*wire), dial(t, n.Client)
	for f := range matches {
		live[f] = dial(t, n.Client).subscribe(0, f)
	}
	for _, topic := range topics {
		publisher.publish(topic, "x", 1, retained)
	}
	for f, want := range matches {
		for _, w := range []*wire{live[f], dial(t, n.Client).subscribe(0, f)} {
			for topic := range strings.FieldsSeq(want) {
				w.expect(topic + " x")
			}
			w.leave()
		}
	}
}

func TestInvalidFilters(t *testing.T) {
	n := start(t, "")
	modern, old := dial(t, n.Client), dial(t, n.Client, v311)
	for _, f := range []string{"", "a/#/b", "a+", "$share/g", "$share//a", "$share/+/a", strings.Repeat("a/", 1000)} {
		harness.Equal(t, modern.trySubscribe(subscription{Filter: f}), packets.ErrTopicFilterInvalid.Code)
		harness.Equal(t, old.trySubscribe(subscription{Filter: f}), 0x80)
	}
}

func TestUnsubscribe(t *testing.T) {
	n := start(t, "")
	for _, kind := range []option{clientID("live"), session("kept")} {
		w := dial(t, n.Client, kind).subscribe(1, "a")
		w.send(packets.Unsubscribe, packetID(9), func(pk *packet) { pk.Filters = packets.Subscriptions{{Filter: "a"}, {Filter: "b"}} })
		harness.Equal(t, string(w.await(packets.Unsuback, 0).ReasonCodes), "\x00\x11")
		dial(t, n.Client).publish("a", "1", 1)
		w.quiet(n.Client)
	}
}

func TestOverlappingFiltersGiveOneMessageWithAllIdentifiers(t *testing.T) {
	n := start(t, "")
	for _, kind := range []option{clientID("live"), session("kept")} {
		w := dial(t, n.Client, kind)
		w.trySubscribe(subscription{Filter: "a/#", Qos: 0, Identifier: 7})
		w.trySubscribe(subscription{Filter: "a/+", Qos: 1, Identifier: 268_435_455})
		dial(t, n.Client).publish("a/b", "1", 2)
		pk := w.receive()
		harness.Equal(t, pk.FixedHeader.Qos, 1)
		harness.Equal(t, fmt.Sprint(slices.Sorted(slices.Values(pk.Properties.SubscriptionIdentifier))), "[7 268435455]")
		w.quiet(n.Client)
	}
}

func TestNoLocal(t *testing.T) {
	n := start(t, "")
	for _, kind := range []option{clientID("live"), session("kept")} {
		w := dial(t, n.Client, kind)
		w.trySubscribe(subscription{Filter: "a", Qos: 1, NoLocal: true})
		w.publish("a", "mine", 1)
		dial(t, n.Client).publish("a", "theirs", 1)
		w.expect("a theirs")
	}
}

func TestRetainOptions(t *testing.T) {
	n := start(t, "")
	publisher := dial(t, n.Client)
	publisher.publish("a", "old", 1, retained)
	for handling, replays := range [][2]bool{{true, true}, {true, false}, {false, false}} {
		w := dial(t, n.Client)
		for _, replayed := range replays {
			if w.trySubscribe(subscription{Filter: "a", Qos: 2, RetainHandling: byte(handling), Identifier: 5}); replayed {
				pk := w.receive()
				harness.Equal(t, fmt.Sprint(pk.FixedHeader.Retain, pk.FixedHeader.Qos, pk.Properties.SubscriptionIdentifier), "true 1 [5]")
			}
			w.quiet(n.Client)
		}
	}
	for _, asPublished := range []bool{false, true} {
		w := dial(t, n.Client)
		w.trySubscribe(subscription{Filter: "a", RetainAsPublished: asPublished, RetainHandling: 2})
		publisher.publish("a", "new", 1, retained)
		harness.Equal(t, w.receive().FixedHeader.Retain, asPublished)
	}
}

func TestTheLastWordOnATopicIsTheNewest(t *testing.T) {
	n := start(t, "")
	publisher, bulk := dial(t, n.Client), strings.Repeat("x", 40<<10)
	for _, kind := range []option{clientID("live"), session("kept")} {
		for _, topic := range []string{"a/1", "a/2", "a/3"} {
			publisher.publish(topic, bulk, 1, retained)
		}
		publisher.publish("a/last", "old", 1, retained)
		w := dial(t, n.Client, kind, window(1)).subscribe(1, "a/+")
		first := w.peek() // the replay has begun, and now waits for the client
		publisher.publish("a/last", "new", 1, retained)
		w.send(packets.Puback, packetID(first.PacketID))
		for range 2 {
			harness.Equal(t, len(w.receive().Payload), len(bulk))
		}
		w.expect("a/last old", "a/last new")
		w.leave(expiry(0))
	}
}

func TestSharedSubscription(t *testing.T) {
	n := start(t, "")
	const count = 100
	publisher := dial(t, n.Client)
	publisher.publish("jobs", "retained, and not for a group", 1, retained)
	members := []*wire{dial(t, n.Client, v311), dial(t, n.Client, session("kept"))}
	for _, w := range members {
		w.subscribe(1, "$share/workers/jobs").subscribe(0, "end")
	}
	alone := dial(t, n.Client).subscribe(1, "$share/auditors/jobs")
	for i := range count {
		publisher.publish("jobs", strconv.Itoa(i), 1)
		alone.expect(fmt.Sprint("jobs ", i))
	}
	publisher.publish("end", "", 1)
	seen, total := make(map[string]bool), 0
	for _, w := range members {
		before := total
		for pk := w.receive(); pk.TopicName != "end"; pk = w.receive() {
			seen[text(pk)] = true
			total++
		}
		harness.Equal(t, total > before, true)
	}
	harness.Equal(t, total, count)
	harness.Equal(t, len(seen), count)

	members[1].leave()
	for range 10 {
		publisher.publish("jobs", "for the one who is there", 1)
		members[0].expect("jobs for the one who is there")
	}
}
