package behaviour

import (
	"testing"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/kittest"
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
		b, joined, returned = b.with([]cluster.Member{{ID: "a", State: "up"}, {ID: "b", State: step.state, Labels: map[string]string{"tier": step.tier}}}, func(string) bool { return false })
		if joined != step.joined || returned != step.returned {
			t.Errorf("step %d: joined is %t, and returned %t", n, joined, returned)
		}
	}
}

// A snapshot that lacks a pack reaches the mirror as a deletion too.
func TestTheRepositoryForgetsAPackThatHasLeftTheStore(t *testing.T) {
	node := kittest.Node(t)
	write := func(edit func(*cluster.Batch)) {
		var b cluster.Batch
		edit(&b)
		if err := node.Write(t.Context(), &b); err != nil {
			t.Fatal(err)
		}
	}
	var r records
	if err := r.packs.follow(node, packTable, zap.NewNop(), nil); err != nil {
		t.Fatal(err)
	}
	p := pack{Manifest: manifest{Name: "chime", Version: "1.0.0", Consumes: []string{"ring"}}}
	write(func(b *cluster.Batch) { r.packs.put(b, p.String(), p) })
	if found := r.provider("ring"); found == nil || found.String() != p.String() {
		t.Fatal("the pack is not found")
	}
	write(func(b *cluster.Batch) { r.packs.remove(b, p.String()) })
	if r.provider("ring") != nil {
		t.Error("the pack is still found")
	}
}
