package bridge

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
)

const (
	// lookEvery is how soon a node sees that a bridge is free.
	lookEvery = 200 * time.Millisecond
	// guardEvery is how soon it sees that its lease has lapsed. That is well before
	// the others call it down.
	guardEvery = 50 * time.Millisecond
	// The pause before another attempt doubles from minPause to maxPause.
	minPause, maxPause = 100 * time.Millisecond, 10 * time.Second
	// partingTime bounds each step of a planned stop.
	partingTime = 2 * time.Second
)

// keeper is this node's part in a bridge that it has in its configuration: it
// takes the bridge when that is free, and keeps it connected.
type keeper struct {
	*Service
	Config
	log    *zap.Logger
	queued chan struct{} // the backlog may have grown

	activityMu sync.Mutex
	activity   activity
}

func (k *keeper) wake() {
	select {
	case k.queued <- struct{}{}:
	default:
	}
}

func (k *keeper) record() *record { return k.recordOf(k.Name) }

func (k *keeper) self() run { return run{k.node.ID(), k.node.Incarnation()} }

func (k *keeper) run(ctx context.Context) {
	for again := true; again; again = pause(ctx, lookEvery) {
		if r := k.record(); k.node.Leased() && (!slices.Contains(r.Nodes, k.node.ID()) || k.mayTake(r)) {
			if err := k.update(ctx, k.Name, k.take); err != nil && ctx.Err() == nil {
				k.report("cannot take a bridge", err)
			}
		}
		if k.holds() {
			k.serve(ctx)
		}
		if k.yields() {
			k.release()
		}
	}
	k.release()
}

func (k *keeper) mayTake(r *record) bool {
	_, held := r.Holder.in(k.node.Members())
	return !held && !k.yields()
}

// yields reports whether this node is drained, and another could run the bridge.
func (k *keeper) yields() bool {
	members, nodes := k.node.Members(), k.record().Nodes
	self, _ := k.self().in(members)
	return self.Draining && slices.ContainsFunc(members, func(m cluster.Member) bool {
		return m.Up() && !m.Draining && slices.Contains(nodes, m.ID)
	})
}

func (k *keeper) holds() bool {
	return k.node.Leased() && k.record().Holder == k.self() && !k.yields()
}

// take enlists this node, and makes it the holder if the bridge is free.
func (k *keeper) take(r *record) {
	if !slices.Contains(r.Nodes, k.node.ID()) {
		r.Nodes = append(r.Nodes, k.node.ID())
	}
	if !k.mayTake(r) {
		return
	}
	r.Seeded = r.Seeded && slices.Equal(r.Out, k.Out)
	if k.Back != nil || r.URL != k.shownURL() || len(r.TheirBridges) == 0 { // what was found out is void
		r.TheirBridges, r.WayBack = nil, k.Back.session()
	}
	r.Holder, r.URL, r.In, r.Out = k.self(), k.shownURL(), k.In, k.Out
	r.MaxMessages, r.MaxBytes = cmp.Or(int(k.BacklogMessages), 100_000), cmp.Or(k.BacklogBytes, 256<<20)
}

func (k *keeper) release() {
	if k.record().Holder != k.self() {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), partingTime)
	defer cancel()
	_ = k.update(ctx, k.Name, func(r *record) { // failing that, it is free once this node is down
		if r.Holder == k.self() {
			r.Holder = run{}
		}
	})
}

// serve connects again and again, for as long as this node holds the bridge.
func (k *keeper) serve(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		defer cancel()
		for pause(ctx, guardEvery) && k.holds() {
			continue
		}
	}()
	k.enter(connecting)
	defer k.enter(waiting)
	for wait := minPause; ; wait = min(2*wait, maxPause) {
		began := time.Now()
		progressed, err := k.connect(ctx)
		if ctx.Err() != nil {
			return
		}
		k.enter(connecting)
		k.report("a bridge is not connected, and will try again", err)
		if progressed || time.Since(began) > 2*answerTime {
			wait = minPause
		}
		if !pause(ctx, wait/2+rand.N(wait/2)) {
			return
		}
	}
}
