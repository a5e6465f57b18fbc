package system

import (
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// BenchmarkDurableWrites has 64 clients add facts over HTTP, beside 64
// goroutines that give Badger a synced transaction for each write.
func BenchmarkDurableWrites(b *testing.B) {
	const clients, keys = 64, 6400
	db, err := badger.Open(badger.DefaultOptions(b.TempDir()).WithSyncWrites(true).WithLogger(nil))
	harness.Check(b, err)
	defer db.Close()
	fact := func(n int) string {
		return `{"id":"f` + strconv.Itoa(n) + `","fact":{"n":` + strconv.Itoa(n) + `}}`
	}
	bare := func() float64 {
		var made atomic.Int64
		var writers sync.WaitGroup
		began := time.Now()
		for range clients {
			writers.Go(func() {
				for time.Since(began) < *lapTime {
					n := int(made.Add(1)) % keys
					if err := db.Update(func(txn *badger.Txn) error { return txn.Set(strconv.AppendInt(nil, int64(n), 10), []byte(fact(n))) }); err != nil {
						b.Error(err)
					}
				}
			})
		}
		writers.Wait()
		return float64(made.Load()) / time.Since(began).Seconds() / laps
	}
	writes := func(nodes ...*harness.Process) load {
		return load{urls(nodes), clients, func(n int) (string, string, string) {
			return "/v1/location/site/" + strconv.Itoa(n%clients) + "/:request/fact_add", fact(n), "success"
		}}.cycling(keys)
	}
	one, three := writes(harness.Spawn(b)), writes(harness.SpawnCluster(b, 3).Nodes...)

	var badgerRate, oneRate, threeRate float64
	for range laps {
		badgerRate, oneRate, threeRate = badgerRate+bare(), oneRate+one.lap(b), threeRate+three.lap(b)
	}
	b.ReportMetric(badgerRate, "badger/s")
	b.ReportMetric(oneRate, "one-node/s")
	b.ReportMetric(threeRate, "three-nodes/s")
	b.ReportMetric(oneRate/badgerRate, "one-node/badger")
	b.ReportMetric(threeRate/badgerRate, "three-nodes/badger")
}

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
