//go:build unix

package system

import (
	"flag"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

var upgradeFrom = flag.String("upgrade-from", "", "the `binary` of a release, for the tests of upgrading")

func releasedProcess(t *testing.T) *harness.Process {
	t.Helper()
	if *upgradeFrom == "" {
		t.Skip("it needs -upgrade-from")
	}
	p := harness.NewProcess(t)
	p.Binary = *upgradeFrom
	return p
}

func TestUpgradingOneNodeAtATimeFailsNoCall(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 0)
	for range 3 {
		c.Add(releasedProcess(t)).Start()
	}
	c.Settle()
	w := startWorkload(t, *seed, c.Nodes...)
	for _, node := range c.Nodes {
		w.advances(true)
		node.Stop()
		w.advances(false)
		node.Binary = ""
		node.Start()
		c.Settle()
	}
	w.advances(true)
	w.verify()
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.failures) > 0 {
		t.Errorf("callers saw %d failures, first %s", len(w.failures), w.failures[0])
	}
}

func TestUpgradingAKilledNodeLosesNothing(t *testing.T) {
	t.Parallel()
	node := releasedProcess(t)
	node.Start()
	node.Await()
	w := startWorkload(t, *seed, node)
	w.advances(true)
	node.Kill()
	node.Binary = ""
	node.Start()
	node.Await()
	w.advances(true)
	w.verify()
}

func TestUpgradingMembersTakeEachOthersSnapshots(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 0)
	c.Add(releasedProcess(t)).Start()
	c.Settle()
	spread(c.Nodes[0].Client, 100)
	// The log of a restored folder begins after its data, so whoever joins needs a snapshot.
	for _, joiner := range []*harness.Process{harness.NewProcess(t), releasedProcess(t)} {
		backup, first := t.TempDir()+"/backup", c.Nodes[0]
		command(t, 0, "saved", "backup", backup, "--url", first.URL)
		next := harness.NewProcess(t)
		if joiner.Binary == "" {
			next.Binary = *upgradeFrom
		}
		restore := harness.Command(t, "restore", backup, "--data", next.Dir)
		if next.Binary != "" {
			restore.Path = next.Binary
		}
		harness.Check(t, restore.Run())
		pair := harness.SpawnCluster(t, 0)
		pair.Add(next).Start()
		pair.Add(joiner).Start()
		pair.Settle()
		wantSpread(t, joiner.Client, 100)
	}
}
