package trace_test

import (
	"errors"
	"flag"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/observe/trace"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // the command line may still change it
	m.Run()
}

func record(b *trace.Book, correlator string, times int) {
	for range times {
		b.Record(cluster.Header{From: "door", ID: "1", Correlator: correlator}, cluster.Span{Kind: "rule", Address: "location/home", Name: "chime"})
	}
}

func TestBookForgetsTheOldestSpans(t *testing.T) {
	const room = 64 << 10
	b := trace.NewBook(room, 10)
	record(b, "long", 3)
	for i := range 1000 {
		if record(b, strconv.Itoa(i), 1); i%100 == 0 {
			record(b, "long; cbnotif="+strconv.Itoa(i), 1)
		}
	}
	record(b, "loop", 12)
	found := b.Find([]string{"0", "999", "long", "loop", "loop;"})
	if len(found) != 3 || found[0].Correlator != "999" || len(found[2].Spans) != 10 || found[2].Dropped != 2 {
		t.Fatalf("found %+v", found)
	}
	if long := found[1]; long.Dropped < 3 || len(long.Spans)+long.Dropped != 13 {
		t.Errorf("of 13 spans, %d are kept and %d counted", len(long.Spans), long.Dropped)
	}
	if u := b.Usage(); u.Bytes > room || u.Bytes < room*9/10 {
		t.Errorf("usage %+v", u)
	}
}

func TestASpanComesBackWhole(t *testing.T) {
	b, began := trace.NewBook(64<<10, 10), time.Now().Add(-time.Second)
	topic := strings.Repeat("t", 4096) // more than a page
	b.Record(cluster.Header{From: "f", ID: "i", Correlator: "c"}, cluster.Span{
		Kind: "k", Address: "a", Name: "n", Topic: topic, Detail: "d", Node: "o", Start: began, Sent: []string{"x", "y"}, Err: cluster.Failf(cluster.StatusBusy, "e"),
	})
	s := b.Find([]string{"c"})[0].Spans[0]
	got := fmt.Sprintln(s.Kind, s.From, s.Address, s.Name, s.Detail, s.Node, s.Message, s.Sent, s.Status, s.Error)
	if got != "k f a n d o i [x y] status.failure.busy e\n" || s.Topic != topic || !s.Start.Equal(began) || s.Duration < 1000 || s.ID != b.Usage().Last {
		t.Errorf("got %+v", s)
	}
}

func TestOneTraceCannotPushTheOthersOut(t *testing.T) {
	b := trace.NewBook(64<<10, 100_000)
	record(b, "quiet", 1)
	record(b, "loop", 10_000)
	if found := b.Find([]string{"quiet", "loop"}); len(found) != 2 || found[1].Dropped+len(found[1].Spans) != 10_000 {
		t.Errorf("found %d traces", len(found))
	}
}

func TestLongTextIsCutBetweenCharacters(t *testing.T) {
	b := trace.NewBook(64<<10, 10)
	b.Record(cluster.Header{Correlator: "c"}, cluster.Span{Err: errors.New(strings.Repeat("€", 1<<20))})
	if got := b.Find([]string{"c"})[0].Spans[0].Error; got != strings.Repeat("€", 170)+"…" {
		t.Errorf("got %q", got)
	}
}

func span(id trace.ID, ms int, kind, from, address, message string, sent ...string) trace.Span {
	return trace.Span{ID: id, Start: time.UnixMilli(int64(ms)), Subject: trace.Subject{Kind: kind, From: from, Address: address}, Message: message, Sent: sent}
}

