package bus

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/roster"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/cluster/internal/topic"
	"github.com/troupe-run/troupe/internal/kit/kv"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openStore(t *testing.T) *store.Store {
	t.Helper()
	t.Parallel()
	s, err := store.Open(store.Config{Dir: t.TempDir(), Log: zap.NewNop()})
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

// counting counts the keys that are read.
type counting struct {
	kv.Store
	keys int
}

func (c *counting) Get(key kv.Key) ([]byte, error) {
	c.keys++
	return c.Store.Get(key)
}

func (c *counting) Scan(prefix kv.Key, after string, visit func(kv.Key, []byte) bool) error {
	return c.Store.Scan(prefix, after, func(key kv.Key, value []byte) bool {
		c.keys++
		return visit(key, value)
	})
}

func TestAFilterReadsTheRetainedMessagesThatItMatches(t *testing.T) {
	s := &counting{Store: openStore(t)}
	topics := []string{"site", "site/1", "site/1/pump/alarm", "site/12/fan/alarm", "other/1/pump/alarm"}
	for n := range 5000 {
		topics = append(topics, fmt.Sprintf("site/%d/device%d/temperature", 10+n%10, n))
	}
	var before, after store.Batch
	for i, name := range topics {
		retain([]*store.Batch{&before, &after}[i%2], &envelope.Message{Topic: name, Payload: []byte("1")})
	}
	retain(&before, &envelope.Message{Topic: "site/2/pump/alarm", Payload: []byte("is cleared")})
	retain(&after, &envelope.Message{Topic: "site/2/pump/alarm"})
	retain(&after, &envelope.Message{Topic: "site/3/pump/alarm", Payload: []byte("has expired"), Expires: 1})
	var r retained
	check(t, s.Write(t.Context(), &before)) // as in the folder of an earlier release
	check(t, r.follow(s))
	check(t, s.Write(t.Context(), &after))

	slices.Sort(topics)
	for _, filter := range []string{"site/+/+/alarm", "+/+/+/alarm", "+/1/#", "+", "+/+", "site/1", "site/1/#", "site/+/+/temperature", "site/+/#", "#", "+/none"} {
		var got []string
		s.keys = 0
		check(t, r.each(filter, func(string) bool { return true }, func(data []byte) error {
			var m envelope.Message
			err := json.Unmarshal(data, &m)
			got = append(got, m.Topic)
			return err
		}))
		want := slices.DeleteFunc(slices.Clone(topics), func(name string) bool { return !topic.Covers(filter, name) })
		if !slices.Equal(got, want) || s.keys > len(want)+len(want)/100+1 {
			t.Errorf("%s read %d keys, and found %d of %d: %.200s", filter, s.keys, len(got), len(want), strings.Join(got, " "))
		}
	}
}

func TestAMessageIsSharedOnlyAmongThoseWhoCanReadItSo(t *testing.T) {
	s := openStore(t)
	inboxes, err := queue.OpenSharing(s, InboxTable, sharedTable)
	check(t, err)
	b := &Bus{store: s, inboxes: inboxes}
	for level, wantShared := range []bool{roster.LevelSharedMessages - 1: false, roster.LevelSharedMessages: true} {
		b.Follow(&roster.Roster{Members: map[string]roster.Member{"new": {Level: roster.LevelSharedMessages}, "down": {Level: level}}}, "new")
		m := &envelope.Message{Topic: "door/:event/open", Payload: make([]byte, 1024), QoS: 2, User: [][2]string{{"a", "b"}}}
		m.Header.Correlator = "cause"
		p := publication{bus: b, message: m}
		for i, route := range []Route{{Owner: "mqtt:a"}, {Owner: "aktor", Hosted: true}, {Owner: "a user of the Go API"}} {
			route.Owner += fmt.Sprint(level)
			d := Delivery{Message: m, Topic: []string{m.Topic, "$events/open"}[i%2], QoS: 2, Retain: true, IDs: []int{i + 1}}
			p.enqueue(target{subscriber: &subscriber{route: &route}, Delivery: d})
		}
		p.fillInboxes()
		check(t, s.Write(t.Context(), &p.batch))
		for i, to := range p.inboxed {
			want, _ := json.Marshal(to.Delivery)
			var stored, scanned string
			keep := func(in *string) func(store.Key, []byte) bool {
				return func(_ store.Key, value []byte) bool {
					*in += string(value)
					return true
				}
			}
			check(t, s.Scan(inboxes.Key(to.route.Owner, ""), "", keep(&stored)))
			check(t, b.ScanInbox(inboxes.Key(to.route.Owner, ""), "", keep(&scanned)))
			if shared := stored != string(want); shared != (wantShared && i < 2) || scanned != string(want) {
				t.Errorf("at level %d, %s has %.80q, which reads as %.80q", level, to.route.Owner, stored, scanned)
			}
		}
	}
}
