// Package runner is the actor behind the address of a hosted aktor.
//
// The actor runs one instance of the aktor's code after another, and stands between
// them and the cluster: it holds calls while there is no instance, commits what an
// instance does in one handler as one write, and lets nothing out before that write
// is durable. It lasts while its node has the aktor's claim, and stays under one
// supervisor: to change container, it stops and is spawned again.
//
// All of its state is touched only in Receive and Close. Other goroutines have a [Handle].
package runner

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/environ/internal/container"
	"github.com/troupe-run/troupe/environ/internal/logbook"
	"github.com/troupe-run/troupe/environ/internal/process"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// Kind is that of an aktor's actor in the supervision tree.
const Kind = "aktor"

// Config is what the aktors of a node share.
type Config struct {
	Node      *cluster.Node
	Registry  *registry.Registry
	Outboxes  *queue.Table
	Log       *zap.Logger
	Logs      logbook.Shelf
	Plugins   map[string]aktor.Plugin
	Processes *process.Launcher
	// Storage is how many bytes an aktor may store, and Message how many it may
	// send at once.
	Storage, Message int
	// Patience is how long a caller waits.
	Patience time.Duration
}

// Spawner starts the actors of a node's aktors. It is safe for concurrent use.
type Spawner struct {
	Config
	closing   context.Context
	given     *lru.Cache[string, string] // tokens by their digest
	launching chan struct{}              // has an entry for each process that has just been started
}

// NewSpawner returns a Spawner whose aktors leave the node once closing has ended.
func NewSpawner(closing context.Context, config Config) *Spawner {
	given, _ := lru.New[string, string](4096) // it fails only for a size below one
	return &Spawner{Config: config, closing: closing, given: given, launching: make(chan struct{}, 2*runtime.NumCPU())}
}

// Closing reports whether the node is stopping its aktors.
func (s *Spawner) Closing() bool { return s.closing.Err() != nil }

// shedding returns why the node wants no aktor that another could run, or "".
func (s *Spawner) shedding() string {
	switch {
	case slices.ContainsFunc(s.Node.Members(), func(m cluster.Member) bool { return m.ID == s.Node.ID() && m.Draining }):
		return "is being drained"
	case claim.NodesOf(s.Node.Actors()).Slow(s.Node.ID()):
		return "has a slow disk"
	}
	return ""
}

// Spawn starts the actor of an aktor for the claim in its record. A JavaScript aktor
// needs a container, which then supervises it in place of parent.
func (s *Spawner) Spawn(parent *supervise.Ref, r *registry.Record, in *container.Container) *Handle {
	h := &Handle{first: r, container: in, staysDespite: s.shedding()}
	if in != nil {
		parent = in.Ref
	}
	h.Ref = parent.Spawn(supervise.Spec{Address: r.ID, Kind: Kind, New: func(self *supervise.Self) supervise.Actor { return newActor(s, h, self) }})
	h.Changed, h.InboxGrew = h.Notifier(changed{}), h.Notifier(inboxGrew{})
	return h
}

// Handle is the way to an aktor's actor, through its restarts. It is safe for concurrent use.
type Handle struct {
	*supervise.Ref
	// Changed has the actor look again at its record, its node and its container, and
	// InboxGrew at its inbox.
	Changed, InboxGrew func()

	first     *registry.Record     // the record at the spawn
	container *container.Container // nil unless the aktor is JavaScript
	// staysDespite is why the node was shedding aktors when no other took this one, or "".
	staysDespite string

	// mu guards accepting. It is held during a send, so that no request gets into the
	// mailbox after accepting has been cleared.
	mu        sync.RWMutex
	accepting bool

	// These are the actor's own: how often it has started, and a channel that is closed when
	// its latest instance is gone.
	lives        int
	instanceGone chan struct{}
}

// Accept takes a request to the aktor, or one of its own to its storage, unless the actor
// is restarting or stopping or its claim is not the given one. It is otherwise like
// cluster.Residents.Accept.
func (h *Handle) Accept(claim string, r *cluster.Request, deadline time.Time, answer func(cluster.Response)) bool {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if !h.accepting || claim != h.first.Claim {
		return false
	}
	h.Send(request{r, deadline, answer})
	return true
}

func (h *Handle) setAccepting(accepting bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.accepting = accepting
}

// Stopped reports whether the actor has left the tree.
func (h *Handle) Stopped() bool {
	select {
	case <-h.Done():
		return true
	default:
		return false
	}
}
