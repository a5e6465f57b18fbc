package behaviour

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/cluster"
)

// bid is a node's answer: a number, or why it makes none.
type bid struct {
	Node  string `json:"node"`
	Bid   *int   `json:"bid,omitzero"`
	NoBid string `json:"noBid,omitempty"`
	// Error says why the node failed to install what it had won.
	Error string `json:"error,omitempty"`

	member cluster.Member
}

// bidder is all that a bid depends on.
type bidder struct {
	cluster.Member
	os, arch       string
	accept, reject []string
	bias, aktors   int
	// busy is the machine's load average for each core.
	busy       float64
	hasCommand func(string) bool
}

func (m *manager) bidder() bidder {
	b := bidder{
		os: runtime.GOOS, arch: runtime.GOARCH, accept: m.Accept, reject: m.Reject, bias: m.Bias, aktors: m.Aktors(),
		hasCommand: func(name string) bool {
			_, err := exec.LookPath(name)
			return err == nil
		},
	}
	for _, member := range m.node.Members() {
		if member.ID == m.node.ID() {
			b.Member = member
		}
	}
	average, _ := os.ReadFile("/proc/loadavg") // elsewhere the machine counts as idle
	_, _ = fmt.Sscan(string(average), &b.busy)
	b.busy /= float64(runtime.NumCPU())
	return b
}

func (b bidder) bidFor(m *manifest) bid {
	if why := b.objection(m); why != "" {
		return bid{NoBid: why}
	}
	// The steps are coarse, so that nodes with little to do are equal.
	const aktorsToAPoint, mostForBusy = 25, 5
	offer := b.bias - b.aktors/aktorsToAPoint - min(max(int(b.busy)-1, 0), mostForBusy)
	for _, wish := range m.Prefers {
		key, wanted, exact := strings.Cut(wish.Label, "=")
		if value, has := b.Labels[key]; has && (!exact || value == wanted) {
			offer += wish.Bid
		}
	}
	return bid{Bid: &offer}
}

func (b bidder) objection(m *manifest) string {
	needs := m.Requires
	switch {
	case b.Draining:
		return "it is being drained"
	case matchesAny(b.reject, m.Name):
		return "its policy rejects " + m.Name
	case len(b.accept) > 0 && !matchesAny(b.accept, m.Name):
		return "its policy accepts only " + strings.Join(b.accept, ", ")
	case cmp.Or(needs.OS, b.os) != b.os:
		return fmt.Sprintf("it runs %s, not %s", b.os, needs.OS)
	case cmp.Or(needs.Arch, b.arch) != b.arch:
		return fmt.Sprintf("it is %s, not %s", b.arch, needs.Arch)
	case m.Aktor.scriptFor(b.os, b.arch) == "":
		return fmt.Sprintf("there is no executable for %s/%s", b.os, b.arch)
	}
	for _, key := range slices.Sorted(maps.Keys(needs.Labels)) {
		if value, has := b.Labels[key]; !has || value != needs.Labels[key] {
			return fmt.Sprintf("it lacks the label %s=%s", key, needs.Labels[key])
		}
	}
	for _, command := range append(slices.Clip(needs.Commands), m.Aktor.Interpreter) {
		if command != "" && !b.hasCommand(command) {
			return "it lacks the command " + command
		}
	}
	return ""
}

// rank puts the best bid first: the highest, of equals that of the node named
// local, and then the earliest. The nodes that make no bid come last.
func rank(bids []bid, local string) {
	score := func(b bid) (made, offer, isLocal int) {
		if b.Node == local {
			isLocal = 1
		}
		if b.Bid == nil {
			return 0, 0, 0
		}
		return 1, *b.Bid, isLocal
	}
	slices.SortStableFunc(bids, func(a, b bid) int {
		aMade, aOffer, aLocal := score(a)
		bMade, bOffer, bLocal := score(b)
		return cmp.Or(bMade-aMade, cmp.Compare(bOffer, aOffer), bLocal-aLocal)
	})
}
