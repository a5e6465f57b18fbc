package supervise_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/kit/supervise"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

// probe is an actor that does what it is sent, and reports its lives.
type probe struct {
	self *supervise.Self
	log  chan<- string
}

func (p *probe) Receive(m supervise.Message) {
	switch m := m.(type) {
	case func(*supervise.Self):
		m(p.self)
	case string:
		p.log <- m
	case supervise.ChildStopped:
		p.log <- "lost " + m.Child.Address()
	}
}

func (p *probe) Close() { p.log <- "closed" }

type spawned struct {
	*supervise.Ref
	t   *testing.T
	log chan string
}

func spawn(t *testing.T, parent *supervise.Ref, address string, policy *supervise.Policy) spawned {
	s := spawned{t: t, log: make(chan string, 100)}
	s.Ref = parent.Spawn(supervise.Spec{Address: address, Kind: "probe", Policy: policy, New: func(self *supervise.Self) supervise.Actor {
		s.log <- "new"
		return &probe{self, s.log}
	}})
	s.expect("new")
	return s
}

func (s spawned) expect(lines ...string) {
	s.t.Helper()
	for _, want := range lines {
		select {
		case got := <-s.log:
			if got != want {
				s.t.Fatalf("%s: got %q, want %q", s.Address(), got, want)
			}
		case <-time.After(time.Minute):
			s.t.Fatalf("%s: gave up waiting for %q", s.Address(), want)
		}
	}
}

func newTree(t *testing.T) *supervise.Tree { return supervise.Of(kittest.Node(t).Actors()) }

var errOnPurpose = errors.New("on purpose")

func TestARestartKeepsTheMailboxTheChildrenAndTheSiblings(t *testing.T) {
	tree := newTree(t)
	parent := spawn(t, tree.Branch(supervise.Services), "parent", nil)
	child, sibling := spawn(t, parent.Ref, "child", nil), spawn(t, parent.Supervisor(), "sibling", nil)
	parent.Send(func(self *supervise.Self) {
		self.Tell("for the old life")
		panic(errOnPurpose)
	})
	parent.Send("behind")
	parent.expect("closed", "new", "behind")
	for _, other := range []spawned{child, sibling, parent} {
		other.Send("alive")
		other.expect("alive")
	}
	if faults := tree.FaultsByActor()["probe"]; len(faults) != 1 || faults["parent"].Restarts != 1 || faults["parent"].LastError != "on purpose" {
		t.Errorf("got %+v", faults)
	}
}

func TestWhatKeepsCrashingAnActorIsSetAside(t *testing.T) {
	for name, crash := range map[string]func(*supervise.Self){
		"in its turn": func(*supervise.Self) { panic(errOnPurpose) },
		"beside it": func(self *supervise.Self) {
			self.Go(func(context.Context) supervise.Message { panic(errOnPurpose) })
		},
	} {
		t.Run(name, func(t *testing.T) {
			tree := newTree(t)
			a := spawn(t, tree.Root(), "a", nil)
			attempt := func(self *supervise.Self) {
				if err := self.Attempt("poison"); err != nil {
					a.log <- err.Error()
					return
				}
				crash(self)
			}
			for range 3 {
				a.Send(attempt)
				a.expect("closed", "new")
			}
			a.Send(attempt)
			a.expect("it crashed a 3 times: on purpose")
			if faults := tree.FaultsByKind()["probe"]; faults.Restarts != 3 || faults.SetAside != 1 {
				t.Errorf("got %+v", faults)
			}
		})
	}
}

func TestAnActorThatIsExhaustedStopsOrEscalates(t *testing.T) {
	tree := newTree(t)
	parent := spawn(t, tree.Root(), "parent", nil)
	stops := spawn(t, parent.Ref, "stops", &supervise.Policy{Exhausted: supervise.Stop})
	stops.Crash(errOnPurpose)
	parent.expect("lost stops")

	escalates, sibling := spawn(t, parent.Ref, "escalates", &supervise.Policy{Exhausted: supervise.Escalate}), spawn(t, parent.Ref, "sibling", nil)
	escalates.Crash(errOnPurpose)
	for _, restarted := range []spawned{escalates, parent, sibling} {
		restarted.expect("closed", "new")
		restarted.Send("alive")
		restarted.expect("alive")
	}
}

func TestASupervisorOutlastsItsChildren(t *testing.T) {
	tree := newTree(t)
	parent := spawn(t, tree.Root(), "parent", nil)
	child := spawn(t, parent.Ref, "child", nil)
	parent.Stop()
	child.Crash(errOnPurpose)
	child.expect("closed", "new")
	if late := spawn(t, parent.Ref, "late", nil); late.Supervisor() != tree.Root() || tree.Find("probe", "parent") != nil {
		t.Error("a supervisor that is stopping has taken a child, or is found")
	}
	child.Stop()
	child.expect("closed")
	kittest.Until(t, "both have left the tree", func() bool { return len(tree.All()) == 2 })
}