func TestArrangeWithAClockThatIsBehind(t *testing.T) {
	var got []string
	for _, s := range trace.Arrange([]trace.Span{
		span(1, 100, "event", "door", "", "e"),
		span(2, 101, "delivery", "door", "location/a", "e"),
		span(3, 102, "delivery", "door", "location/b", "e"),
		span(4, 12, "rule", "door", "location/a", "e", "r"),
		span(5, 13, "rule", "door", "location/a", "e", "p"),
		span(6, 14, "request", "location/a", "bell", "r"),
		span(7, 15, "action", "location/a", "location/a", "p"),
		span(8, 16, "event", "bell", "", "rung"),
	}) {
		got = append(got, fmt.Sprintf("%d<%d", s.ID, s.Parent))
	}
	if want := "1<0 2<1 4<2 6<4 8<6 5<2 7<5 3<1"; strings.Join(got, " ") != want {
		t.Errorf("got %v, want %s", got, want)
	}
}

// Callers choose ids, so the leads between spans may run in circles.
func TestArrangeMakesATreeOfAnything(t *testing.T) {
	kind, word := rapid.SampledFrom([]string{"request", "event", "delivery", "rule", "install"}), rapid.SampledFrom([]string{"", "a", "b"})
	rapid.Check(t, func(t *rapid.T) {
		spans := make([]trace.Span, rapid.IntRange(0, 20).Draw(t, "spans"))
		for i := range spans {
			spans[i] = span(trace.ID(i+1), rapid.IntRange(0, 5).Draw(t, "ms"), kind.Draw(t, "kind"), word.Draw(t, "from"), word.Draw(t, "to"), word.Draw(t, "id"), word.Draw(t, "sent"))
		}
		tree, path := trace.Arrange(slices.Clone(spans)), []trace.ID{0}
		if len(tree) != len(spans) {
			t.Fatalf("%d spans of %d are left", len(tree), len(spans))
		}
		for _, s := range tree {
			if s.Depth >= len(path) || path[s.Depth] != s.Parent {
				t.Fatalf("%+v is not under its parent", s)
			}
			path = append(path[:s.Depth+1], s.ID)
		}
	})
}

func TestSight(t *testing.T) {
	sight := trace.Sight{
		Caller:     &cluster.Caller{ID: "ann", Role: cluster.Operator, Locations: cluster.Grant{"home/#"}, Topics: cluster.Grant{"bell/#", "service/#"}},
		Operations: []cluster.Signature{{Address: "service/cluster", Name: "token_create", Roles: []cluster.Role{cluster.System}}},
	}
	for _, c := range []struct{ kind, from, address, name, topic, want string }{
		{"rule", "door", "location/home/hall", "r", "", "door: oops"},
		{"rule", "location/work", "location/home/hall", "r", "", ": oops"},
		{"rule", "location/home/hall", "location/work", "r", "", "hidden"},
		{"robot", "service/items", "robot/ocr", "item", "", "hidden"},
		{"delivery", "bell", "location/work", "", "bell/:event/rung", "hidden"},
		{"delivery", "ann", "spy", "", "secret", "hidden"},
		{"request", "location/home/hall", "siren", "on", "", "location/home/hall: oops"},
		{"request", "ann", "siren", "on", "", "ann: oops"},
		{"request", "bob", "siren", "on", "", "hidden"},
		{"request", "bob", "bell", "ring", "", "bob: "},
		{"request", "system", "service/cluster", "token_create", "", "hidden"},
		{"event", "bell", "", "rung", "bell/:event/rung", "bell: "},
		{"event", "siren", "", "on", "siren/:event/on", "hidden"},
	} {
		got := "hidden"
		if s, ok := sight.Of(trace.Span{Subject: trace.Subject{Kind: c.kind, From: c.from, Address: c.address, Name: c.name, Topic: c.topic}, Error: "oops"}); ok {
			got = s.From + ": " + s.Error
		}
		if got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

// BenchmarkBook fills 16 MiB with traces of two spans, and weighs that.
func BenchmarkBook(b *testing.B) {
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc) / (1 << 20)
	}
	before, book := heap(), trace.NewBook(16<<20, 1000)
	for i := 0; b.Loop(); i++ {
		record(book, "abcdefghijklmn-"+strconv.Itoa(i/2), 1)
	}
	b.ReportMetric(heap()-before, "MiB")
	b.ReportMetric(float64(book.Usage().Traces), "traces")
}
