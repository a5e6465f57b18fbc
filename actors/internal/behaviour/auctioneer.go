package behaviour

import (
	"context"
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/call"
	"github.com/troupe-run/troupe/actors/internal/emit"
	"github.com/troupe-run/troupe/cluster"
)

// auctioneer is the actor at Address. Each wake compares what is with what should
// be, and takes one step for each type and each behaviour. It reads only the
// node's mirrors, so a turn first waits for the writes of the one before, and
// asks for another wake if it has changed anything.
type auctioneer struct {
	*manager
	busy map[task]bool
	// alerting publishes the alerts, and replays the held events of each type.
	alerting *emit.Queue
	replays  map[string]*emit.Queue
	sweepAt  time.Time
}

// task names work beside the actor by what it works on: the search for a
// held type, or the install of a behaviour.
type task struct{ table, name string }

func (m *manager) open(string) (cluster.Actor, error) {
	return &auctioneer{
		manager: m, busy: make(map[task]bool), replays: make(map[string]*emit.Queue),
		alerting: emit.New(m.node, m.Log.With(zap.String("type", "alert")), 0, deleteStored),
	}, nil
}

func (*auctioneer) IdleFor() time.Duration { return time.Minute }

// catchUp waits until the mirrors show what the turns before have written.
func (a *auctioneer) catchUp(t *cluster.Turn) error {
	return a.node.Write(t.Context(), new(cluster.Batch))
}

// Wake takes the steps in an order in which each sees what those before it did:
// the first to write anything ends the turn.
func (a *auctioneer) Wake(t *cluster.Turn) error {
	if err := a.catchUp(t); err != nil {
		return err
	}
	if err := sendStored(t, a.alerts.Cursor(Address), a.alerting, false); err != nil {
		a.Log.Warn("cannot read the stored alerts", zap.Error(err))
	}
	for _, replay := range a.replays {
		replay.Send(t)
	}
	a.startOrders(t)
	for _, step := range []func(*cluster.Turn) error{a.noticeMembers, a.noticeLosses, a.trimBlacklist, a.advanceTypes, a.sweepUploads} {
		err := step(t)
		if !t.Batch.Empty() {
			wake(&t.Batch)
		}
		if err != nil || !t.Batch.Empty() {
			return err
		}
	}
	return nil
}

// work runs a task, unless that is under way, and has what run returns write the outcome.
func (a *auctioneer) work(t *cluster.Turn, c task, run func(context.Context) func(*cluster.Turn)) {
	if a.busy[c] {
		return
	}
	started := t.Go(func(ctx context.Context) func(*cluster.Turn) {
		conclude := run(ctx)
		cutShort := ctx.Err() != nil
		return func(t *cluster.Turn) {
			if delete(a.busy, c); !cutShort && a.catchUp(t) == nil {
				conclude(t)
			}
			wake(&t.Batch)
		}
	})
	if started {
		a.busy[c] = true
	}
}

// noticeMembers gives types a new chance when a node has joined. One that is only
// back is no reason to look for a behaviour again, just for a host. The behaviours of
// a node that has turned slow are auctioned once, and stay if no other bids.
func (a *auctioneer) noticeMembers(t *cluster.Turn) error {
	before := a.board.copyOf("")
	now, joined, returned := before.with(a.node.Members(), a.slow)
	if maps.Equal(now.Members, before.Members) && slices.Equal(now.Absent, before.Absent) && slices.Equal(now.Slow, before.Slow) {
		return nil
	}
	for _, i := range a.installs.Sorted() {
		if i.Order == nil && slices.Contains(now.Slow, i.Node) && !slices.Contains(before.Slow, i.Node) {
			a.command(t, *i, order{Version: i.Version})
		}
	}
	if a.board.put(&t.Batch, "", now); joined || returned {
		a.tryAgain(t, joined)
	}
	return nil
}

func (a *auctioneer) tryAgain(t *cluster.Turn, joined bool) {
	for _, b := range a.bans.Sorted() {
		if b.Cause == noHosts || b.Cause == installFailed || joined && (b.Cause == notFound || b.Cause == notConfigured) {
			a.bans.remove(&t.Batch, b.EventType)
		}
	}
	for _, i := range a.installs.Sorted() {
		if i.Version != "" && i.Node == "" && i.Order == nil {
			a.command(t, *i, order{Version: i.Version})
		}
	}
}

// noticeLosses auctions a behaviour again whose host is down or being drained.
func (a *auctioneer) noticeLosses(t *cluster.Turn) error {
	for _, i := range a.installs.Sorted() {
		if i.Node != "" && i.Order == nil && !a.hosts(i.Node) {
			a.command(t, *i, order{Version: i.Version})
		}
	}
	return nil
}

// hosts reports whether the node with an id was up, and not draining, at the last noticeMembers.
func (a *auctioneer) hosts(node string) bool {
	b := a.board.copyOf("")
	return b.Members[node] != "" && !slices.Contains(b.Absent, node)
}

// command gives a behaviour an order, and returns its number. Its types leave the
// blacklist, so that their events are held while it is carried out. Not so if an
// event has asked, or two types of a behaviour that fails would free each other for ever.
func (a *auctioneer) command(t *cluster.Turn, i install, o order) int {
	i.Order, i.Orders = &o, i.Orders+1
	a.installs.put(&t.Batch, i.Name, i)
	if p := a.packs.get(packName(i.Name, o.Version)); p != nil && o.EventType == "" {
		a.unban(t, p)
	}
	return i.Orders
}

func (a *auctioneer) installOf(name string) install {
	i := a.installs.copyOf(name)
	i.Name = name
	return i
}

func (a *auctioneer) startOrders(t *cluster.Turn) {
	for _, i := range a.installs.Sorted() {
		if i.Order != nil {
			a.work(t, task{installTable, i.Name}, func(ctx context.Context) func(*cluster.Turn) {
				return a.execute(call.WithCorrelator(ctx, i.Order.Correlator), i)
			})
		}
	}
}

func (a *auctioneer) advanceTypes(t *cluster.Turn) error {
	for _, n := range a.notes.Sorted() {
		if n.EventType != "" {
			a.notes.remove(&t.Batch, n.EventType)
			a.explainDrop(t, *n)
		}
	}
	ordered := make(map[string]bool)
	for eventType := range a.held.Owners() {
		if a.busy[task{heldTable, eventType}] || a.replays[eventType] != nil {
			continue
		}
		events, err := readEvents(a.held.Cursor(eventType), 1)
		if len(events) > 0 {
			err = a.advanceType(t, eventType, events[0], ordered)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// advanceType takes the next step for a type whose events are held.
func (a *auctioneer) advanceType(t *cluster.Turn, eventType string, first *storedEvent, ordered map[string]bool) error {
	p, met := a.provider(eventType), note{eventType, first.Header.Correlator, first.Node}
	switch {
	case p != nil && (ordered[p.Manifest.Name] || a.installOf(p.Manifest.Name).Order != nil):
	case a.bans.get(eventType).holds() || a.node.Consumed(first.Message):
		return a.replay(t, met)
	case p == nil:
		a.work(t, task{heldTable, eventType}, func(ctx context.Context) func(*cluster.Turn) { return a.search(ctx, met) })
	default:
		i := a.installOf(p.Manifest.Name)
		// A higher version than the installed one has failed, or is not wanted.
		if own := a.packs.get(packName(i.Name, i.Version)); own != nil && slices.Contains(own.Manifest.Consumes, eventType) {
			p = own
		}
		ordered[i.Name] = true
		a.command(t, i, order{p.Manifest.Version, first.Header.ID, eventType, met.Correlator, met.Node})
	}
	return nil
}
