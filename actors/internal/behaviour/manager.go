package behaviour

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// manager is the part that each node has. It is safe for concurrent use.
type manager struct {
	Config
	node *cluster.Node
	records
	held    heldEvents
	alerts  *queue.Table
	drops   drops
	indexes indexes
	// folders is held while the node's copies of packages are changed.
	folders sync.Mutex

	actor     *supervise.Ref
	bidFrom   cluster.Local[string, bid]
	installOn cluster.Local[installation, none]
	dropsOf   cluster.Local[none, map[string]int64]
}

const managerKind = "manager"

// Register adds the manager and the auctioneer to a node that has not started.
// stop is to be called before the node is closed.
func Register(node *cluster.Node, config Config) (stop func(), err error) {
	m := &manager{Config: config, node: node}
	if m.drops.counts, err = storedDrops(node, node.ID()); err != nil {
		return nil, err
	}
	if m.alerts, err = queue.Open(node, alertTable); err != nil {
		return nil, err
	}
	m.bidFrom = cluster.NewLocal(node, "behaviour_bid", m.askForBid)
	m.installOn = cluster.NewLocal(node, "behaviour_install", m.install)
	m.dropsOf = cluster.NewLocal(node, "behaviour_drops", func(context.Context, none) (map[string]int64, error) { return m.drops.snapshot(), nil })
	node.Resort(m.resort)

	tree := supervise.Of(node.Actors())
	tree.Assign(Address, supervise.Behaviours)
	tree.Declare(managerKind)
	m.actor = tree.Branch(supervise.Behaviours).Spawn(supervise.Spec{Address: Address + "/manager", Kind: managerKind, New: m.newActor})
	return func() {
		m.actor.Stop()
		<-m.actor.Done()
	}, errors.Join(m.follow(m.actor.Notifier(review{})), m.held.open(node), node.Register(m.kind()))
}

// follow fills the mirrors. changed is told of what the manager's actor looks at.
func (m *manager) follow(changed func()) error {
	claim.NodesOf(m.node.Actors()).Follow(changed)
	banChanged := func(key cluster.Key, _, after *ban) {
		if after == nil {
			m.drops.forget(key.Name)
		}
		changed()
	}
	return errors.Join(
		m.packs.follow(m.node, packTable, m.Log, nil),
		m.installs.follow(m.node, installTable, m.Log, func(cluster.Key, *install, *install) { changed() }),
		m.bans.follow(m.node, banTable, m.Log, banChanged),
		m.notes.follow(m.node, noteTable, m.Log, nil),
		m.board.follow(m.node, boardTable, m.Log, nil),
	)
}

// managerActor bids, wakes the auctioneer when the nodes change, removes the folders
// that the node needs no more, and saves the counts of dropped events.
type managerActor struct {
	*manager
	self *supervise.Self
	// These are as of the last review.
	members, hosted string
	retry           *time.Timer // nil until a review has had to wait
}

// The messages of the manager.
type (
	// review says that the nodes, the installs or the blacklist may have changed.
	review     struct{}
	saveDue    struct{}
	invitation struct {
		to     *pack
		answer chan<- bid
	}
)

const saveEvery = 10 * time.Second

func (m *manager) newActor(self *supervise.Self) supervise.Actor {
	self.Tell(review{})
	self.After(saveEvery, saveDue{})
	return &managerActor{manager: m, self: self}
}

// Receive implements supervise.Actor.
func (a *managerActor) Receive(message supervise.Message) {
	switch m := message.(type) {
	case review:
		a.review()
	case saveDue:
		a.saveDrops()
		a.self.After(saveEvery, saveDue{})
	case invitation:
		a.self.Go(func(context.Context) supervise.Message {
			m.answer <- a.bidder().bidFor(&m.to.Manifest)
			return nil
		})
	}
}

// Close implements supervise.Actor.
func (a *managerActor) Close() { a.saveDrops() }

func (a *managerActor) review() {
	if a.installs.Len()+a.bans.Len() == 0 {
		return
	}
	if !a.node.Leased() || a.reportMembers() != nil {
		if a.retry != nil {
			a.retry.Stop()
		}
		a.retry = a.self.After(100*time.Millisecond, review{})
		return
	}
	if now := fmt.Sprint(a.wantedFolders()); now != a.hosted {
		a.hosted = now
		a.self.Go(func(ctx context.Context) supervise.Message {
			a.tidy(ctx)
			return nil
		})
	}
}

func (m *manager) slow(node string) bool { return claim.NodesOf(m.node.Actors()).Slow(node) }

// reportMembers wakes the auctioneer, wherever it is, if the nodes have changed.
func (a *managerActor) reportMembers() error {
	var members []string
	for _, member := range a.node.Members() {
		members = append(members, fmt.Sprint(member.ID, member.State, member.Draining, a.slow(member.ID), member.Labels))
	}
	now := fmt.Sprint(members)
	if now == a.members {
		return nil
	}
	var b cluster.Batch
	wake(&b)
	err := a.node.Commit(&b, func(error) {})
	if err == nil {
		a.members = now
	}
	return err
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
	m.actor.Send(invitation{p, answer})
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
