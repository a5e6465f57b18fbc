package engine_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/troupe-run/troupe/engine"
)

// load is a location that takes events in benchmarks.
type load struct {
	*testing.B
	location *engine.Location
}

func newLoad(b *testing.B) load { return load{b, engine.New(engine.Options{}).Location("city")} }

func (l load) rule(id, text string) {
	tx := l.location.Begin(l.Context(), engine.Caller{})
	rule := fmt.Appendf(nil, `{"text": %q, "action": {"type": "publish", "parameters": {"topic": "alerts/${id}", "payload": "${t}"}}}`, text)
	if _, err := tx.AddRule(id, rule); err != nil {
		l.Fatal(err)
	}
	tx.Commit()
}

// fire ingests an event that must fire one rule, and returns how many keys it wrote.
func (l load) fire(event []byte) int {
	tx := l.location.Begin(l.Context(), engine.Caller{})
	if result, err := tx.Ingest(engine.Event{Data: event}); err != nil || len(result.Fired) != 1 || result.Failures != nil {
		l.Fatal(result, err)
	}
	return len(tx.Commit().Changes)
}

func notice(entity int, temperature float64) []byte {
	return fmt.Appendf(nil, `{"id": "urn:Room:%d", "type": "Room", "isPattern": false, "service": "city", "subservice": "/", "noticeTS": 1893499200000,
		"noticeId": "0d8a6f1e-7a54-4c0b-9d53-5c1f0e2b7a11", "temperature": %g, "temperature__type": "Number"}`, entity, temperature)
}

// Each rule names one entity, and the events are spread over all of them.
func BenchmarkEPLRules(b *testing.B) {
	for _, rules := range []int{100, 10_000} {
		b.Run(fmt.Sprint(rules), func(b *testing.B) {
			l, events := newLoad(b), make([][]byte, rules)
			for i, entity := range rand.New(rand.NewPCG(1, 1)).Perm(rules) {
				l.rule(fmt.Sprint("hot-", i), fmt.Sprintf(`select *, ev.temperature? as t from pattern
					[every ev=iotEvent(type = "Room" and id = "urn:Room:%d" and cast(cast(temperature?, String), float) > 30)]`, i))
				events[i] = notice(entity, 31.5)
			}
			for i := 0; b.Loop(); i++ {
				l.fire(events[i%rules])
			}
		})
	}
}

// Each event enters a full window and pushes the oldest out.
func BenchmarkEPLWindow(b *testing.B) {
	random, events := rand.New(rand.NewPCG(1, 1)), make([][]byte, 1009)
	for i := range events {
		events[i] = notice(1, float64(random.IntN(4000))/100)
	}
	for _, aggregate := range []string{"avg", "max"} {
		for _, size := range []int{100, 10_000, 100_000} {
			b.Run(fmt.Sprint(aggregate, "/", size), func(b *testing.B) {
				l, writes := newLoad(b), 0
				l.rule("r", fmt.Sprintf("select %s(temperature?) as t from iotEvent#length(%d)", aggregate, size))
				for i := range size {
					l.fire(events[i%len(events)])
				}
				for i := size; b.Loop(); i++ {
					writes += l.fire(events[i%len(events)])
				}
				b.ReportMetric(float64(writes)/float64(b.N), "writes/op")
			})
		}
	}
}
