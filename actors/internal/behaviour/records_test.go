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

func TestASnapshotWithoutPacksEmptiesTheRepository(t *testing.T) {
	var r records
	r.packs.reset()
	p := &pack{Manifest: manifest{Name: "chime", Version: "1.0.0", Consumes: []string{"ring"}}}
	r.packs.set(p.String(), p)
	if r.provider("ring") != p {
		t.Fatal("the pack is not found")
	}
	if r.packs.reset(); r.provider("ring") != nil {
		t.Error("the pack is still found")
	}
}
