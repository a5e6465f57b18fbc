//go:build linux

package behaviour_test

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func milliseconds(since time.Time) float64 {
	return float64(time.Since(since)) / float64(time.Millisecond)
}

// BenchmarkFirstEvent times, on three nodes, from the publishing of an event that
// has no consumer until what its handler emits is back. The first has to start the
// winner's containers too.
func BenchmarkFirstEvent(b *testing.B) {
	c := spawn(b)
	m := c.Nodes[0].Connect().Listen("$events/handled")
	var took []float64
	for i := range 20 {
		name := fmt.Sprint("type", i)
		c.Nodes[0].Call(service, "publish", behaviour(name, "1.0.0", `aktor.onEvent("`+name+`", () => aktor.emit("handled"))`, prefersTwo))
		began := time.Now()
		m.Send("system/:event/"+name, "{}")
		m.Next()
		took = append(took, milliseconds(began))
	}
	b.ReportMetric(took[0], "first-ms")
	slices.Sort(took)
	b.ReportMetric(took[len(took)/2], "median-ms")
	b.ReportMetric(slices.Max(took), "worst-ms")
}

// BenchmarkFlood sends rounds of 100,000 new types as fast as they are taken, and
// meanwhile times a durable write.
func BenchmarkFlood(b *testing.B) {
	const types = 100_000
	p := harness.Spawn(b)
	m := p.Connect()
	for round := 1; round <= 6; round++ {
		over, began := make(chan struct{}), time.Now()
		go func() {
			defer close(over)
			for i := range types {
				if sent := m.Publish(fmt.Sprint("system/:event/t", round, "-", i), 1, false, "{}"); i%500 == 499 && harness.Wait(sent) != nil {
					b.Error("an event was not taken")
				}
			}
		}()
		var writes []float64
		for going := true; going; {
			select {
			case <-over:
				going = false
			case <-time.After(5 * time.Millisecond):
				began := time.Now()
				p.Call("location/l", "fact_add", `{"id": "f", "fact": {"n": `+strconv.Itoa(len(writes))+`}}`)
				writes = append(writes, milliseconds(began))
			}
		}
		took := time.Since(began)
		status, err := os.ReadFile(fmt.Sprint("/proc/", p.PID(), "/status"))
		harness.Check(b, err)
		kB, _ := strconv.Atoi(string(regexp.MustCompile(`RssAnon:\s+(\d+)`).FindSubmatch(status)[1]))
		slices.Sort(writes)
		b.Logf("round %d: %.1f s; %d MB resident, without mapped files; %d types listed; a write takes %.1f ms, at worst %.0f",
			round, took.Seconds(), kB/1024, len(entries(p.Client, "blacklist", "", "blacklist")), writes[len(writes)/2], slices.Max(writes))
	}
}
