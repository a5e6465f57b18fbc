//go:build unix

package system

import (
	"encoding/json"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/test/harness"
)

var mostItems = flag.Int("items", 1_000_000, "how far BenchmarkLineTrigger grows")

func quantile(times []time.Duration, q float64) float64 {
	slices.Sort(times)
	return float64(times[int(q*float64(len(times)-1))]) / float64(time.Millisecond)
}

// stepDelays takes items one by one through four robots. Each step's script
// ends as soon as it starts, and reads the clock as it does; so from one reading
// to the next is a result's way to the store, and the next robot's to its work.
func stepDelays(b *testing.B, c harness.Client, prefix string) (delays []time.Duration) {
	const steps, items = 4, 100
	for step := range steps {
		trigger := fmt.Sprintf(`"success": ["step%d"]`, step-1)
		if step == 0 {
			trigger = `"types": ["timed"]`
		}
		c.Call(fmt.Sprint("robot/step", step), "define",
			fmt.Sprintf(`{"event": "step%d", "trigger": {%s, "future": ["step%[1]d"]}, "work": {"code": "Date.now()"}, "poll": "1h"}`, step, trigger))
	}
	ends := c.Connect().Listen(fmt.Sprint("$events/step", steps-1))
	for i := range items {
		id := fmt.Sprintf(`{"id": "%s%d"`, prefix, i)
		c.Call(itemService, "item_put", id+`, "types": ["timed"]}`)
		ends.Next()
		var events []struct{ Details int64 }
		harness.Check(b, json.Unmarshal([]byte(c.Call(itemService, "item_get", id+"}").Get("item", "events")), &events))
		for step := 1; step < steps; step++ {
			delays = append(delays, time.Duration(events[step].Details-events[step-1].Details)*time.Millisecond)
		}
	}
	return delays
}

// BenchmarkLineStep measures from one step's result to the start of the next.
func BenchmarkLineStep(b *testing.B) {
	for _, size := range []int{1, 3} {
		b.Run(fmt.Sprint("nodes=", size), func(b *testing.B) {
			delays := stepDelays(b, harness.SpawnCluster(b, size).Nodes[0].Client, "")
			b.ReportMetric(quantile(delays, 0.5), "median-ms")
			b.ReportMetric(quantile(delays, 0.99), "p99-ms")
		})
	}
}

// stock imports the items from one number up to another, each with some events.
func stock(c harness.Client, prefix string, from, to int, events ...string) {
	var history []string
	for _, event := range events {
		history = append(history, `{"event": "`+event+`", "agent": "stock", "outcome": "success", "time": "2030-01-31T06:00:00Z"}`)
	}
	const parcel = 2500
	for ; from < to; from += parcel {
		var items []string
		for n := from; n < min(to, from+parcel); n++ {
			items = append(items, fmt.Sprintf(`{"id": "%d%s", "types": ["scan"], "events": [%s]}`, n, prefix, strings.Join(history, ",")))
		}
		c.Call(itemService, "item_import", `{"items": [`+strings.Join(items, ",")+`]}`)
	}
}

// BenchmarkLineTrigger asks for the items that lack a step, among more and more
// that have had it.
func BenchmarkLineTrigger(b *testing.B) {
	node := harness.Spawn(b)
	query := func(ready int) float64 {
		var times []time.Duration
		for range 300 {
			began := time.Now()
			reply := node.Call(itemService, "item_query", `{"types": ["scan"], "success": ["read"], "future": ["filed"], "limit": 10000}`)
			if times = append(times, time.Since(began)); strings.Count(reply.Body, "-ready") != ready {
				b.Fatalf("want %d items: %.200s", ready, reply)
			}
		}
		return quantile(times, 0.5)
	}
	ready, all := 100, 100
	stock(node.Client, "-ready", 0, ready, "read")
	for size := 10_000; size <= *mostItems; size *= 10 {
		stock(node.Client, "-done", all, size, "read", "filed")
		all = size
		b.ReportMetric(query(ready), fmt.Sprintf("ms/%d-of-%d", ready, all))
	}
	for _, more := range []int{1000, 10_000} {
		stock(node.Client, "-ready", ready, more, "read")
		ready = more
		b.ReportMetric(query(ready), fmt.Sprintf("ms/%d-of-%d", ready, all))
	}
	b.ReportMetric(quantile(stepDelays(b, node.Client, "timed-"), 0.5), "step-ms")

	node.Stop()
	node.Start()
	node.Await()
	began := time.Now()
	node.Call(itemService, "line", "")
	b.ReportMetric(time.Since(began).Seconds(), "s/open")
	b.ReportMetric(heapKB(b, node)/1024, "heap-MB")
}

// BenchmarkLineThroughput has one robot work through items that wait for it.
func BenchmarkLineThroughput(b *testing.B) {
	for concurrency, items := range map[int]int{1: 2000, 64: 30_000} {
		b.Run(fmt.Sprint("concurrency=", concurrency), func(b *testing.B) {
			node := harness.Spawn(b)
			stock(node.Client, "", 0, items)
			began := time.Now()
			node.Call("robot/r", "define", fmt.Sprintf(`{"event": "e", "trigger": {"future": ["e"]}, "work": {"code": "item.id"}, "concurrency": %d}`, concurrency))
			harness.Eventually(b, "all are done", func() bool { return node.Call(itemService, "line", "").Get("robots", "0", "done") == fmt.Sprint(items) })
			b.ReportMetric(float64(items)/time.Since(began).Seconds(), "items/s")
		})
	}
}
