// Package keeper supervises the aktors of one node.
//
// The steward follows the registry. It starts a keeper for each aktor that is
// this node's, and takes over those that are nobody's. A keeper runs one
// instance of its aktor after another, and decides what each end means.
package keeper

import (
	"context"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	lru "github.com/hashicorp/golang-lru/v2"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/environ/internal/container"
	"github.com/troupe-run/troupe/environ/internal/desk"
	"github.com/troupe-run/troupe/environ/internal/logbook"
	"github.com/troupe-run/troupe/environ/internal/process"
	"github.com/troupe-run/troupe/environ/internal/registry"
)

// Config is what a Steward works with.
type Config struct {
	desk.Config
	Registry  *registry.Registry
	Log       *zap.Logger
	Logs      logbook.Shelf
	Plugins   map[string]aktor.Plugin
	Processes *process.Launcher
	// KeepFaulty is how long a faulty aktor can be restored.
	KeepFaulty time.Duration
}

// Steward is safe for concurrent use.
type Steward struct {
	Config
	Containers *container.Pool

	// open ends when the aktors are to stop, and life when they have had their time.
	open, life  context.Context
	close, kill context.CancelFunc
	work        sync.WaitGroup
	wake        chan struct{}
	given       *lru.Cache[string, string] // tokens by their digest
	launching   chan struct{}              // a token for each process that has just been started

	mu      sync.RWMutex
	keepers map[string]*keeper
	changed map[string]bool
	vacant  map[string]time.Time // since when
	editing map[string]bool
	members []cluster.Member // as of the last round
}

// New returns a Steward, which does nothing until Start.
func New(config Config) (*Steward, error) {
	s := &Steward{
		Config: config, wake: make(chan struct{}, 1), launching: make(chan struct{}, launchesAtOnce),
		keepers: make(map[string]*keeper), changed: make(map[string]bool), vacant: make(map[string]time.Time), editing: make(map[string]bool),
	}
	s.given, _ = lru.New[string, string](4096) // it fails only for a size below one
	s.life, s.kill = context.WithCancel(context.Background())
	s.open, s.close = context.WithCancel(s.life)
	name := s.Node.Name()
	if cluster.CheckAddress("", name) != nil {
		name = s.Node.ID()
	}
	s.Containers = container.New(container.Config{
		Node: name, Log: s.Log, Evict: s.evict,
		Emit: func(from, eventType string, params container.Event) { Emit(s.Node, from, eventType, params) },
	})
	s.Registry.Follow(s.recordChanged)
	s.Node.Reside(s)
	return s, s.Node.Watch(cluster.InboxTable, cluster.Watcher{Change: s.inboxChanged, Reset: s.inboxesChanged})
}

// Emit sends an event of the runtime's own. It does not block.
func Emit[P any](node *cluster.Node, from, eventType string, params P) {
	header, _ := cluster.Stamp(from, "", "") // only a given id can be wrong
	// The reason for a fault may be any bytes.
	data, _ := json.Marshal(params, jsontext.AllowInvalidUTF8(true))
	if m, err := cluster.NewEvent(header, eventType, data); err == nil {
		node.Offer(m, func(error) {})
	}
}

func (s *Steward) keeper(id string) *keeper {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.keepers[id]
}

// Count returns how many aktors the node has.
func (s *Steward) Count() int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return len(s.keepers)
}

func (s *Steward) lastMembers() []cluster.Member {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.members
}

func (s *Steward) recordChanged(id string, before *registry.Record) {
	if before != nil && s.Registry.Get(id) == nil {
		var keptFor time.Duration
		if before.State == registry.Starting { // its log is how its author finds out why it failed
			keptFor = 10 * time.Minute
		}
		last := s.keeper(id)
		time.AfterFunc(keptFor, func() { s.removeLog(id, last) })
	}
	if k := s.keeper(id); k != nil {
		nudge(k.poke)
	}
	s.note(id)
}

func (s *Steward) removeLog(id string, last *keeper) {
	if last != nil {
		<-last.silent
	}
	if s.Registry.Get(id) == nil {
		s.Logs.Remove(id)
	}
}

func (s *Steward) note(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.changed[id] = true
	nudge(s.wake)
}

func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (s *Steward) inboxChanged(c cluster.Change) {
	if k := s.keeper(c.Key.Owner); k != nil && c.Value != nil {
		k.desk.Mail()
	}
}

func (s *Steward) inboxesChanged() {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, k := range s.keepers {
		k.desk.Mail()
	}
}

func (s *Steward) evict(id string) {
	if k := s.keeper(id); k != nil {
		k.evicted.Store(true)
		nudge(k.poke)
	}
}

// Start has the node run its aktors.
func (s *Steward) Start() {
	s.Processes.Sweep()
	s.resize()
	s.work.Go(func() {
		// Nothing tells of a node that goes down, or of a file that appears.
		rounds := time.Tick(100 * time.Millisecond)
		for s.round(); s.open.Err() == nil; {
			select {
			case <-rounds:
				s.round()
			case <-s.wake:
				s.catchUp()
			case <-s.open.Done():
			}
		}
	})
}

func (s *Steward) resize() {
	settings := s.Registry.Settings().Container
	s.Containers.Resize(int(*settings.Instances), int64(*settings.Memory), s.Registry.ContainersWanted())
}

func (s *Steward) round() {
	records := s.Registry.All()
	if len(records) == 0 {
		return
	}
	members := s.Node.Members()
	s.mu.Lock()
	s.members = members
	s.mu.Unlock()
	for _, r := range records {
		s.tend(r, members)
	}
}

func (s *Steward) catchUp() {
	members := s.Node.Members()
	s.mu.Lock()
	changed := s.changed
	s.changed, s.members = make(map[string]bool), members
	s.mu.Unlock()
	for id := range changed {
		if id == registry.Address {
			s.resize()
		} else if r := s.Registry.Get(id); r != nil {
			s.tend(r, members)
		} else {
			s.noteVacancy(id, false)
		}
	}
}

func (s *Steward) tend(r *registry.Record, members []cluster.Member) {
	waited := s.noteVacancy(r.ID, r.Vacant(members))
	graves, whole := r.Expired(s.KeepFaulty)
	switch k := s.keeper(r.ID); {
	case k != nil && (s.Node.Unavailable() != nil || k.leaves(r, members) != ""):
		nudge(k.poke)
	case !s.Node.Leased():
	case r.Vacant(members):
		s.consider(r, members, waited)
	case k == nil && r.Active() && r.Node == s.Node.ID():
		s.keep(r, members)
	case graves > 0 || whole:
		s.edit(r.ID, s.sweep)
	}
}

// edit changes a record beside the rounds. If that fails, a later one tries again.
func (s *Steward) edit(id string, edit func(*registry.Change) error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.editing[id] {
		s.editing[id] = true
		s.work.Go(func() {
			_ = s.Registry.Update(s.open, id, edit)
			s.mu.Lock()
			defer s.mu.Unlock()
			delete(s.editing, id)
		})
	}
}

func (s *Steward) sweep(c *registry.Change) error {
	graves, whole := c.Expired(s.KeepFaulty)
	if c.Forget(graves); whole {
		c.Destroy()
	}
	return nil
}

// Close stops the node's aktors, which stay meant to run, and leaves them to the
// other nodes or to its next start.
func (s *Steward) Close() {
	s.close()
	defer time.AfterFunc(drainTime+2*stopTime, s.kill).Stop()
	s.work.Wait()
	s.Containers.Close()
}
