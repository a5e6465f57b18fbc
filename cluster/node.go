package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"
	"go.uber.org/zap/exp/zapslog"

	"github.com/troupe-run/troupe/cluster/internal/bus"
	"github.com/troupe-run/troupe/cluster/internal/host"
	"github.com/troupe-run/troupe/cluster/internal/link"
	"github.com/troupe-run/troupe/cluster/internal/peer"
	"github.com/troupe-run/troupe/cluster/internal/roster"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/cluster/internal/trace"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/folder"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/supervise"
	"github.com/troupe-run/troupe/internal/kit/tuning"
)

// Config describes a node. Only Dir is required.
type Config struct {
	Dir string
	// Name is for people. The default is made from the host's.
	Name   string
	Labels map[string]string
	Log    *zap.Logger
	Limits Limits

	// Listen is the HOST:PORT for other nodes, which use the next port too.
	// Without it the node is alone, and opens no port.
	Listen string
	// Advertise is what the others dial, if that is not Listen.
	Advertise string
	// Join has the addresses of members. Without any, a new node founds a cluster.
	Join []string
	// Secret is what nodes prove to each other.
	Secret string
}

// Limits bound a node. A field that is zero takes its default.
type Limits struct {
	Mailbox       int           // calls from this node that wait for one address; 4,096
	Active        int           // actors in memory; 250,000
	Timeout       time.Duration // how long a caller waits; 30 s
	Remember      time.Duration // how long the id of a request is kept; 1 h
	InboxMessages int           // messages in one inbox; 100,000
	InboxBytes    int           // bytes in one inbox; 256 MiB
	DiskReserve   int           // free bytes below which writes are refused; 128 MiB
}

// Node is safe for concurrent use once it has started.
type Node struct {
	name       string
	timeout    time.Duration
	system     *actor.ActorSystem
	tree       *supervise.Tree
	nodes      *claim.Nodes
	network    *peer.Network
	store      *store.Store
	membership *roster.Membership
	link       *link.Link
	host       *host.Host
	bus        *bus.Bus
	tap        trace.Tap
	metrics    *prometheus.Registry

	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// Open opens a node's data folder and binds its ports. Its kinds are then
// registered, and it is started.
func Open(config Config) (_ *Node, err error) {
	n := &Node{cancel: func() {}, metrics: prometheus.NewRegistry()}
	defer func() {
		if err != nil {
			_ = n.release() // err is the one that matters
		}
	}()
	log := cmp.Or(config.Log, zap.NewNop())
	if n.network, err = openNetwork(config, log); err != nil {
		return nil, err
	}
	limits, election := config.Limits, tuning.For(config.Dir).ElectionTimeout
	n.store, err = store.Open(store.Config{
		Dir: config.Dir, Log: log, Metrics: n.metrics, Network: n.network, Joining: len(config.Join) > 0,
		Reserve: int64(cmp.Or(limits.DiskReserve, 128<<20)), ElectionTimeout: election,
	})
	if err != nil {
		return nil, err
	}
	identity := n.store.Identity()
	n.name = cmp.Or(config.Name, defaultName(identity))
	n.membership = roster.New(roster.Config{
		Name: n.name, Labels: maps.Clone(config.Labels), Join: config.Join,
		Store: n.store, Network: n.network, Log: log, ElectionTimeout: election,
	})

	n.system, n.timeout = newActorSystem(log), cmp.Or(limits.Timeout, 30*time.Second)
	n.link = link.New(n.system, link.Run{ID: identity.ID, Incarnation: identity.Incarnation})
	if n.network != nil {
		if err := n.link.Listen(n.network); err != nil {
			return nil, err
		}
	}
	n.tree, n.nodes = supervise.New(n.system, n.metrics, log), claim.NewNodes(n.system)
	mailbox := cmp.Or(limits.Mailbox, 4096)
	inbox := queue.Size{Entries: cmp.Or(limits.InboxMessages, 100_000), Bytes: cmp.Or(limits.InboxBytes, 256<<20)}
	n.host, err = host.New(n.system, n.store, n.membership, n.link, host.Limits{
		Mailbox: mailbox, Timeout: n.timeout, Active: cmp.Or(limits.Active, 250_000), Remember: cmp.Or(limits.Remember, time.Hour), Inbox: inbox,
	}, n.metrics, log)
	if err != nil {
		return nil, err
	}
	n.bus, err = bus.New(n.store, n.host, n.link, bus.Limits{
		Waiting: mailbox, Timeout: n.timeout, Inbox: inbox,
	}, &n.tap, n.metrics, log)
	if err != nil {
		return nil, err
	}
	queue.SetInboxes(n.system, n.bus.Inboxes())
	n.measure()
	return n, nil
}

func openNetwork(config Config, log *zap.Logger) (*peer.Network, error) {
	if config.Listen == "" {
		if len(config.Join) > 0 {
			return nil, errors.New("--join needs --cluster HOST:PORT, the address at which the others reach this node")
		}
		return nil, nil
	}
	if config.Secret == "" {
		return nil, errors.New("--cluster needs TROUPE_CLUSTER_SECRET: set it to the same long random text on every node")
	}
	if long := 16; len(config.Secret) < long {
		log.Warn("TROUPE_CLUSTER_SECRET is short enough to guess; make one with: openssl rand -hex 32")
	}
	advertise := cmp.Or(config.Advertise, config.Listen)
	for _, address := range append([]string{config.Listen, advertise}, config.Join...) {
		if _, err := peer.NextPort(address); err != nil {
			return nil, fmt.Errorf("the cluster address %w", err)
		}
	}
	if host, _, _ := net.SplitHostPort(advertise); host == "" || net.ParseIP(host).IsUnspecified() {
		return nil, fmt.Errorf("other nodes cannot dial %s; give --cluster this machine's own address, or add --advertise", advertise)
	}
	network, err := peer.Open(config.Listen, advertise, config.Secret, log)
	if err != nil {
		return nil, fmt.Errorf("cannot use the --cluster address: %w", err)
	}
	return network, nil
}

// defaultName tells apart nodes that share a machine.
func defaultName(identity store.Identity) string {
	name, _ := os.Hostname()
	return cmp.Or(name, "node") + "-" + identity.ID[:folder.NameLength]
}

// newActorSystem shows Proto.Actor's log only when debugging. It reports each
// lost connection and each restart, which this package does with more to say.
func newActorSystem(log *zap.Logger) *actor.ActorSystem {
	handler := slog.DiscardHandler
	if log.Core().Enabled(zap.DebugLevel) {
		handler = zapslog.NewHandler(log.Core(), zapslog.WithName("actor"))
	}
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(handler) }))
	mergeBuckets(system.ProcessRegistry.LocalPIDs)
	return system
}

