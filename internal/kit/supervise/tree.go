// Package supervise is a node's one tree of Proto.Actor actors, and the one policy by
// which a parent restarts its children.
//
// To add an actor, call [Ref.Spawn] on its supervisor. Its state is touched only in
// Receive, which must not wait: what blocks goes to [Self.Go], and comes back as a
// message. After a panic its object is closed and a new one is made, which finds its
// state in the store. Its mailbox and its children outlast the restart.
package supervise

import (
	"cmp"
	"maps"
	"slices"
	"sync"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/extensions"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"
)

// The addresses at the top of the tree.
const (
	Root       = "node"
	Locations  = "locations"
	Environ    = "environ"
	Line       = "line"
	Behaviours = "behaviours"
	Services   = "services"
)

// SupervisorKind is the kind of the root, and of the actors right under it.
const SupervisorKind = "supervisor"

// Tree is safe for concurrent use.
type Tree struct {
	system     *actor.ActorSystem
	dispatcher dispatcher
	log        *zap.Logger
	props      *actor.Props
	root       *Ref
	faults     *faultBook

	// mu guards the shape of the tree: what follows, and the fields of each Ref that say so.
	mu sync.Mutex
	// refs has more than one under a name only while an older one is stopping.
	refs     map[name][]*Ref
	byPID    map[*actor.PID]*Ref
	spawning *Ref              // the one whose context is being made
	assigned map[string]string // supervisors, by kind
}

type name struct{ kind, address string }

var treeID = extensions.NextExtensionID()

// New spawns the root of a tree, and adds the tree to the actor system, where Of finds it.
func New(system *actor.ActorSystem, metrics prometheus.Registerer, log *zap.Logger) *Tree {
	t := &Tree{
		system: system, dispatcher: make(dispatcher), log: log, faults: newFaultBook(metrics),
		refs: make(map[name][]*Ref), byPID: make(map[*actor.PID]*Ref), assigned: make(map[string]string),
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.props = t.newProps()
	t.root = t.spawn(nil, Spec{Address: Root, Kind: SupervisorKind})
	system.Extensions.Register(t)
	return t
}

// Of returns the tree of the node that has an actor system.
func Of(system *actor.ActorSystem) *Tree {
	t, _ := system.Extensions.Get(treeID).(*Tree)
	return t
}

// ExtensionID implements extensions.Extension.
func (*Tree) ExtensionID() extensions.ExtensionID { return treeID }

// Dispatcher returns the one that the tree's actors run on.
func (t *Tree) Dispatcher() actor.Dispatcher { return t.dispatcher }

// Root returns the actor at the top.
func (t *Tree) Root() *Ref { return t.root }

// Branch returns the supervisor with an address right under the root. If none has
// been spawned there, it spawns one that does nothing but supervise.
func (t *Tree) Branch(address string) *Ref {
	t.mu.Lock()
	defer t.mu.Unlock()
	if r := t.find(SupervisorKind, address); r != nil {
		return r
	}
	return t.spawn(t.root, Spec{Address: address, Kind: SupervisorKind})
}

// Find returns the actor of a kind at an address, or nil. One that is stopping is not found.
func (t *Tree) Find(kind, address string) *Ref {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.find(kind, address)
}

func (t *Tree) find(kind, address string) *Ref {
	for _, r := range t.refs[name{kind, address}] {
		if !r.retired {
			return r
		}
	}
	return nil
}

// All returns the actors, in no order.
func (t *Tree) All() []*Ref {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Concat(slices.Collect(maps.Values(t.refs))...)
}

// Assign says who supervises the actors of a cluster.Kind, which the cluster spawns as
// they are called: a Branch, or another kind, whose actor of the same name then does.
func (t *Tree) Assign(kind, supervisor string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.assigned[kind] = supervisor
}

// Assigned returns what Assign was told of a kind, or else Services.
func (t *Tree) Assigned(kind string) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return cmp.Or(t.assigned[kind], Services)
}

// Close stops every actor that is left, children first. It does not wait for them.
func (t *Tree) Close() {
	for _, r := range t.All() {
		r.Stop()
	}
}
