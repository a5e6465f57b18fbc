//go:build linux && external

package system

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/retry"
	"github.com/troupe-run/troupe/internal/test/harness"
)

const (
	slowSync = 400 * time.Millisecond
	hungSync = 10 * time.Minute
)

func init() {
	for name, delay := range map[string]time.Duration{"slow": slowSync, "hang": hungSync} {
		faults[name+" the leader's disk"] = func(t *testing.T, c *harness.Cluster, w *workload, _ *rand.Rand) {
			w.avoiding(c.Nodes[c.Leader()], func() { outlastSlowDisk(t, c, c.Leader(), delay, func() { w.advances(true) }) })
		}
	}
	faults["slow a follower's disk"] = func(t *testing.T, c *harness.Cluster, w *workload, random *rand.Rand) {
		outlastSlowDisk(t, c, (c.Leader()+1+random.IntN(2))%3, slowSync, func() { w.advances(true) })
	}
	soakFaults = append(soakFaults, func(s *soak, i int) { outlastSlowDisk(s.t, s.cluster, i, slowSync, s.advances) })
}

// outlastSlowDisk slows a node's disk until the others have its work, and have gone on with it.
func outlastSlowDisk(t *testing.T, c *harness.Cluster, i int, delay time.Duration, advances func()) {
	t.Helper()
	heal, err := c.Nodes[i].SlowDisk(delay)
	if err != nil {
		t.Log("this fault is left out:", err)
		return
	}
	awaitShed(t, c, i)
	advances()
	heal()
	// A node that is slow again and again waits ever longer to come back. A restart ends that.
	if strings.Count(c.Nodes[i].Log.String(), "disk is slow") > 1 && i != 0 {
		c.Nodes[i].Stop()
		c.Nodes[i].Start()
	}
	harness.Within(t, 6*time.Minute, fmt.Sprint("n", i, " is well"), func() bool { return memberOf(c, i).Get("slow") == "false" })
}

func slowDisk(tb testing.TB, p *harness.Process, delay time.Duration) (heal func()) {
	tb.Helper()
	heal, err := p.SlowDisk(delay)
	if err != nil {
		tb.Skip(err)
	}
	return heal
}

// memberOf returns what the next node says of a node.
func memberOf(c *harness.Cluster, i int) harness.Reply {
	return harness.Reply{Body: c.Nodes[(i+1)%len(c.Nodes)].Try("service/cluster", "status", "").Get("nodes", fmt.Sprint(i))}
}

func awaitShed(t *testing.T, c *harness.Cluster, i int) {
	t.Helper()
	for _, want := range [][2]string{{"leader", "false"}, {"partitions", "0"}, {"slow", "true"}} {
		harness.Eventually(t, fmt.Sprintf("n%d has %s: %s", i, want[0], want[1]), func() bool { return memberOf(c, i).Get(want[0]) == want[1] })
	}
}

// keepWriting writes through a node until the test ends, since an idle disk is not judged.
func keepWriting(t *testing.T, p *harness.Process) {
	ended := make(chan struct{})
	t.Cleanup(func() { <-ended })
	client := p.Client // which a location on a disk that hangs must not hold for long
	client.HTTPClient = &http.Client{Timeout: 2 * time.Second, Transport: client.HTTPClient.Transport}
	go func() {
		defer close(ended)
		for n := 0; retry.Sleep(t.Context(), 100*time.Millisecond); n++ {
			client.Try(site(100+n%10), "fact_add", fmt.Sprintf(`{"id": "f", "fact": {"n": %d}}`, n))
		}
	}()
}

func metric(t *testing.T, p *harness.Process, name string) float64 {
	t.Helper()
	return figure(t, p.Do("GET", "/metrics", "").Body, `\n`+name+` (\S+)`)
}

