package engine_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/troupe-run/troupe/engine"
)

// load is a location that takes the same events over and over.
type load struct {
	*testing.B
	location *engine.Location
	notices  []notice
	buffer   []byte
	taken    int
}

func newLoad(b *testing.B) *load {
	return &load{B: b, location: engine.New(engine.Options{Limits: engine.Limits{RuleState: 64 << 20}}).Location("city")}
}

func (l *load) rule(id, text string) {
	tx := l.location.Begin(l.Context(), engine.Caller{})
	rule := fmt.Appendf(nil, `{"text": %q, "action": {"type": "publish", "parameters": {"topic": "alerts/${id}", "payload": "${t}"}}}`, text)
	if _, err := tx.AddRule(id, rule); err != nil {
		l.Fatal(err)
	}
	tx.Commit()
}

// fire ingests events that must each fire one rule, and returns how long one took.
func (l *load) fire(events int) float64 {
	began := time.Now()
	for range events {
		l.buffer = l.notices[l.taken%len(l.notices)].append(l.buffer[:0])
		tx := l.location.Begin(l.Context(), engine.Caller{})
		result, err := tx.Ingest(engine.Event{Data: l.buffer})
		if l.taken++; err != nil || len(result.Fired) != 1 || result.Failures != nil {
			l.Fatal(result, err)
		}
		tx.Commit()
	}
	return float64(time.Since(began)) / float64(events)
}

// compare has two loads take turns, so that whatever else the machine does slows
// both alike, and reports the median lap of each.
func compare(b *testing.B, small, large *load) {
	const lap = 10 // short enough that other processes interrupt few
	var smalls, larges []float64
	for b.Loop() {
		smalls, larges = append(smalls, small.fire(lap)), append(larges, large.fire(lap))
	}
	median := func(laps []float64) float64 { return slices.Sorted(slices.Values(laps))[len(laps)/2] }
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(smalls), "small-ns/event")
	b.ReportMetric(median(larges), "large-ns/event")
	b.ReportMetric(median(larges)/median(smalls), "growth")
}

// notice is an event as Perseo's routes make it.
type notice struct {
	entity      int
	temperature float64
}

func (n notice) append(buffer []byte) []byte {
	return fmt.Appendf(buffer, `{"id": "urn:Room:%d", "type": "Room", "isPattern": false, "service": "city", "subservice": "/", "noticeTS": 1893499200000,
		"noticeId": "0d8a6f1e-7a54-4c0b-9d53-5c1f0e2b7a11", "temperature": %g, "temperature__type": "Number"}`, n.entity, n.temperature)
}

// From 100 to 10,000 rules that each name one entity. Events are spread over all.
func BenchmarkEPLRules(b *testing.B) {
	const filter = `type = "Room" and id = "urn:Room:%d" and cast(cast(temperature?, String), float) > 30`
	for _, form := range [][2]string{
		{"filter", "select *, ev.temperature? as t from pattern [every ev=iotEvent(" + filter + ")]"},
		{"window", "select avg(temperature?) as t from iotEvent(" + filter + ")#length(3)"},
	} {
		b.Run(form[0], func(b *testing.B) {
			with := func(rules int) *load {
				l := newLoad(b)
				for i, entity := range rand.New(rand.NewPCG(1, 1)).Perm(rules) {
					l.rule(fmt.Sprint("hot-", i), fmt.Sprintf(form[1], i))
					l.notices = append(l.notices, notice{entity, 31.5})
				}
				l.fire(3 * rules)
				return l
			}
			compare(b, with(100), with(10_000))
		})
	}
}

// From a full window of 100 events to one of 100,000.
func BenchmarkEPLWindow(b *testing.B) {
	for _, aggregate := range []string{"avg", "max", "median"} {
		b.Run(aggregate, func(b *testing.B) {
			with := func(size int) *load {
				l, random := newLoad(b), rand.New(rand.NewPCG(1, 1))
				l.rule("r", fmt.Sprintf("select %s(temperature?) as t from iotEvent#length(%d)", aggregate, size))
				for range 1009 {
					l.notices = append(l.notices, notice{1, float64(random.IntN(4000)) / 100})
				}
				l.fire(size)
				return l
			}
			compare(b, with(100), with(100_000))
		})
	}
}
