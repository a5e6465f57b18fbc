package behaviour

import (
	"testing"

	"github.com/troupe-run/troupe/cluster"
)

func TestANodeJoinsWhenItIsFirstSeenUp(t *testing.T) {
	var b board
	for n, step := range []struct {
		state, tier      string
		joined, returned bool
	}{
		{"down", "edge", false, false},
		{"up", "edge", true, true},
		{"down", "edge", false, false},
		{"up", "edge", false, true},
		{"down", "core", false, false},
		{"up", "core", true, true},
		{"up", "core", false, false},
	} {
		var joined, returned bool
		b, joined, returned = b.with([]cluster.Member{{ID: "a", State: "up"}, {ID: "b", State: step.state, Labels: map[string]string{"tier": step.tier}}})
		if joined != step.joined || returned != step.returned {
			t.Errorf("step %d: joined is %t, and returned %t", n, joined, returned)
		}
	}
}
