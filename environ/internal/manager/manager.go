// Package manager is the actor at the top of Environ's branch of the supervision tree.
//
// It follows the registry and the nodes. It spawns an actor for each aktor that this node
// has claimed, claims those that are nobody's, and keeps the wanted number of containers.
// It supervises the containers, and the actors of processes and plugins.
//
// The actor's state is touched only in Receive. What other goroutines need to route a call
// is in the [Manager], under its lock, and outlasts a restart as the actor's children do.
package manager

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/container"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/environ/internal/runner"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// Manager is the way to the actor and to its children. It is safe for concurrent use.
type Manager struct {
	*runner.Spawner
	ref *supervise.Ref
	// keepFaulty is how long a faulty aktor can be restored.
	keepFaulty time.Duration
	started    atomic.Bool
	beginClose context.CancelFunc

	// mu guards what follows. Only the actor changes the first three.
	mu         sync.RWMutex
	aktors     map[string]*runner.Handle
	containers []*container.Container // by number, with nil for one that is not there
	vacant     map[string]time.Time   // since when
	// noted has the ids that the actor is to look at. While it has any, the actor has a
	// message about that, so that no number of changes fills its mailbox.
	noted map[string]bool
}

// everything stands for all ids at once.
const everything = ""

// New spawns the actor, which runs nothing until Start.
func New(keepFaulty time.Duration, config runner.Config) (_ *Manager, err error) {
	if config.Outboxes, err = queue.Open(config.Node, registry.OutboxTable); err != nil {
		return nil, err
	}
	closing, beginClose := context.WithCancel(context.Background())
	m := &Manager{
		Spawner: runner.NewSpawner(closing, config), keepFaulty: keepFaulty, beginClose: beginClose,
		aktors: make(map[string]*runner.Handle), vacant: make(map[string]time.Time), noted: make(map[string]bool),
	}
	tree := supervise.Of(m.Node.Actors())
	tree.Declare(runner.Kind)
	tree.Declare(container.Kind)
	m.ref = tree.Root().Spawn(supervise.Spec{Address: supervise.Environ, Kind: supervise.SupervisorKind, New: m.newActor})
	m.Node.Reside(m)
	claim.NodesOf(m.Node.Actors()).Follow(func() { m.note(everything) }) // for as long as the node runs
	return m, errors.Join(m.Registry.Follow(m.Log, m.recordChanged), queue.Follow(m.Node, cluster.InboxTable, m.inboxGrew, m.inboxesGrew))
}

// Start has the node run its aktors.
func (m *Manager) Start() {
	m.Processes.Sweep()
	m.started.Store(true)
	m.note(everything)
}

// Close stops the node's aktors, which stay meant to run, and leaves them to the
// other nodes or to its next start.
func (m *Manager) Close() {
	m.beginClose()
	m.note(everything)
	defer time.AfterFunc(runner.LeaveTime, func() { stopAll(m.ref) }).Stop()
	<-m.ref.Done()
}

// stopAll stops an actor and those under it, whatever they are waiting for.
func stopAll(r *supervise.Ref) {
	if r.HasChildren() {
		for _, child := range r.Children() {
			stopAll(child)
		}
	}
	r.Stop()
}

// Count returns how many aktors the node has.
func (m *Manager) Count() int {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return len(m.aktors)
}

// aktor returns nil if the node has no actor for an id.
func (m *Manager) aktor(id string) *runner.Handle {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.aktors[id]
}

func (m *Manager) forgetAktor(id string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.aktors, id)
}

func (m *Manager) recordChanged(id string, before, after *registry.Record) {
	if before != nil && after == nil {
		var keptFor time.Duration
		if before.State == registry.Starting { // its log is how its author finds out why it failed
			keptFor = 10 * time.Minute
		}
		time.AfterFunc(keptFor, func() { m.ref.Send(logExpired{id}) })
	}
	if h := m.aktor(id); h != nil {
		h.Changed()
	}
	m.note(id)
}

// note has the actor look at an aktor, at the settings for registry.Address, or at everything.
func (m *Manager) note(id string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.noted) == 0 {
		m.ref.Send(look{})
	}
	m.noted[id] = true
}

func (m *Manager) takeNoted() map[string]bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	noted := m.noted
	m.noted = make(map[string]bool)
	if noted[everything] {
		for id := range m.aktors {
			noted[id] = true
		}
	}
	return noted
}

func (m *Manager) inboxGrew(id string) {
	if h := m.aktor(id); h != nil {
		h.InboxGrew()
	}
}

func (m *Manager) inboxesGrew() { m.eachAktor(func(h *runner.Handle) { h.InboxGrew() }) }

func (m *Manager) eachAktor(do func(*runner.Handle)) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, h := range m.aktors {
		do(h)
	}
}
