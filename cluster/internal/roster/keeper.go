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

// Config describes the node that a Keeper speaks for.
type Config struct {
	Name    string
	Labels  map[string]string
	Join    []string
	Store   *store.Store
	Network *peer.Network // nil for a lone node
	Log     *zap.Logger
}

// Keeper is a node's part in the roster. It is safe for concurrent use.
type Keeper struct {
	config  Config
	store   *store.Store
	steward *steward
	beat    func(context.Context, Report) (uint64, error)
	order   func(context.Context, order) (struct{}, error)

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

// New returns a Keeper, which does nothing until Run.
func New(config Config) *Keeper {
	identity := config.Store.Identity()
	k := &Keeper{
		config: config, store: config.Store, started: time.Now(),
		kick: make(chan struct{}, 1), fatal: make(chan error, 1), released: make(map[int]uint64),
		self: Member{ID: identity.ID, Incarnation: identity.Incarnation, Name: config.Name, Labels: config.Labels, Up: true, Level: ownLevel},
	}
	if config.Network != nil {
		k.self.Address = config.Network.Address
		peer.Handle(config.Network, peer.Join, k.admit)
	}
	k.roster.Store(new(Roster))
	k.steward = &steward{keeper: k, kick: make(chan struct{}, 1)}
	k.beat = store.OnLeader(k.store, "beat", k.steward.hear)
	k.order = store.OnLeader(k.store, "order", k.steward.obey)
	return k
}

// Follow calls changed with the roster now and whenever it changes, while the
// store waits.
func (k *Keeper) Follow(changed func(*Roster)) error {
	return k.store.Watch(rosterKey.Table, store.Watcher{Replay: true, Change: func(c store.Change) {
		next := new(Roster)
		if err := json.Unmarshal(c.Value, next, jsonopt.Classic); err != nil {
			k.fail(err)
			return
		}
		k.logChanges(k.roster.Swap(next), next)
		changed(next)
	}})
}

func (k *Keeper) logChanges(before, after *Roster) {
	for id, m := range before.Members {
		if _, stays := after.Members[id]; !stays {
			k.config.Log.Info("node has left", zap.String("node", m.Name), zap.String("address", m.Address))
		}
	}
	for id, m := range after.Members {
		if was := before.Members[id]; len(before.Members) > 0 && len(after.Members) > 1 && (was.Up != m.Up || was.Incarnation != m.Incarnation) {
			if m.Up {
				k.config.Log.Info("node is up", zap.String("node", m.Name))
			} else {
				k.config.Log.Warn("node is down", zap.String("node", m.Name))
			}
		}
	}
}

// Run beats, and keeps the roster while this node leads, until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var workers sync.WaitGroup
	workers.Go(func() { k.steward.run(ctx) })
	workers.Go(func() { k.rejoin(ctx) })
	for ctx.Err() == nil {
		pause := beatEvery
		if k.renew(ctx) != nil || !k.Counted(k.Roster()) {
			pause /= 10
		}
		select {
		case <-time.After(pause):
		case <-k.kick:
		case <-ctx.Done():
		}
	}
	workers.Wait()
}

// renew extends the lease only once this node has seen the roster that the
// leader had, which may say that its partitions are gone. A node that is behind
// sends no beat, so that it is given nothing that it could not serve.
func (k *Keeper) renew(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, leaseFor)
	defer cancel()
	if !k.abreast {
		if err := k.store.Sync(ctx); err != nil {
			return err
		}
	}
	sent := time.Since(k.started)
	index, err := k.beat(ctx, k.report())
	if err != nil {
		return err
	}
	err = k.store.Await(ctx, index)
	if k.abreast = err == nil; k.abreast {
		k.lease.Store(int64(sent + leaseFor))
	}
	return err
}

func (k *Keeper) report() Report {
	k.mu.Lock()
	defer k.mu.Unlock()
	r := k.Roster()
	maps.DeleteFunc(k.released, func(p int, epoch uint64) bool { return r.Partitions[p].Epoch > epoch })
	return Report{k.self, maps.Clone(k.released)}
}

// announce changes what this node reports, and beats at once.
func (k *Keeper) announce(change func()) {
	k.mu.Lock()
	change()
	k.mu.Unlock()
	nudge(k.kick)
}

func nudge(kick chan<- struct{}) {
	select {
	case kick <- struct{}{}:
	default:
	}
}

// Release says that this node no longer serves a partition in the epoch.
func (k *Keeper) Release(partition int, epoch uint64) {
	k.announce(func() { k.released[partition] = max(epoch, k.released[partition]) })
}

// Roster returns the latest roster that this node has seen.
func (k *Keeper) Roster() *Roster { return k.roster.Load() }

// ID returns this node's id.
func (k *Keeper) ID() string { return k.self.ID }

// Counted reports whether a roster has this run of this node as up.
func (k *Keeper) Counted(r *Roster) bool {
	m := r.Members[k.self.ID]
	return m.Up && m.Incarnation == k.self.Incarnation
}

// Leased reports whether this node may answer for its partitions. A node with
// no peers needs no lease, as nobody could take them.
func (k *Keeper) Leased() bool {
	r := k.Roster()
	return k.Counted(r) && (len(r.Members) == 1 || time.Since(k.started) < time.Duration(k.lease.Load()))
}

// CutOff reports whether this node has been without a majority for too long
// to keep callers waiting.
func (k *Keeper) CutOff() bool {
	return !k.Leased() && time.Since(k.started) > time.Duration(k.lease.Load())+cutOffAfter
}

// Fatal yields the reason why this node cannot be a member.
func (k *Keeper) Fatal() <-chan error { return k.fatal }

func (k *Keeper) fail(err error) {
	select {
	case k.fatal <- err:
	default:
	}
}