func TestANodeWithASlowDiskGivesUpItsWorkUntilItIsWell(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		afterLeader int
		delay       time.Duration
	}{"a slow leader": {0, slowSync}, "a slow follower": {1, slowSync}, "a leader that hangs": {0, hungSync}, "a follower that hangs": {1, hungSync}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := harness.SpawnCluster(t, 3)
			i := (c.Leader() + test.afterLeader) % 3
			sick, well := c.Nodes[i], c.Nodes[(i+1)%3]
			spread(well.Client, sites)
			sick.Call("service/environ", "aktor_start", `{"id": "mover", "code": "aktor.onRequest('set', () => aktor.storage.set('k', 1))"}`)
			keepWriting(t, well)

			heal := slowDisk(t, sick, test.delay)
			awaitShed(t, c, i)
			wantSpread(t, well.Client, sites)
			harness.Eventually(t, "the aktor has moved", func() bool {
				node := nodeOfAktor(well, "mover")
				return node != "" && node != fmt.Sprint("n", i) && well.Try("mover", "set", "").OK()
			})
			harness.Equal(t, metric(t, sick, "troupe_node_slow"), 1)
			harness.Equal(t, metric(t, well, "troupe_node_slow"), 0)
			if took := metric(t, sick, "troupe_store_sync_seconds"); took < 0.1 {
				t.Errorf("a sync is said to take %v s", took)
			}
			status, err := harness.Command(t, "cluster", "status", "--data", well.Dir).CombinedOutput()
			if err != nil || strings.Count(string(status), "slow disk") != 1 {
				t.Errorf("troupe cluster status: %v\n%s", err, status)
			}

			heal()
			c.Settle()
			wantSpread(t, sick.Client, sites)
			for log, lines := range map[string][]string{
				sick.Log.String(): {"this node's disk is slow", "this node's disk keeps up again"},
				well.Log.String(): {"node has a slow disk", "node no longer has a slow disk"},
			} {
				for _, line := range lines {
					harness.Equal(t, strings.Count(log, line), 1)
				}
			}
		})
	}
}

func nodeOfAktor(p *harness.Process, id string) string {
	return strings.Trim(p.Try("service/environ", "aktor_get", fmt.Sprintf(`{"id": %q}`, id)).Get("aktors", "0", "_node"), `"`)
}

func TestASlowNodeKeepsWhatOnlyItCanDoAndLeadsIfItMust(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 3, "--election-timeout", "1500ms") // a vote takes three syncs
	i := c.Leader()
	sick, well, other := c.Nodes[i], c.Nodes[(i+1)%3], c.Nodes[(i+2)%3]
	well.Call("service/environ", "aktor_start", fmt.Sprintf(`{"id": "pinned", "node": "n%d", "code": "aktor.onRequest('ping', () => 1)"}`, i))
	sick.Call("service/behaviours", "publish", `{"manifest": {"name": "b", "version": "1.0.0", "consumes": ["e"], "aktor": {"script": "a.js"}}, "files": {"a.js": "aktor.onEvent('e', () => {})"}}`)
	sick.Call("service/behaviours", "install", `{"name": "b"}`)
	harness.Equal(t, nodeOfAktor(well, "behaviour/b"), fmt.Sprint("n", i))
	keepWriting(t, well)

	slowDisk(t, sick, 200*time.Millisecond)
	awaitShed(t, c, i)
	harness.Eventually(t, "the behaviour has moved", func() bool {
		node := nodeOfAktor(well, "behaviour/b")
		return node != "" && node != fmt.Sprint("n", i)
	})
	harness.Eventually(t, "the pinned aktor answers", func() bool { return well.Try("pinned", "ping", "").OK() })

	other.Kill()
	harness.Eventually(t, "the two that are left take writes", func() bool {
		return well.Try(site(0), "fact_add", `{"fact": {"a": 1}}`).OK() && memberOf(c, i).Get("partitions") == "0"
	})
}

func TestBridgesAndRobotsLeaveASlowNodeWhichStillStopsInOrder(t *testing.T) {
	t.Parallel()
	remote := harness.Spawn(t, "--anonymous", "device")
	settings := fmt.Sprintf("allow_exec: true\nbridges: [{name: b, url: %q, in: [in/#]}]", strings.Replace(remote.Broker, "tcp:", "mqtt:", 1))
	c := harness.SpawnCluster(t, 3, "--config", harness.WriteFile(t, "c.yaml", settings))
	holder := func(not int) (i int) {
		harness.Eventually(t, "a node runs the bridge", func() bool {
			status := c.Nodes[(not+1)%3].Try("service/bridges", "status", "")
			n, _ := fmt.Sscanf(status.Get("bridges", "0", "node"), `"n%d"`, &i)
			return n == 1 && i != not && status.Get("bridges", "0", "state") == `"connected"`
		})
		return i
	}
	i := holder(-1)
	sick, well := c.Nodes[i], c.Nodes[(i+1)%3]
	sick.Call("service/environ", "aktor_start", fmt.Sprintf(`{"id": "pinned", "node": "n%d", "code": "aktor.onRequest('ping', () => 1)"}`, i))
	listener := sick.Connect().Listen("news")
	keepWriting(t, well)
	slowDisk(t, sick, 200*time.Millisecond)
	awaitShed(t, c, i)
	holder(i)

	well.Connect().Send("news", "hello")
	_, payload := listener.Next()
	harness.Equal(t, payload, "hello")

	const items = 6
	well.Call("robot/r", "define", `{"event": "e", "trigger": {"future": ["e"]}, "work": {"command": "sleep 600"}, "concurrency": 6, "labels": {}}`)
	for n := range items {
		well.Call("service/items", "item_put", fmt.Sprintf(`{"id": "i%d"}`, n))
	}
	workers := func(node int) int {
		return strings.Count(well.Try("service/observe", "tree", fmt.Sprintf(`{"node": "n%d"}`, node%3)).Body, `"worker/`)
	}
	harness.Eventually(t, "the two other nodes work on all items", func() bool { return workers(i+1)+workers(i+2) == items })

	sick.Stop()
	if strings.Contains(sick.Log.String(), "without a complete handover") {
		t.Error("the slow node did not hand over")
	}
}

