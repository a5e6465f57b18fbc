package roster

import (
	"context"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/peer"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Config describes the node that a Membership speaks for.
type Config struct {
	Name    string
	Labels  map[string]string
	Join    []string
	Store   *store.Store
	Network *peer.Network // nil for a lone node
	Log     *zap.Logger
	// ElectionTimeout is the store's, which the length of this node's lease follows.
	ElectionTimeout time.Duration
}

// Membership is a node's part in the roster. It is safe for concurrent use.
type Membership struct {
	config     Config
	store      *store.Store
	leadership *leadership
	beat       func(context.Context, Report) (uint64, error)
	slowBeat   func(context.Context, Report) (marks, error)
	order      func(context.Context, order) (struct{}, error)

	roster  atomic.Pointer[Roster]
	started time.Time
	lease   atomic.Int64 // when it lapses, as time since started
	abreast atomic.Bool  // of the log, as the last beats have found it
	kick    chan struct{}
	fatal   chan error

	mu       sync.Mutex
	self     Member
	released map[int]uint64
}

// New returns a Membership, which does nothing until Run.
func New(config Config) *Membership {
	identity := config.Store.Identity()
	ms := &Membership{
		config: config, store: config.Store, started: time.Now(),
		kick: make(chan struct{}, 1), fatal: make(chan error, 1), released: make(map[int]uint64),
		self: Member{ID: identity.ID, Incarnation: identity.Incarnation, Name: config.Name, Labels: config.Labels, Up: true, Level: ownLevel},
	}
	ms.self.LeaseMillis = ms.wantedLease().Milliseconds()
	if config.Network != nil {
		ms.self.Address = config.Network.Address
		peer.Handle(config.Network, peer.Join, ms.admit)
		peer.Handle(config.Network, diskCall, ms.answerDisk)
	}
	ms.roster.Store(new(Roster))
	ms.leadership = &leadership{membership: ms, kick: make(chan struct{}, 1)}
	ms.beat = store.OnLeader(ms.store, "beat", ms.leadership.hear)
	ms.slowBeat = store.OnLeader(ms.store, "slow-beat", ms.leadership.hearSlowBeat)
	ms.order = store.OnLeader(ms.store, "order", ms.leadership.obey)
	return ms
}

// Follow calls changed with the roster now and whenever it changes, while the
// store waits.
func (ms *Membership) Follow(changed func(*Roster)) error {
	return ms.store.Watch(rosterKey.Table, store.Watcher{Replay: true, Change: func(c store.Change) {
		next := new(Roster)
		if err := json.Unmarshal(c.Value, next, jsonopt.Classic); err != nil {
			ms.fail(err)
			return
		}
		ms.logChanges(ms.roster.Swap(next), next)
		changed(next)
	}})
}

func (ms *Membership) logChanges(before, after *Roster) {
	for id, m := range before.Members {
		if _, stays := after.Members[id]; !stays {
			ms.config.Log.Info("node has left", zap.String("node", m.Name), zap.String("address", m.Address))
		}
	}
	for id, m := range after.Members {
		was := before.Members[id]
		switch {
		case id == ms.ID(): // which has said so itself
		case m.Slow && !was.Slow:
			ms.config.Log.Warn("node has a slow disk", zap.String("node", m.Name))
		case was.Slow && !m.Slow:
			ms.config.Log.Info("node no longer has a slow disk", zap.String("node", m.Name))
		}
		if len(before.Members) > 0 && len(after.Members) > 1 && (was.Up != m.Up || was.Incarnation != m.Incarnation) {
			if m.Up {
				ms.config.Log.Info("node is up", zap.String("node", m.Name))
			} else {
				ms.config.Log.Warn("node is down", zap.String("node", m.Name))
			}
		}
	}
}

// Run beats, and keeps the roster while this node leads, until ctx ends.
func (ms *Membership) Run(ctx context.Context) {
	var workers sync.WaitGroup
	workers.Go(func() {
		select {
		case err := <-ms.store.Failed():
			ms.fail(err)
		case <-ctx.Done():
		}
	})
	workers.Go(func() { ms.leadership.run(ctx) })
	workers.Go(func() { ms.rejoin(ctx) })
	if ms.config.Network != nil {
		workers.Go(func() { ms.watchDisk(ctx) })
	}
	for ctx.Err() == nil {
		pause := beatEvery
		if ms.renew(ctx, &workers) != nil || !ms.Counted(ms.Roster()) {
			pause /= 10
		}
		select {
		case <-time.After(pause):
		case <-ms.kick:
		case <-ctx.Done():
		}
	}
	workers.Wait()
}

func (ms *Membership) report() Report {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	r := ms.Roster()
	maps.DeleteFunc(ms.released, func(p int, epoch uint64) bool { return r.Partitions[p].Epoch > epoch })
	return Report{ms.self, maps.Clone(ms.released)}
}

// announce changes what this node reports, and beats at once.
func (ms *Membership) announce(change func()) {
	ms.mu.Lock()
	change()
	ms.mu.Unlock()
	nudge(ms.kick)
}

func nudge(kick chan<- struct{}) {
	select {
	case kick <- struct{}{}:
	default:
	}
}

// Release says that this node no longer serves a partition in the epoch.
func (ms *Membership) Release(partition int, epoch uint64) {
	ms.announce(func() { ms.released[partition] = max(epoch, ms.released[partition]) })
}

// Roster returns the latest roster that this node has seen.
func (ms *Membership) Roster() *Roster { return ms.roster.Load() }

// ID returns this node's id.
func (ms *Membership) ID() string { return ms.self.ID }

// Counted reports whether a roster has this run of this node as up.
func (ms *Membership) Counted(r *Roster) bool {
	m := r.Members[ms.self.ID]
	return m.Up && m.Incarnation == ms.self.Incarnation
}

// Fatal yields the reason why this node cannot be a member.
func (ms *Membership) Fatal() <-chan error { return ms.fatal }

func (ms *Membership) fail(err error) {
	select {
	case ms.fatal <- err:
	default:
	}
}
