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

const (
	beatEvery = 200 * time.Millisecond
	leaseFor  = 1500 * time.Millisecond
	// silentAfter leaves a margin for clocks that run at different rates.
	silentAfter = leaseFor + 125*time.Millisecond
	// cutOffAfter is how long a node without a lease keeps callers waiting. It
	// outlasts an election.
	cutOffAfter = 2500 * time.Millisecond
)

// Config describes the node that a Membership speaks for.
type Config struct {
	Name    string
	Labels  map[string]string
	Join    []string
	Store   *store.Store
	Network *peer.Network // nil for a lone node
	Log     *zap.Logger
}

// Membership is a node's part in the roster. It is safe for concurrent use.
type Membership struct {
	config     Config
	store      *store.Store
	leadership *leadership
	beat       func(context.Context, Report) (uint64, error)
	order      func(context.Context, order) (struct{}, error)

	roster  atomic.Pointer[Roster]
	started time.Time
	lease   atomic.Int64 // when it lapses, as time since started
	abreast bool         // of the log, at the last beat; Run's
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
	if config.Network != nil {
		ms.self.Address = config.Network.Address
		peer.Handle(config.Network, peer.Join, ms.admit)
	}
	ms.roster.Store(new(Roster))
	ms.leadership = &leadership{membership: ms, kick: make(chan struct{}, 1)}
	ms.beat = store.OnLeader(ms.store, "beat", ms.leadership.hear)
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
		if was := before.Members[id]; len(before.Members) > 0 && len(after.Members) > 1 && (was.Up != m.Up || was.Incarnation != m.Incarnation) {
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
	workers.Go(func() { ms.leadership.run(ctx) })
	workers.Go(func() { ms.rejoin(ctx) })
	for ctx.Err() == nil {
		pause := beatEvery
		if ms.renew(ctx) != nil || !ms.Counted(ms.Roster()) {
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

// renew extends the lease only once this node has seen the roster that the
// leader had, which may say that its partitions are gone. A node that is behind
// sends no beat, so that it is given nothing that it could not serve.
func (ms *Membership) renew(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, leaseFor)
	defer cancel()
	if !ms.abreast {
		if err := ms.store.Sync(ctx); err != nil {
			return err
		}
	}
	sent := time.Since(ms.started)
	index, err := ms.beat(ctx, ms.report())
	if err != nil {
		return err
	}
	err = ms.store.Await(ctx, index)
	if ms.abreast = err == nil; ms.abreast {
		ms.lease.Store(int64(sent + leaseFor))
	}
	return err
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

// Leased reports whether this node may answer for its partitions. A node with
// no peers needs no lease, as nobody could take them.
func (ms *Membership) Leased() bool {
	r := ms.Roster()
	return ms.Counted(r) && (len(r.Members) == 1 || time.Since(ms.started) < time.Duration(ms.lease.Load()))
}

// CutOff reports whether this node has been without a majority for too long
// to keep callers waiting.
func (ms *Membership) CutOff() bool {
	return !ms.Leased() && time.Since(ms.started) > time.Duration(ms.lease.Load())+cutOffAfter
}

// Fatal yields the reason why this node cannot be a member.
func (ms *Membership) Fatal() <-chan error { return ms.fatal }

func (ms *Membership) fail(err error) {
	select {
	case ms.fatal <- err:
	default:
	}
}