func TestNobodyIsShedIfAMajorityOfDisksIsSlow(t *testing.T) {
	t.Parallel()
	for _, slow := range []int{2, 3} {
		t.Run(fmt.Sprint(slow, " of 3"), func(t *testing.T) {
			t.Parallel()
			c := harness.SpawnCluster(t, 3)
			leader := c.Leader()
			for n := range slow {
				slowDisk(t, c.Nodes[(leader+n)%3], slowSync)
			}
			// Each write waits for a slow sync, so these outlast any verdict.
			spread(c.Nodes[(leader+2)%3].Client, 25)
			for _, p := range c.Nodes {
				if log := p.Log.String(); strings.Contains(log, "slow") || strings.Contains(log, "node is down") {
					t.Errorf("a node has lost its share:\n%s", log)
				}
			}
			c.Settle()
			harness.Equal(t, c.Leader(), leader)
		})
	}
}

func TestANodeThatIsTooSlowToKeepUpSaysSo(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 3)
	i := (c.Leader() + 1) % 3
	keepWriting(t, c.Nodes[c.Leader()])
	slowDisk(t, c.Nodes[i], hungSync)
	awaitShed(t, c, i)
	harness.Eventually(t, "it turns callers away", func() bool {
		r := c.Nodes[i].Try(site(0), "rule_list", "")
		return r.Status == cluster.StatusUnavailable && strings.Contains(r.Error, "disk is too slow")
	})
	harness.Equal(t, c.Nodes[i].Ready(), false)
}

// BenchmarkSlowDisk measures how soon callers of the two other nodes are back at 70% of
// their rate for good, and the rate that they then have.
func BenchmarkSlowDisk(b *testing.B) {
	for _, test := range []struct {
		name        string
		afterLeader int
		delay       time.Duration
	}{{"leader", 0, slowSync}, {"follower", 1, slowSync}, {"hung-leader", 0, hungSync}} {
		b.Run(test.name, func(b *testing.B) {
			c := harness.SpawnCluster(b, 3)
			i := (c.Leader() + test.afterLeader) % 3
			var sent atomic.Int64
			writes := load{urls: []string{c.Nodes[(i+1)%3].URL, c.Nodes[(i+2)%3].URL}, connections: 64, request: func(n int) (path, body, want string) {
				sent.Add(1) // each connection sends its next request once the last is answered
				return "/v1/" + site(n%1000) + "/:request/fact_add", fmt.Sprintf(`{"id": "f", "fact": {"n": %d}}`, n), "status.success"
			}}
			writes.run(b, math.MaxInt, 2*time.Second)
			before := writes.run(b, math.MaxInt, 5*time.Second)
			slowDisk(b, c.Nodes[i], test.delay)
			const seconds = 30
			var rates []float64
			var counting sync.WaitGroup
			counting.Go(func() {
				ticker := time.NewTicker(time.Second)
				defer ticker.Stop()
				for sent.Store(0); len(rates) < seconds; rates = append(rates, float64(sent.Swap(0))) {
					<-ticker.C
				}
			})
			writes.run(b, math.MaxInt, seconds*time.Second)
			counting.Wait()
			// It is back from the first second after which each three in a row reach the share.
			back := 0
			for s := range seconds - 2 {
				if (rates[s]+rates[s+1]+rates[s+2])/3 < 0.7*before {
					back = s + 2
				}
			}
			after := 0.0
			for _, rate := range rates[seconds/2:] {
				after += rate / (seconds / 2)
			}
			b.Logf("%.0f writes a second before, and then %.0f", before, rates)
			b.ReportMetric(float64(back), "s-to-70%")
			b.ReportMetric(100*after/before, "%-after-15s")
			b.ReportMetric(0, "ns/op")
		})
	}
}
