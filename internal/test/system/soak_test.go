//go:build linux

package system

import (
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/test/harness"
)

var soakFor = flag.Duration("soak", 0, "how long TestSoak goes on after its first faults; from 9m on, it checks that the node levels off")

// strand is one part of Troupe under a stream of numbered steps, each of which is
// repeated until it is acknowledged. All keep a bounded state.
type strand struct {
	name string
	// step returns an operation, and its params.
	step func(n int) (address, name, params string)
	// settled reports whether the first n steps have had their effects, once each.
	settled func(c harness.Client, n int) bool

	done atomic.Int64
}

const (
	soakAktor = `aktor.onRequest("step", ({n}) => {
		const count = (aktor.storage.get("count") ?? 0) + 1;
		aktor.storage.set("count", count);
		aktor.timeseries.append("steps", n);
		aktor.emit("stepped", {n});
	});
	aktor.onRequest("count", () => aktor.storage.get("count"));
	aktor.timeseries.retain("steps", "10s");`
	// Its count stops at the first event that is out of turn.
	soakBehaviour = `aktor.onEvent("stepped", ({n}) => aktor.storage.set("count", n === (aktor.storage.get("count") ?? 0) + 1 ? n : -1e9));
	aktor.onRequest("count", () => aktor.storage.get("count"));`
	// The window has the last ten steps, so its sum says whether one was missed or doubled.
	soakWindow = `{"id": "window", "rule": {"text": "select n, sum(n) as total, count(*) as size from iotEvent#length(10)", "action": {"code":
		"Env.AddFact(total === size * (2 * n - size + 1) / 2 && size === Math.min(n, 10) ? 'right' : 'wrong', {last: n})"}}}`
	soakItems = 20
)

func soakStrands(c harness.Client) []*strand {
	c.Call("service/behaviours", "publish", fmt.Sprintf(`{"manifest": {"name": "follower", "version": "1.0.0", "consumes": ["stepped"], "aktor": {"script": "a.js"}}, "files": {"a.js": %q}}`, soakBehaviour))
	c.Call("service/environ", "aktor_start", fmt.Sprintf(`{"id": "stepper", "code": %q}`, soakAktor))
	c.Call("location/windows", "rule_add", soakWindow)
	c.Call("robot/first", "define", `{"event": "first", "trigger": {"future": ["first"]}, "work": {"request": "worker"}, "retries": 20, "concurrency": 4, "labels": {}}`)
	c.Call("service/environ", "aktor_start", `{"id": "worker", "code": "aktor.onRequest('work', () => {})"}`)
	c.Call("robot/second", "define", `{"event": "second", "trigger": {"success": ["first"], "future": ["second"]}, "work": {"code": "item.id"}}`)
	return []*strand{{
		name: "aktors and behaviours",
		step: func(n int) (string, string, string) { return "stepper", "step", fmt.Sprintf(`{"n": %d}`, n) },
		settled: func(c harness.Client, n int) bool {
			return c.Try("stepper", "count", "").Get("value") == fmt.Sprint(n) && c.Try("behaviour/follower", "count", "").Get("value") == fmt.Sprint(n)
		},
	}, {
		name: "windows",
		step: func(n int) (string, string, string) {
			return "location/windows", "ingest", fmt.Sprintf(`{"event": {"n": %d}}`, n)
		},
		settled: func(c harness.Client, n int) bool {
			facts := c.Try("location/windows", "fact_search", `{"pattern": {"last": "?n"}}`)
			return facts.Get("found", "0", "id")+facts.Get("found", "0", "fact", "last")+facts.Get("found", "1") == fmt.Sprint(`"right"`, n)
		},
	}, {
		// The others write so little that Badger would not compact for a quarter of an hour.
		name: "large facts",
		step: func(n int) (string, string, string) {
			return "location/bulk", "fact_add", fmt.Sprintf(`{"id": "f%d", "fact": {"n": %d, "text": "%016384[2]d"}}`, n%100, n)
		},
		settled: func(c harness.Client, n int) bool {
			return c.Try("location/bulk", "fact_get", fmt.Sprintf(`{"id": "f%d"}`, n%100)).Get("fact", "n") == fmt.Sprint(n)
		},
	}}
}

// soakLine puts items, waits until each has one result of each robot, and deletes it.
func soakLine(ctx context.Context, t *testing.T, pick func() harness.Client, done *atomic.Int64) {
	insist := func(name, id, key string) harness.Reply {
		for {
			if r := pick().Try("service/items", name, fmt.Sprintf(`{"id": %q}`, id), "Idempotency-Key", key); r.OK() || !pace(t.Context()) {
				return r
			}
		}
	}
	for round := 0; pace(ctx); round++ {
		for i := range soakItems {
			insist("item_put", fmt.Sprint(round, "-", i), fmt.Sprint(round, "-", i))
		}
		for i := range soakItems {
			id := fmt.Sprint(round, "-", i)
			var events []struct{ Event, Outcome string }
			for len(events) < 2 && pace(t.Context()) {
				_ = json.Unmarshal([]byte(insist("item_get", id, "").Get("item", "events")), &events) // none is too few
			}
			if got := fmt.Sprint(events); got != "[{first success} {second success}]" {
				t.Errorf("the item %s has %s", id, got)
			}
			insist("item_delete", id, id)
			done.Add(1)
		}
	}
}

