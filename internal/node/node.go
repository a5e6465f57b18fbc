// Package node puts the parts together, starts them in order, and stops them
// in the order that loses nothing.
package node

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"runtime/debug"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ"
	"github.com/troupe-run/troupe/internal/gateway/access"
	"github.com/troupe-run/troupe/internal/gateway/broker"
	"github.com/troupe-run/troupe/internal/kit/port"
	"github.com/troupe-run/troupe/internal/kit/tuning"
	"github.com/troupe-run/troupe/internal/node/config"
)

// Version returns the version that the binary was built from.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

// Node is a running Troupe.
type Node struct {
	*cluster.Node
	Contact Contact

	log         *zap.Logger
	settings    config.Config // as at the start
	listeners   []net.Listener
	guards      map[string]*port.Guard // by the flag of their port
	certificate *certificate           // nil without TLS
	tokens      *access.Tokens
	broker      *broker.Broker
	environ     *environ.Environ
	server      *http.Server
	open        atomic.Bool // it has been announced as ready, and is not stopping
	closing     chan struct{}
	// atStop is run first at a stop, while the node still has its place.
	atStop []func()
}

// Start starts a node. It takes calls at once, and holds them while it waits
// for its cluster.
func Start(c config.Config, log *zap.Logger) (_ *Node, err error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	n := &Node{log: log, settings: c, closing: make(chan struct{})}
	defer tuning.Set(c.Data, tuning.Settings{ElectionTimeout: c.ElectionTimeout})()
	if n.Node, err = cluster.Open(clusterConfig(c, log)); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = n.release(context.Background()) // err is the one that matters
		}
	}()
	httpListener, mqttListener, err := n.listen(c)
	if err != nil {
		return nil, err
	}
	aktorListener := mqttListener
	if c.TLS.Cert != "" { // a process on this machine needs no certificate to trust
		if aktorListener, err = n.bind("MQTT", "127.0.0.1:0", nil); err != nil {
			return nil, err
		}
	}
	if err := n.assemble(c, localURL("tcp", aktorListener)); err != nil {
		return nil, err
	}
	if err := errors.Join(n.Start(), n.Contact.save(c.Data)); err != nil {
		return nil, err
	}
	go n.broker.Serve(mqttListener)
	if aktorListener != mqttListener {
		go n.broker.Serve(aktorListener)
	}
	go func() { _ = n.server.Serve(httpListener) }() // ends when it is shut down
	n.logRoom(c.Limits.Connections)
	return n, nil
}

// Await returns once the node has a majority and takes writes, and Environ has booted.
func (n *Node) Await(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	fatal := make(chan error, 1)
	go func() {
		defer close(fatal)
		select {
		case err := <-n.Fatal():
			fatal <- err
			cancel()
		case <-ctx.Done():
		}
	}()
	err := n.environ.Boot(ctx)
	cancel()
	return cmp.Or(<-fatal, err)
}

// Exit is closed when the node has been asked to stop.
func (n *Node) Exit() <-chan struct{} { return n.environ.Exit() }

// Announce has /readyz say yes from now on, whenever writes succeed. It comes
// after Await, and after whatever callers should find in place.
func (n *Node) Announce() { n.open.Store(true) }

// Ready returns why the node should get no traffic, or nil.
func (n *Node) Ready() error {
	if n.open.Load() {
		return n.Node.Ready()
	}
	return cmp.Or(n.environ.Booted(), cluster.Failf(cluster.StatusUnavailable, "this node is starting or stopping"))
}

// How long each step of a stop may take.
const (
	handOverTime = 15 * time.Second
	drainTime    = 10 * time.Second
)

// Stop stops the node's aktors, hands its actors over, answers what it has been
// asked, and releases its ports and its data folder.
func (n *Node) Stop() error {
	n.open.Store(false)
	for _, stop := range n.atStop {
		stop()
	}
	n.environ.Close()
	handOver, cancel := context.WithTimeout(context.Background(), handOverTime)
	defer cancel()
	if err := n.HandOver(handOver); err != nil {
		n.log.Warn("stopping without a complete handover", zap.Error(err))
	}
	drain, cancel := context.WithTimeout(context.Background(), drainTime)
	defer cancel()
	return n.release(drain)
}

func (n *Node) release(drain context.Context) error {
	close(n.closing)
	// HTTP first: its callers may be waiting for a client of the broker.
	if n.server != nil && n.server.Shutdown(drain) != nil {
		_ = n.server.Close() // the stragglers see their connections break
	}
	for _, listener := range n.listeners {
		_ = listener.Close() // the server may have closed it already
	}
	if n.broker != nil {
		n.broker.Close()
	}
	finish, cancel := context.WithTimeout(context.WithoutCancel(drain), drainTime)
	defer cancel()
	return n.Close(finish)
}
