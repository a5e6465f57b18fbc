package engine

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"quamina.net/go/quamina"

	"github.com/troupe-run/troupe/engine/internal/catalog"
)

// BenchmarkQuamina finds, from the bytes of an event, which of 10,000 rules it
// matches. Each rule names a device, which is the event's first field. Quamina
// reads no further, while the engine reads and checks all.
func BenchmarkQuamina(b *testing.B) {
	b.Run("repeated", func(b *testing.B) { benchmarkFind(b, 0) })
	b.Run("spread", func(b *testing.B) { benchmarkFind(b, 7919) })
}

// benchmarkFind takes the step from the device of one event to that of the next.
func benchmarkFind(b *testing.B, step int) {
	const rules, lap = 10_000, 100
	peer, err := quamina.New()
	if err != nil {
		b.Fatal(err)
	}
	tx := New(Options{}).Location("plant").Begin(b.Context(), Caller{})
	ids, events := make([]string, rules), make([][]byte, rules)
	for i := range rules {
		n := i * step % rules
		ids[i] = fmt.Sprint("rule-", n)
		events[i] = fmt.Appendf(nil, `{"device":"d%04d","serial":%d,"temperature":21.5,"humidity":41,"battery":87,"status":"running"}`, n, 10_000_000+i)
		id := fmt.Sprint("rule-", i)
		_, err := tx.AddRule(id, fmt.Appendf(nil, `{"when":{"device":"d%04d"},"action":"1"}`, i))
		if err = errors.Join(err, peer.AddPattern(id, fmt.Sprintf(`{"device":["d%04d"]}`, i))); err != nil {
			b.Fatal(err)
		}
	}
	sides := []struct {
		name  string
		finds func(event []byte, id string) bool
		laps  []time.Duration
	}{
		{name: "troupe", finds: func(event []byte, id string) bool {
			v, err := tx.engine.parseEvent(Event{Data: event})
			candidates, _ := tx.candidates(&Result{event: v}, "") // none, if it fails
			found := slices.DeleteFunc(candidates, func(entry *catalog.Entry) bool {
				ways, err := tx.matcher().Append(nil, entry.Rule.When, v, nil)
				return err != nil || len(ways) == 0
			})
			return err == nil && len(found) == 1 && found[0].ID() == id
		}},
		{name: "quamina", finds: func(event []byte, id string) bool {
			found, err := peer.MatchesForEvent(event)
			return err == nil && len(found) == 1 && found[0] == id
		}},
		{name: "encoding/json", finds: func(event []byte, _ string) bool { // for scale: it only parses
			var fields map[string]any
			return json.Unmarshal(event, &fields) == nil
		}},
	}
	for first := 0; b.Loop(); first = (first + lap) % rules {
		for s := range sides {
			side, began := &sides[s], time.Now()
			for i := first; i < first+lap; i++ {
				if !side.finds(events[i], ids[i]) {
					b.Fatalf("%s did not find just %s for %s", side.name, ids[i], events[i])
				}
			}
			side.laps = append(side.laps, time.Since(began))
		}
	}
	medians := make([]float64, len(sides))
	for s, side := range sides {
		slices.Sort(side.laps)
		medians[s] = float64(side.laps[len(side.laps)/2]) / lap
		b.ReportMetric(medians[s], side.name+"-ns")
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(medians[0]/medians[1], "troupe/quamina")
}
