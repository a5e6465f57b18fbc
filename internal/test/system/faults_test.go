//go:build unix

package system

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

var (
	seed   = flag.Uint64("seed", 1, "the seed of the fault tests")
	rounds = flag.Int("rounds", 1, "how often TestFaults goes through all its faults")
)

func TestKillingALoneNodeLosesNothing(t *testing.T) {
	t.Parallel()
	node := harness.Spawn(t)
	w := startWorkload(t, *seed, node)
	for range 20 {
		w.advances(false)
		node.Kill()
		node.Start()
		node.Await()
	}
	w.advances(true)
	w.verify()
}

// A fault does something to a cluster under load, and puts it right again.
type fault func(t *testing.T, c *harness.Cluster, w *workload, random *rand.Rand)

// faults gains more in the init of a file whose build tags they need.
var faults = map[string]fault{
	"kill the leader": func(_ *testing.T, c *harness.Cluster, w *workload, _ *rand.Rand) {
		outlive(c.Nodes[c.Leader()], w)
	},
	"kill a follower": func(_ *testing.T, c *harness.Cluster, w *workload, random *rand.Rand) {
		outlive(c.Nodes[(c.Leader()+1+random.IntN(2))%3], w)
	},
	"kill all three": func(_ *testing.T, c *harness.Cluster, _ *workload, _ *rand.Rand) {
		for _, node := range c.Nodes {
			node.Kill()
		}
		for _, node := range c.Nodes {
			node.Start()
		}
	},
	"damage a folder": func(t *testing.T, c *harness.Cluster, w *workload, random *rand.Rand) {
		node := c.Nodes[random.IntN(3)]
		damageAndRestart(t, node, random, func() { w.advances(true) })
	},
	"pause an owner": func(t *testing.T, c *harness.Cluster, w *workload, random *rand.Rand) {
		i := random.IntN(3)
		w.avoiding(c.Nodes[i], func() {
			c.Nodes[i].Signal(syscall.SIGSTOP)
			awaitDown(t, c, i)
			w.advances(true)
			c.Nodes[i].Signal(syscall.SIGCONT)
		})
	},
	"cut off the leader": func(t *testing.T, c *harness.Cluster, w *workload, _ *rand.Rand) {
		cutOff(t, c, w, c.Leader())
	},
	"cut off a follower": func(t *testing.T, c *harness.Cluster, w *workload, random *rand.Rand) {
		cutOff(t, c, w, (c.Leader()+1+random.IntN(2))%3)
	},
	"restart each in turn": func(_ *testing.T, c *harness.Cluster, w *workload, _ *rand.Rand) { roll(c, w) },
}

func outlive(node *harness.Process, w *workload) {
	node.Kill()
	w.advances(true)
	node.Start()
}

func awaitDown(t *testing.T, c *harness.Cluster, i int) {
	t.Helper()
	harness.Eventually(t, fmt.Sprint("n", i, " is replaced"), func() bool {
		members := c.Nodes[(i+1)%len(c.Nodes)].Members()
		return members != nil && members[i].State == "down" && members[i].Partitions == 0
	})
}

func cutOff(t *testing.T, c *harness.Cluster, w *workload, i int) {
	t.Helper()
	c.Isolate(i)
	awaitDown(t, c, i)
	for s := range sites {
		c.Nodes[i].Fails(site(s), "rule_list", "", cluster.StatusUnavailable, "majority")
	}
	harness.Equal(t, c.Nodes[i].Ready(), false)
	w.advances(true)
	c.Heal()
}

func roll(c *harness.Cluster, w *workload) {
	for _, node := range c.Nodes {
		node.Stop()
		w.advances(false)
		node.Start()
		c.Settle()
	}
}

func TestFaults(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 3)
	w := startWorkload(t, *seed, c.Nodes...)
	random := rand.New(rand.NewPCG(*seed, 0))
	names := slices.Sorted(maps.Keys(faults))
	for range *rounds {
		for _, i := range random.Perm(len(names)) {
			t.Log(names[i])
			faults[names[i]](t, c, w, random)
			c.Settle()
			w.advances(true)
		}
	}
	w.verify()
}

func TestAPlannedStopFailsNoCallAndRepeatsNoAction(t *testing.T) {
	c := harness.SpawnCluster(t, 3)
	w := startWorkload(t, *seed, c.Nodes...)
	roll(c, w)
	w.verify()
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.failures) > 0 {
		t.Errorf("callers saw %d failures, first %s", len(w.failures), w.failures[0])
	}
	for what, keys := range w.posts {
		for _, n := range keys {
			if n > 1 {
				t.Errorf("%q was posted %d times", what, n)
			}
		}
	}
}
