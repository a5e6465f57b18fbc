//go:build unix && external

// These need nothing from outside, but mostly wait for long time-outs.

package system

import (
	"strings"
	"syscall"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestALongerElectionTimeoutRidesOutPauses(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 3, "--election-timeout", "4s")
	leader := c.Leader()
	spread(c.Nodes[0].Client, sites)
	for _, i := range []int{leader, (leader + 1) % 3} {
		pause(t, c.Nodes[i])
		spread(c.Nodes[i].Client, sites)
	}
	harness.Equal(t, c.Leader(), leader)
	for _, p := range c.Nodes {
		harness.Equal(t, strings.Count(p.Log.String(), "node is down"), 0)
	}
}

// The others must not take a node's locations by their own shorter lease: the check of
// the history would find the reads that it answers after its pause.
func TestNodesWithDifferentTimeoutsKeepOneOwner(t *testing.T) {
	t.Parallel()
	c := harness.SpawnCluster(t, 2)
	patient := c.Add(harness.NewProcess(t, "--election-timeout", "2s"))
	patient.Start()
	c.Settle()
	w := startWorkload(t, *seed, c.Nodes...)
	w.avoiding(patient, func() {
		pause(t, patient)
		w.advances(true)
		if strings.Contains(c.Nodes[0].Log.String(), `node is down  {"node": "n2"}`) {
			t.Error("the node was taken for down within its lease")
		}
		patient.Signal(syscall.SIGSTOP)
		awaitDown(t, c, 2)
		w.advances(true)
		patient.Signal(syscall.SIGCONT)
	})
	c.Settle()
	w.advances(true)
	w.verify()
}
