package host

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/roster"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/once"
	"github.com/troupe-run/troupe/internal/kit/retry"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// partition is the actors of one partition, for one epoch.
type partition struct {
	host   *Host
	index  int
	epoch  uint64
	fence  claim.Fence
	calls  atomic.Uint64 // numbers them
	ctx    context.Context
	cancel context.CancelFunc
	work   sync.WaitGroup // one for each activation's hold
	closed atomic.Bool    // written under mu

	mu     sync.Mutex
	actors map[string]*activation
	alarms map[store.Key]*alarm
}

// activation is an actor that is in memory. It outlives the actor's crashes.
type activation struct {
	partition     *partition
	kind          *Kind
	name, address string
	ref           *supervise.Ref
	// recovering says that the actor has crashed, and has not been woken since. It is the shell's.
	recovering bool
	ledger     once.Ledger
	mailbox    mailbox

	// holds counts calls not yet answered and work not yet finished. Whoever
	// has no hold takes one under the partition's lock, so an actor without
	// holds can be stopped there and then.
	holds   atomic.Int64
	sleepAt atomic.Int64 // in UNIX nanoseconds
	waking  atomic.Bool  // a wake is in the mailbox
	wakeDue atomic.Bool  // wakeLater has set its timer
}

func newPartition(h *Host, index int, epoch uint64) *partition {
	p := &partition{host: h, index: index, epoch: epoch, fence: roster.Fence(index, epoch), actors: make(map[string]*activation), alarms: make(map[store.Key]*alarm)}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p
}

// accept puts a call in the mailbox of an actor of this node. If it returns
// true, answer is called later, from another goroutine.
func (h *Host) accept(c *call, deadline time.Time, answer func(envelope.Response)) bool {
	if c.Resident {
		return h.residents.Accept(c.Request, deadline, answer)
	}
	kind, name := h.resolve(c.Address)
	p := h.serving(name)
	if kind == nil || kind.Open == nil || p == nil {
		return false
	}
	a, full := p.hold(kind, name, true)
	switch {
	case full && c.Message != nil: // it waits in its lane, and keeps its place
		return false
	case full:
		h.refused.Add(1)
		go answer(envelope.Fail(envelope.Failf(envelope.StatusBusy, "this node has its %d actors active; try again when some sleep", h.limits.Active)))
	case a != nil:
		a.post(&visit{call: c, arrived: time.Now(), deadline: deadline, answer: answer})
	}
	return a != nil || full
}

// hold returns an actor with a hold on it, or nil if the partition is closed.
func (p *partition) hold(kind *Kind, name string, limited bool) (a *activation, full bool) {
	address := kind.addressOf(name)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed.Load() {
		return nil, false
	}
	if a = p.actors[address]; a == nil {
		if limited && p.host.active.Load() >= int64(p.host.limits.Active) {
			return nil, true
		}
		a = p.activate(kind, name)
	}
	a.hold()
	return a, false
}

// holdIfOpen is hold for an actor that is active. It reports whether it took one.
func (p *partition) holdIfOpen(a *activation) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed.Load() {
		a.hold()
	}
	return !p.closed.Load()
}

// restartPolicy pauses only briefly. A call that crashes an actor is answered or set
// aside, and the calls behind it are not to suffer for it.
var restartPolicy = supervise.Policy{Pause: retry.Policy{First: 5 * time.Millisecond, Max: 100 * time.Millisecond}, HealthyAfter: time.Second}

// activate returns an actor, which it spawns if need be. The partition is locked.
func (p *partition) activate(kind *Kind, name string) *activation {
	h, address := p.host, kind.addressOf(name)
	if a := p.actors[address]; a != nil {
		return a
	}
	var supervisor *supervise.Ref
	if assigned := h.tree.Assigned(kind.Address); h.kindAt(assigned) != nil {
		supervisor = p.activate(h.kindAt(assigned), name).ref
	} else {
		supervisor = h.tree.Branch(assigned)
	}
	a := &activation{partition: p, kind: kind, name: name, address: address}
	a.mailbox.backlog.Store(int64(kind.inbox.Size(name).Entries))
	a.ref = supervisor.Spawn(supervise.Spec{Address: address, Kind: kind.Address, New: a.newShell, Policy: &restartPolicy})
	p.actors[address] = a
	h.active.Add(1)
	kind.active.Inc()
	return a
}

func (a *activation) hold() {
	a.holds.Add(1)
	a.partition.work.Add(1)
}

func (a *activation) release() {
	a.holds.Add(-1)
	a.partition.work.Done()
}

func (p *partition) sleepIdle() {
	now := time.Now().UnixNano()
	p.stopActors(func(a *activation) bool {
		return a.holds.Load() == 0 && a.sleepAt.Load() <= now && a.mailbox.backlog.Load() == 0 && !a.ref.HasChildren()
	})
}

func (p *partition) stopActors(which func(*activation) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for address, a := range p.actors {
		if which(a) {
			delete(p.actors, address)
			p.host.active.Add(-1)
			a.kind.active.Dec()
			a.ref.Stop()
		}
	}
}

// close turns calls away, gives what has begun some time to finish, and then
// tells the leader that the partition is free.
func (p *partition) close(grace time.Duration) {
	if grace == 0 {
		p.cancel()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed.Swap(true) {
		return
	}
	for _, a := range p.alarms {
		a.timer.Stop()
	}
	p.alarms = nil
	p.host.closing.Add(1)
	go func() {
		defer p.host.closing.Add(-1)
		defer p.cancel()
		defer time.AfterFunc(grace, p.cancel).Stop()
		p.work.Wait()
		p.stopActors(func(*activation) bool { return true })
		p.host.membership.Release(p.index, p.epoch)
	}()
}
