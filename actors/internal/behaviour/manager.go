package behaviour

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-run/troupe/cluster"
)

// manager is the part that each node has. It is safe for concurrent use.
type manager struct {
	Config
	node *cluster.Node
	records
	gates   gates
	alerts  *cluster.Tally
	drops   drops
	indexes indexes
	// folders is held while the node's copies of packages are changed.
	folders sync.Mutex

	pid       *actor.PID
	bidFrom   cluster.Local[string, bid]
	installOn cluster.Local[commission, none]
	dropsOf   cluster.Local[none, map[string]int64]
}

// Register adds the manager and the auctioneer to a node that has not started.
// stop is to be called before the node is closed.
func Register(node *cluster.Node, config Config) (stop func(), err error) {
	m := &manager{Config: config, node: node}
	if m.drops.counts, err = storedDrops(node, node.ID()); err != nil {
		return nil, err
	}
	if m.alerts, err = node.Tally(alertTable); err != nil {
		return nil, err
	}
	if err := errors.Join(m.follow(node, m.Log, m.drops.forget), m.gates.follow(node), node.Register(m.kind())); err != nil {
		return nil, err
	}
	m.bidFrom = cluster.NewLocal(node, "behaviour_bid", m.askForBid)
	m.installOn = cluster.NewLocal(node, "behaviour_install", m.install)
	m.dropsOf = cluster.NewLocal(node, "behaviour_drops", func(context.Context, none) (map[string]int64, error) { return m.drops.snapshot(), nil })
	node.Resort(m.resort)

	root := node.Actors().Root
	props := actor.PropsFromProducer(func() actor.Actor { return &watchman{manager: m} }, actor.WithGuardian(actor.RestartingSupervisorStrategy()))
	m.pid = root.SpawnPrefix(props, Address+"/"+node.ID())
	return func() { _ = root.PoisonFuture(m.pid).Wait() }, nil // it takes no long turns
}

// watchman is the manager's actor. It bids, tells the auctioneer when the nodes
// change, and tidies up.
type watchman struct {
	*manager
	timer   *time.Timer
	looks   int
	members string // as of the last look
	hosted  string // the same
}

// The messages.
type (
	look       struct{}
	invitation struct {
		to     *pack
		answer chan<- bid
	}
)

// Receive implements actor.Actor.
func (w *watchman) Receive(c actor.Context) {
	switch message := c.Message().(type) {
	case *actor.Started:
		root, self := c.ActorSystem().Root, c.Self()
		w.timer = time.AfterFunc(lookEvery, func() { root.Send(self, look{}) })
	case look:
		w.look()
	case invitation:
		message.answer <- w.appraise().bidFor(&message.to.Manifest)
	case *actor.Stopping, *actor.Restarting:
		w.timer.Stop()
		w.saveDrops()
	}
}

const (
	lookEvery = 100 * time.Millisecond
	saveEvery = 100 // looks
)

func (w *watchman) look() {
	defer w.timer.Reset(lookEvery)
	if w.looks++; w.looks%saveEvery == 0 {
		w.saveDrops()
	}
	if !w.node.Leased() || w.installs.size()+w.bans.size() == 0 {
		return
	}
	var members []string
	for _, member := range w.node.Members() {
		members = append(members, fmt.Sprint(member.ID, member.State, member.Draining, member.Labels))
	}
	if now := fmt.Sprint(members); now != w.members {
		var b cluster.Batch
		if ring(&b); w.node.Commit(&b, func(error) {}) == nil {
			w.members = now
		}
	}
	if now := fmt.Sprint(w.wantedFolders()); now != w.hosted {
		w.hosted = now
		go w.tidy()
	}
}

func (m *manager) saveDrops() {
	var b cluster.Batch
	m.drops.save(&b, m.node.ID(), func(eventType string) bool { return m.bans.get(eventType) != nil || m.notes.get(eventType) != nil })
	if !b.Empty() {
		_ = m.node.Commit(&b, func(error) {}) // they are only counts
	}
}

// askForBid takes the name of a pack.
func (m *manager) askForBid(ctx context.Context, name string) (bid, error) {
	p, err := m.awaitPack(ctx, name)
	if err != nil {
		return bid{}, err
	}
	answer := make(chan bid, 1)
	m.node.Actors().Root.Send(m.pid, invitation{p, answer})
	select {
	case b := <-answer:
		return b, nil
	case <-ctx.Done():
		return bid{}, ctx.Err()
	}
}

// awaitPack is for one that the auctioneer has, and this node may not have yet.
func (m *manager) awaitPack(ctx context.Context, name string) (*pack, error) {
	if m.packs.get(name) == nil {
		if err := m.node.Sync(ctx); err != nil {
			return nil, err
		}
	}
	if p := m.packs.get(name); p != nil {
		return p, nil
	}
	return nil, fmt.Errorf("%s is not in the repository", name)
}
