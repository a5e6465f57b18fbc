package host

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/link"
	"github.com/troupe-run/troupe/cluster/internal/roster"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// Limits bound a node's actors.
type Limits struct {
	// Mailbox is how many calls one node may have waiting at one actor.
	Mailbox int
	// Active is how many actors a node keeps in memory.
	Active int
	// Timeout is how long a caller waits for an answer.
	Timeout time.Duration
	// Remember is how long the id of a request that changed something is kept.
	Remember time.Duration
	// Inbox bounds the stored messages of one actor.
	Inbox queue.Size
}

// Host is a node's actors, and its way to those of other nodes. It is safe for
// concurrent use.
type Host struct {
	store      *store.Store
	membership *roster.Membership
	log        *zap.Logger
	limits     Limits

	tree       *supervise.Tree
	nodes      *claim.Nodes
	kinds      []*Kind
	residents  Residents
	partitions [store.Partitions]atomic.Pointer[partition] // the ones served here
	lanes      [store.Partitions]shard
	forward    link.Method[call, envelope.Response]
	turnedAway *lru.Cache[sender, struct{}]
	direct     chan struct{} // a token for each direct operation that runs
	kick       chan struct{}
	closing    atomic.Int64 // partitions that are finishing their work
	stopped    atomic.Bool

	active, refused atomic.Int64
	metrics         metrics
	otherRequests   *meter
}

// New returns a Host without kinds.
func New(system *actor.ActorSystem, s *store.Store, membership *roster.Membership, l *link.Link, limits Limits, r prometheus.Registerer, log *zap.Logger) (*Host, error) {
	h := &Host{
		store: s, membership: membership, log: log, limits: limits,
		tree: supervise.Of(system), nodes: claim.NodesOf(system), direct: make(chan struct{}, limits.Mailbox), kick: make(chan struct{}, 1),
	}
	h.measure(r)
	h.otherRequests = h.metrics.meter("other", "other")
	h.turnedAway, _ = lru.New[sender, struct{}](limits.Mailbox) // fails only for no size
	h.forward = link.Define(l, "call", h.receive)
	return h, s.Watch(alarmTable, store.Watcher{Change: h.alarmChanged, Reset: h.rouseAll})
}

// Register adds a kind, before Follow is first called.
func (h *Host) Register(kind Kind) error {
	kind.Operations = slices.Clone(kind.Operations)
	for i, o := range kind.Operations {
		kind.Operations[i].meter = h.metrics.meter(kind.Address, o.name)
	}
	kind.active = h.metrics.active.WithLabelValues(kind.Address)
	h.tree.Declare(kind.Address)
	if kind.Open != nil {
		if err := h.openInboxes(&kind); err != nil {
			return err
		}
	}
	h.kinds = append(h.kinds, &kind)
	if kind.WakeOn == "" {
		return nil
	}
	return h.store.Watch(kind.WakeOn, store.Watcher{Change: func(c store.Change) {
		if p := h.serving(c.Key.Owner); p != nil && c.Value != nil {
			p.wake(&kind, c.Key.Owner)
		}
	}})
}

func (h *Host) openInboxes(kind *Kind) (err error) {
	kind.spilled = h.metrics.spilled.WithLabelValues(kind.Address)
	kind.inbox, err = queue.Open(h.store, inboxTable(kind))
	return err
}

// Hosts reports whether an address is of one of the kinds.
func (h *Host) Hosts(address string) bool {
	kind, _ := h.resolve(address)
	return kind != nil
}

// Brief reports whether an address is of a kind that answers without waiting
// for a client.
func (h *Host) Brief(address string) bool {
	kind, _ := h.resolve(address)
	return kind != nil && !kind.Lingers
}

func (h *Host) resolve(address string) (*Kind, string) {
	for _, kind := range h.kinds {
		if name, ok := kind.nameOf(address); ok {
			return kind, name
		}
	}
	return nil, ""
}

// kindAt returns the kind with an Address, or nil.
func (h *Host) kindAt(address string) *Kind {
	if i := slices.IndexFunc(h.kinds, func(k *Kind) bool { return k.Address == address }); i >= 0 {
		return h.kinds[i]
	}
	return nil
}

func (h *Host) operationOf(r *envelope.Request) *Operation {
	if kind, _ := h.resolve(r.Address); kind != nil {
		return kind.operation(r.Name)
	}
	return nil
}

// Notable reports whether a request belongs in a trace. One that only reads, and
// follows from nothing, does not: whoever polls would crowd out the events.
func (h *Host) Notable(r *envelope.Request, response envelope.Response) bool {
	o := h.operationOf(r)
	switch {
	case o == nil:
		return true
	case o.traced != nil:
		return *o.traced
	default:
		return response.Effective || r.Header.Follows()
	}
}

