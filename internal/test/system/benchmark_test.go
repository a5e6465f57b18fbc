package system

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func urls(nodes []*harness.Process) (all []string) {
	for _, node := range nodes {
		all = append(all, node.URL)
	}
	return all
}

// define gives each site a rule and a fact, and visit sends each an event.
func define(nodes ...*harness.Process) load {
	return load{urls(nodes), 64, func(n int) (string, string, string) {
		return "/v1/" + site(n) + "/:request/define", `{"facts":{"f":{"limit":20}},"rules":{"r":{"when":{"temp":"?t"},` +
			`"condition":{"and":[{"pattern":{"limit":"?l"}},{"code":"t > l"}]},"action":{"type":"emit","parameters":{"type":"hot"}}}}}`, "success"
	}}
}

func visit(nodes ...*harness.Process) load {
	return load{urls(nodes), 64, func(n int) (string, string, string) {
		return "/v1/" + site(n) + "/:request/ingest", `{"event":{"temp":15}}`, "success"
	}}
}

// failOver kills a node, and returns how long it is until all sites have answered.
func failOver(b *testing.B, c *harness.Cluster, victim, sites int) time.Duration {
	b.Helper()
	began := time.Now()
	c.Nodes[victim].Kill()
	visit(slices.Delete(slices.Clone(c.Nodes), victim, victim+1)...).each(b, sites)
	return time.Since(began)
}

// BenchmarkManyLocations shows what a small location costs, at two scales.
func BenchmarkManyLocations(b *testing.B) {
	for _, sites := range []int{25_000, 100_000} {
		each := func(d time.Duration) float64 { return float64(d.Microseconds()) / float64(sites) }
		b.Run(fmt.Sprint("one node/", sites), func(b *testing.B) {
			node := harness.Spawn(b)
			define(node).each(b, sites)
			node.Stop()
			const idle = 40 * time.Second
			node.Args = append(node.Args, "--config", harness.WriteFile(b, "c.yaml", "limits: {idle: "+idle.String()+"}"))
			node.Start()
			node.Await()
			heap, resident, began := heapKB(b, node), residentKB(b, node), time.Now()
			activation := visit(node).each(b, sites)
			b.ReportMetric(each(activation), "µs/activation")
			b.ReportMetric((residentKB(b, node)-resident)/float64(sites), "resident-KB/location")
			b.ReportMetric((heapKB(b, node)-heap)/float64(sites), "heap-KB/location")

			for node.Call("service/cluster", "status", "").Get("counts", "active") != "0" {
				time.Sleep(50 * time.Millisecond)
			}
			b.ReportMetric((time.Since(began) - activation - idle).Seconds(), "s-late-to-sleep")
		})
		b.Run(fmt.Sprint("three nodes/", sites), func(b *testing.B) {
			c := harness.SpawnCluster(b, 3)
			define(c.Nodes...).each(b, sites)
			b.ReportMetric(each(failOver(b, c, c.Leader(), sites)), "µs/location-after-a-kill")
		})
	}
}
