package claim

import (
	"maps"
	"slices"
	"sync"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/extensions"
)

// Holder is one run of a node. What it holds is free once that run is over.
type Holder struct {
	Node string `json:"node"`
	// Incarnation counts the starts of the node. Zero stands for whichever run is up.
	Incarnation uint64 `json:"incarnation"`
}

// Nodes is one node's knowledge of which nodes are up. The cluster keeps it current.
// It is safe for concurrent use.
type Nodes struct {
	mu        sync.RWMutex
	up        map[string]uint64 // the incarnation of each node that is up
	slow      []string
	followers map[*func()]struct{}
}

var nodesID = extensions.NextExtensionID()

// NewNodes adds a Nodes to the actor system of a node, where NodesOf finds it.
func NewNodes(system *actor.ActorSystem) *Nodes {
	n := &Nodes{followers: make(map[*func()]struct{})}
	system.Extensions.Register(n)
	return n
}

// NodesOf returns the Nodes of the node that has an actor system.
func NodesOf(system *actor.ActorSystem) *Nodes {
	n, _ := system.Extensions.Get(nodesID).(*Nodes)
	return n
}

// ExtensionID implements extensions.Extension.
func (*Nodes) ExtensionID() extensions.ExtensionID { return nodesID }

// Alive reports whether the cluster still counts on a holder.
func (n *Nodes) Alive(h Holder) bool {
	n.mu.RLock()
	defer n.mu.RUnlock()
	incarnation, up := n.up[h.Node]
	return up && (h.Incarnation == 0 || h.Incarnation == incarnation)
}

// Slow reports whether a node's disk is slow. Such a node is to have only the work that
// no other can do.
func (n *Nodes) Slow(node string) bool {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return slices.Contains(n.slow, node)
}

// Follow has changed called, until stop, whenever a node comes, goes, restarts, is drained
// or turns slow or well, and whenever this node's own lease lapses, is given up on, or comes back.
// changed must not block. It may also be called for nothing.
func (n *Nodes) Follow(changed func()) (stop func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.followers[&changed] = struct{}{}
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.followers, &changed)
	}
}

// Set is how the cluster says which runs are up, and which nodes slow. It tells the followers.
func (n *Nodes) Set(up []Holder, slow ...string) {
	n.mu.Lock()
	n.up, n.slow = make(map[string]uint64, len(up)), slow
	for _, h := range up {
		n.up[h.Node] = h.Incarnation
	}
	n.mu.Unlock()
	n.Notify()
}

// Notify tells the followers of a change that leaves the same nodes up.
func (n *Nodes) Notify() {
	n.mu.RLock()
	followers := slices.Collect(maps.Keys(n.followers))
	n.mu.RUnlock()
	for _, changed := range followers {
		(*changed)()
	}
}
