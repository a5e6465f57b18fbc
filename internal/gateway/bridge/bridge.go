package bridge

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/retry"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// bridge is one that this node has in its configuration. It outlasts the restarts of its
// holder, and is safe for concurrent use.
type bridge struct {
	*Service
	Config
	log    *zap.Logger
	holder *supervise.Ref
	review func()        // has the holder look at the record and the nodes again
	queued chan struct{} // the backlog may have grown

	// connecting is held by the goroutine that makes the connections, so that a holder
	// that has been restarted waits for the last connection to end.
	connecting sync.Mutex

	activityMu sync.Mutex
	activity   activity
}

func (b *bridge) wake() {
	select {
	case b.queued <- struct{}{}:
	default:
	}
}

func (b *bridge) record() *record { return b.recordOf(b.Name) }

func (b *bridge) thisRun() claim.Holder {
	return claim.Holder{Node: b.node.ID(), Incarnation: b.node.Incarnation()}
}

func (b *bridge) mayTake(r *record) bool {
	return r.Holder != b.thisRun() && !b.nodes.Alive(r.Holder) && !b.yields()
}

// yields reports whether this node is drained or slow, and a better one could run the bridge.
func (b *bridge) yields() bool {
	drained, nodes := b.member(b.node.ID()).Draining, b.record().Nodes
	return (drained || b.nodes.Slow(b.node.ID())) && slices.ContainsFunc(b.node.Members(), func(m cluster.Member) bool {
		return m.Up() && !m.Draining && (drained || !b.nodes.Slow(m.ID)) && slices.Contains(nodes, m.ID)
	})
}

func (b *bridge) holds() bool {
	return b.node.Leased() && b.record().Holder == b.thisRun() && !b.yields()
}

// take enlists this node, and makes it the holder if the bridge is free.
func (b *bridge) take(r *record) {
	if !slices.Contains(r.Nodes, b.node.ID()) {
		r.Nodes = append(r.Nodes, b.node.ID())
	}
	if !b.mayTake(r) {
		return
	}
	r.Seeded = r.Seeded && slices.Equal(r.Out, b.Out)
	if b.Back != nil || r.URL != b.shownURL() || len(r.TheirBridges) == 0 { // what was found out is void
		r.TheirBridges, r.WayBack = nil, b.Back.session()
	}
	r.Holder, r.URL, r.In, r.Out = b.thisRun(), b.shownURL(), b.In, b.Out
	r.MaxMessages, r.MaxBytes = cmp.Or(int(b.BacklogMessages), 100_000), cmp.Or(b.BacklogBytes, 256<<20)
}

// release frees the bridge, if this node has it.
func (b *bridge) release(ctx context.Context) error {
	if b.record().Holder != b.thisRun() {
		return nil
	}
	return b.update(ctx, b.Name, func(r *record) {
		if r.Holder == b.thisRun() {
			r.Holder = claim.Holder{}
		}
	})
}

// stayConnected connects again and again, until ctx ends. crash is told of a panic in
// one of a connection's goroutines.
func (b *bridge) stayConnected(ctx context.Context, crash func(error)) {
	b.connecting.Lock()
	defer b.connecting.Unlock()
	b.enter(connecting)
	defer b.enter(waiting)
	for failures := 1; ctx.Err() == nil; failures++ {
		began := time.Now()
		progressed, err := b.connect(ctx, crash)
		if ctx.Err() != nil {
			return
		}
		b.enter(connecting)
		b.report("a bridge is not connected, and will try again", err)
		if progressed || time.Since(began) > 2*answerTime {
			failures = 1
		}
		retry.Sleep(ctx, afterFailure.Pause(failures, 0))
	}
}