// mergeBuckets leaves the registry one of its 1,024 maps, which is itself sharded.
// With more, half of all ids get a negative index on a 32-bit machine. They also
// take 2 MB when empty, which each collection has to walk.
func mergeBuckets(registry *actor.SliceMap) {
	for _, bucket := range registry.LocalPIDs[1:] {
		bucket.IterCb(registry.LocalPIDs[0].Set)
	}
	registry.LocalPIDs = slices.Clone(registry.LocalPIDs[:1])
}

// Register adds a kind, before Start.
func (n *Node) Register(kind Kind) error { return n.host.Register(kind) }

// Start has the node take its place. It does not wait for a majority.
func (n *Node) Start() error {
	var ctx context.Context
	ctx, n.cancel = context.WithCancel(context.Background())
	if n.network != nil {
		if err := n.link.Serve(ctx); err != nil {
			return err
		}
		n.network.Serve()
	}
	err := n.membership.Follow(func(r *roster.Roster) {
		n.link.Follow(r)
		n.bus.Follow(r, n.membership.ID())
		n.host.Follow(r)
		n.nodes.Set(r.Holders(), r.Slow()...)
	})
	if err != nil {
		return err
	}
	n.workers.Go(func() { n.membership.Run(ctx) })
	n.workers.Go(func() { n.host.Run(ctx) })
	n.workers.Go(func() { n.bus.Inboxes().Reclaim(ctx) })
	return nil
}

// Ready returns why writes would not succeed, or nil.
func (n *Node) Ready() error {
	switch err := n.host.Unavailable(); {
	case err != nil:
		return err
	case !n.membership.Leased() || !n.bus.Informed():
		return Failf(StatusUnavailable, "this node is waiting for its cluster")
	case n.store.Full():
		return store.ErrFull
	}
	return nil
}

// Unavailable returns an error if the node is stopping, or has been cut off for
// so long that what it knows may be out of date.
func (n *Node) Unavailable() error { return n.host.Unavailable() }

// Fatal yields the reason why the node cannot go on, such as a wrong secret.
func (n *Node) Fatal() <-chan error { return n.membership.Fatal() }

// HandOver moves the node's actors to the others. The node goes on taking
// requests, so a planned stop calls it before it closes its gateways.
func (n *Node) HandOver(ctx context.Context) error { return n.membership.HandOver(ctx) }

// Close lets the actors finish, until ctx ends, and releases the data folder.
func (n *Node) Close(ctx context.Context) error {
	n.host.Stop(ctx)
	if n.membership.Leased() {
		_ = n.store.Write(ctx, new(Batch)) // what is still queued was never acknowledged
		n.Settle(ctx)                      // so that the last answers have left
		n.membership.Goodbye(ctx)
	}
	return n.release()
}

func (n *Node) release() (err error) {
	n.cancel()
	if n.store != nil {
		err = n.store.Close()
	}
	n.workers.Wait()
	if n.tree != nil {
		n.tree.Close()
	}
	if n.link != nil {
		n.link.Close()
	}
	if n.network != nil {
		n.network.Close()
	}
	return err
}
