// Package broker is the MQTT gateway: versions 3.1, 3.1.1 and 5, over any
// connection, on top of the cluster's bus.
//
// It uses mochi's codec but not its server, which acknowledges a message before
// it is stored, handles one publish of a connection at a time, resends in no
// particular order, and keeps its sessions to itself.
//
// A connection is not an actor. One goroutine at a time reads it, others write and fetch for it, and
// conn.mu guards what they share. A panic in one of them ends that connection alone.
// Broker.mu guards the lists of connections and wills.
package broker

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync"
	"time"
	"weak"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/mochi-mqtt/server/v2/packets"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/gateway/access"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/retry"
	"github.com/troupe-run/troupe/internal/kit/small"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// Config bounds the broker. A field that is zero takes its default.
type Config struct {
	// MaxMessage is the size of a payload.
	MaxMessage int
	// MaxConnections is for one node; 100,000.
	MaxConnections int
	// MaxQueue is the bytes that may wait for one connection; 32 MiB.
	MaxQueue int
	// SessionExpiry is the longest that a session is kept for an absent client; 30 days.
	SessionExpiry time.Duration
}

// Broker is safe for concurrent use.
type Broker struct {
	Config
	node    *cluster.Node
	tokens  *access.Tokens
	log     *zap.Logger
	metrics metrics
	expiry  *supervise.Ref

	ctx   context.Context
	close context.CancelCauseFunc
	open  sync.WaitGroup
	slots chan struct{} // a token for each connection
	owed  *lru.Cache[owedKey, owed]

	inboxes  *queue.Table
	fetchers fetchers
	shared   sharedMessages
	pacer    pacer
	receipts receiptNames

	mu       sync.Mutex
	conns    map[string]*conn // by session key
	byCaller map[string]small.Map[*conn, struct{}]
	wills    map[string]*will // delayed ones, by session key
}

// New returns a Broker for a node that has not started. It must be closed, even
// after an error.
func New(node *cluster.Node, tokens *access.Tokens, config Config, log *zap.Logger) (*Broker, error) {
	config.MaxConnections = cmp.Or(config.MaxConnections, 100_000)
	config.MaxQueue = cmp.Or(config.MaxQueue, 32<<20)
	config.SessionExpiry = cmp.Or(config.SessionExpiry, 30*24*time.Hour)
	owed, _ := lru.New[owedKey, owed](maxOwed) // fails only for no size
	b := &Broker{
		Config: config, node: node, tokens: tokens, log: log, owed: owed, slots: make(chan struct{}, config.MaxConnections),
		conns: make(map[string]*conn), byCaller: make(map[string]small.Map[*conn, struct{}]), wills: make(map[string]*will),
	}
	b.inboxes, b.shared.byName = queue.InboxesOf(node.Actors()), make(map[string]weak.Pointer[cluster.Message])
	b.ctx, b.close = context.WithCancelCause(context.Background())
	b.measure()
	b.expiry = supervise.Of(node.Actors()).Branch(supervise.Services).Spawn(supervise.Spec{
		Address: "mqtt/expiry", Kind: "session_expiry", New: supervise.Task(b.expireSessions),
	})
	tokens.Follow(b.recheck)
	node.Listen(cluster.Listening{Reader: cluster.Caller{Role: cluster.System}, Deliver: b.claimed}).Add(cluster.Filter{Topic: claimTopic})
	return b, errors.Join(b.receipts.follow(node), queue.Follow(node, cluster.InboxTable, b.inboxGrown, b.inboxesGrown))
}

// Serve accepts connections until the listener is closed.
func (b *Broker) Serve(listener net.Listener) {
	for {
		socket, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // most likely there are no file descriptors left
			b.log.Warn("cannot accept an MQTT connection", zap.Error(err))
			if !retry.Sleep(b.ctx, 100*time.Millisecond) {
				return
			}
		default:
			go b.serve(socket, nil, func() {})
		}
	}
}

// ServeConn speaks MQTT on a connection until it ends. If needsToken is not
// nil, it is why this client cannot come in as anonymous.
func (b *Broker) ServeConn(socket net.Conn, needsToken error) {
	closed := make(chan struct{})
	b.serve(socket, needsToken, func() { close(closed) })
	<-closed
}

// serve returns once the connection is idle or has ended. onClose is called at its end.
func (b *Broker) serve(socket net.Conn, needsToken error, onClose func()) {
	if !b.enter() {
		b.metrics.refused.Inc()
		_ = socket.Close() // nothing was written to it
		onClose()
		return
	}
	if c := newConn(b, socket, onClose); c.admit(needsToken) {
		c.carryOn(c.readPackets())
	} else {
		c.release()
	}
}

func (b *Broker) enter() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ctx.Err() != nil {
		return false
	}
	select {
	case b.slots <- struct{}{}:
		b.open.Add(1)
		return true
	default:
		b.log.Warn("an MQTT connection was refused: limits.connections is reached")
		return false
	}
}

func (b *Broker) leave() {
	<-b.slots
	b.open.Done()
}

// Close ends every connection, once what it has published is acknowledged.
func (b *Broker) Close() {
	b.mu.Lock()
	b.close(packets.ErrServerShuttingDown)
	b.mu.Unlock()
	b.expiry.Stop()
	b.open.Wait()
	b.sendDelayedWills()
}