func (h *Host) serving(name string) *partition { return h.partitions[store.PartitionOf(name)].Load() }

// Follow opens the partitions that a roster gives this node, and closes the
// others.
func (h *Host) Follow(r *roster.Roster) {
	for i, want := range r.Partitions {
		mine := want.Owner == h.membership.ID() && h.membership.Counted(r)
		p := h.partitions[i].Load()
		held := p != nil && mine && p.epoch == want.Epoch
		switch {
		case held && want.Next != "":
			p.close(handOverGrace)
		case held:
		case p != nil:
			h.partitions[i].Store(nil)
			p.close(0)
			fallthrough
		default:
			if mine && want.Next != "" {
				h.membership.Release(i, want.Epoch)
			} else if mine && !h.stopped.Load() {
				p = newPartition(h, i, want.Epoch)
				h.partitions[i].Store(p)
				p.rouse()
			}
		}
	}
	select {
	case h.kick <- struct{}{}:
	default:
	}
}

// handOverGrace is how long what an actor has begun may take to finish.
const handOverGrace = 5 * time.Second

// Run retries and expires calls, and puts idle actors to sleep, until ctx ends.
func (h *Host) Run(ctx context.Context) {
	calls, idle := time.NewTicker(50*time.Millisecond), time.NewTicker(500*time.Millisecond)
	defer calls.Stop()
	defer idle.Stop()
	var leased, cutOff bool
	for {
		select {
		case <-ctx.Done():
			h.sweepLanes(envelope.Failf(envelope.StatusUnavailable, "%w", store.ErrClosed))
			return
		case <-h.kick:
			h.sweepLanes(h.Unavailable())
		case <-calls.C:
			h.sweepLanes(h.Unavailable())
			// A lease lapses by the clock, so nothing else can tell of it.
			if l, c := h.membership.Leased(), h.membership.CutOff(); l != leased || c != cutOff {
				leased, cutOff = l, c
				h.nodes.Notify()
			}
		case <-idle.C:
			h.eachPartition((*partition).sleepIdle)
		}
	}
}

func (h *Host) eachPartition(do func(*partition)) {
	for i := range h.partitions {
		if p := h.partitions[i].Load(); p != nil {
			do(p)
		}
	}
}

// Unavailable returns why this node cannot serve, or nil.
func (h *Host) Unavailable() error {
	switch {
	case h.stopped.Load():
		return envelope.Failf(envelope.StatusUnavailable, "%w", store.ErrClosed)
	case h.store.Err() != nil:
		return envelope.Failf(envelope.StatusUnavailable, "this node's store has failed, and its log says why; ask another node")
	case h.membership.CutOff() && h.store.Full():
		return store.ErrFull
	case h.membership.CutOff() && h.membership.Slow():
		return envelope.Failf(envelope.StatusUnavailable, "this node's disk is too slow to keep up with a majority of its cluster; ask another node")
	case h.membership.CutOff():
		return envelope.Failf(envelope.StatusUnavailable, "this node cannot reach a majority of its cluster; ask another node, or try again later")
	}
	return nil
}

// Available is Unavailable, but first waits out a lapse of the lease, until ctx
// ends. Without a lease, this node may have missed a change that is acknowledged.
func (h *Host) Available(ctx context.Context) error {
	for !h.membership.Leased() && h.Unavailable() == nil && ctx.Err() == nil {
		time.Sleep(leasePoll)
	}
	return h.Unavailable()
}

const leasePoll = 10 * time.Millisecond

// Stop closes every partition, and waits for their last writes or for ctx.
func (h *Host) Stop(ctx context.Context) {
	h.stopped.Store(true)
	h.eachPartition(func(p *partition) { p.close(handOverGrace) })
	for h.closing.Load() > 0 && ctx.Err() == nil && !h.membership.CutOff() {
		time.Sleep(5 * time.Millisecond)
	}
}

// Counts are a node's figures since it started.
type Counts struct {
	// Active is the number of actors in memory.
	Active int64 `json:"active"`
	// Restarts counts actors that crashed, and Busy calls that found no room.
	Restarts int64 `json:"restarts"`
	Busy     int64 `json:"busy"`
}

// Counts returns h's figures.
func (h *Host) Counts() Counts {
	counts := Counts{Active: h.active.Load(), Busy: h.refused.Load()}
	for _, faults := range h.tree.FaultsByKind() {
		counts.Restarts += int64(faults.Restarts)
	}
	return counts
}
