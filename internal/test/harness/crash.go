package harness

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// Crash waits for an actor, checks the address of its supervisor, and has it panic. It
// returns once the crash has been counted.
func (n *Node) Crash(kind, address, supervisor string) {
	n.tb.Helper()
	var ref *supervise.Ref
	Eventually(n.tb, address+" is in the tree", func() bool {
		ref = n.Tree().Find(kind, address)
		return ref != nil
	})
	Equal(n.tb, ref.Supervisor().Address(), supervisor)
	before := n.Tree().FaultsByKind()[kind].Restarts
	ref.Crash(errors.New("on purpose"))
	Eventually(n.tb, address+" has crashed", func() bool { return n.Tree().FaultsByKind()[kind].Restarts > before })
}

// Restarts lists each kind whose actors have crashed, and how often, as in "robot/ 1, worker 2".
func (n *Node) Restarts() string {
	var counts []string
	for kind, faults := range n.Tree().FaultsByKind() {
		if faults.Restarts > 0 {
			counts = append(counts, fmt.Sprint(kind, " ", faults.Restarts))
		}
	}
	slices.Sort(counts)
	return strings.Join(counts, ", ")
}
