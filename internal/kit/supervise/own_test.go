package supervise_test

import (
	"testing"

	"github.com/troupe-run/troupe/internal/kit/supervise"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

func TestAPanicOfAnOwnedGoroutineRestartsItsActor(t *testing.T) {
	tree, lives := supervise.Of(kittest.Node(t).Actors()), make(chan struct{}, 2)
	parent := tree.Branch("parent")
	ref := parent.Spawn(supervise.Spec{Address: "a", Kind: "test", New: func(*supervise.Self) supervise.Actor {
		lives <- struct{}{}
		return make(forwarder)
	}})
	<-lives
	ref.Own(func() { panic("on purpose") })
	<-lives
	if faults := tree.FaultsByKind()["test"]; faults.LastError != "on purpose" || parent.CountChildren() != 1 {
		t.Errorf("the faults are %+v, and the parent has %d children", faults, parent.CountChildren())
	}
}