// soak is what the faults of TestSoak work on.
type soak struct {
	t       *testing.T
	cluster *harness.Cluster
	// advances waits until every strand has gone on.
	advances func()
	// paused is the node that callers avoid, or -1.
	paused atomic.Int64
	kills  int
}

// victim returns the next node that may be killed, which n0 never is.
func (s *soak) victim() *harness.Process {
	s.kills++
	return s.cluster.Nodes[1+(s.kills+int(*seed))%2]
}

// soakFaults take turns. Each is given a node at random, and puts right what it has done.
// The init of a file with other build tags may add more.
var soakFaults = []func(s *soak, i int){
	func(s *soak, _ int) {
		node := s.victim()
		node.Kill()
		s.advances()
		node.Start()
	},
	func(s *soak, _ int) {
		damageAndRestart(s.t, s.victim(), rand.New(rand.NewPCG(*seed, uint64(s.kills))), s.advances)
	},
	func(s *soak, i int) {
		s.paused.Store(int64(i))
		s.cluster.Nodes[i].Signal(syscall.SIGSTOP)
		awaitDown(s.t, s.cluster, i)
		s.advances()
		s.cluster.Nodes[i].Signal(syscall.SIGCONT)
		s.paused.Store(-1)
	},
	func(s *soak, i int) {
		s.cluster.Isolate(i)
		awaitDown(s.t, s.cluster, i)
		s.advances()
		s.cluster.Heal()
	},
}

// TestSoak runs locations, windows, aktors, auctions and robots together, under
// faults. n0 is paused and cut off, but never killed, so that it shows any leak.
func TestSoak(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 3, "--config", harness.WriteFile(t, "c.yaml", "limits: {remember: 1m}\ntraces: {memory: 1MiB}"))
	strands, items := soakStrands(c.Nodes[1].Client), new(atomic.Int64)
	run := &soak{t: t, cluster: c}
	run.paused.Store(-1)
	pick := func() harness.Client {
		for {
			if i := rand.N(3); int64(i) != run.paused.Load() {
				client := c.Nodes[i].Client
				client.HTTPClient = &http.Client{Timeout: 5 * time.Second, Transport: client.HTTPClient.Transport}
				return client
			}
		}
	}
	ctx, stop := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	t.Cleanup(workers.Wait)
	workers.Go(func() { soakLine(ctx, t, pick, items) })
	progress := map[string]*atomic.Int64{"robots": items}
	for _, s := range strands {
		progress[s.name] = &s.done
		workers.Go(func() {
			for n := 1; pace(ctx); n++ {
				for address, name, params := s.step(n); !pick().Try(address, name, params, "Idempotency-Key", fmt.Sprint(n)).OK() && pace(t.Context()); {
					continue
				}
				s.done.Add(1)
			}
		})
	}
	run.advances = func() {
		for name, done := range progress {
			before := done.Load()
			harness.Eventually(t, name+" go on", func() bool { return done.Load() > before+1 })
		}
	}

	random, began := rand.New(rand.NewPCG(*seed, 1)), time.Now()
	var levels []level
	for round := 0; round < len(soakFaults) || time.Since(began) < *soakFor; round++ {
		run.advances()
		soakFaults[round%len(soakFaults)](run, random.IntN(3))
		c.Settle()
		levels = append(levels, levelOf(t, c.Nodes[0]))
	}
	stop()
	workers.Wait()
	for _, s := range strands {
		harness.Eventually(t, fmt.Sprint("the ", s.done.Load(), " steps of ", s.name, " have counted once each"), func() bool { return s.settled(c.Nodes[0].Client, int(s.done.Load())) })
	}
	for name, done := range progress {
		t.Logf("%s: %d steps under %d faults", name, done.Load(), len(levels))
	}
	if *soakFor >= 9*time.Minute {
		checkLevels(t, levels)
	}
}

// level is a node's goroutines, its live heap and its data folder, both in KB.
type level [3]float64

func levelOf(t *testing.T, p *harness.Process) (l level) {
	t.Helper()
	l[0], l[1] = figure(t, p.Do(http.MethodGet, "/debug/pprof/goroutine?debug=1", "").Body, `total (\d+)`), heapKB(t, p)
	harness.Check(t, filepath.WalkDir(p.Dir, func(path string, _ fs.DirEntry, _ error) error {
		var stat syscall.Stat_t
		_ = syscall.Stat(path, &stat) // it may have just been compacted away
		l[2] += float64(stat.Blocks) / 2
		return nil
	}))
	return l
}

// checkLevels compares the last third with the middle one. Each figure is a
// saw-tooth: the steady edge is the low one for memory, and the high one for disk.
func checkLevels(t *testing.T, levels []level) {
	third := len(levels) / 3
	for i, measure := range []struct {
		name string
		edge func([]level, func(a, b level) int) level
	}{{"goroutines", slices.MinFunc[[]level]}, {"KB of heap", slices.MinFunc[[]level]}, {"KB of disk", slices.MaxFunc[[]level]}} {
		edge := func(of []level) float64 {
			return measure.edge(of, func(a, b level) int { return cmp.Compare(a[i], b[i]) })[i]
		}
		first, middle, last := edge(levels[:third]), edge(levels[third:2*third]), edge(levels[2*third:])
		if t.Logf("%s: %.0f, %.0f, %.0f", measure.name, first, middle, last); last > 1.25*middle {
			t.Errorf("the %s have not levelled off", measure.name)
		}
	}
}
