// Package bus is publish and subscribe across the cluster.
//
// There are two sorts of subscriber. A Listener is live and belongs to one
// node, which tells the others what it wants. A Route is in the replicated
// store, so every node knows it, and whichever node takes a message also takes
// it to the route's actor or writes it to the route's inbox. An inbox therefore
// has no owner, and no node's death interrupts it.
//
// The bus has no goroutine of its own: a message is carried by its publisher's. Bus.mu
// guards the index of subscriptions.
package bus

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/host"
	"github.com/troupe-run/troupe/cluster/internal/link"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/cluster/internal/topic"
	"github.com/troupe-run/troupe/cluster/internal/trace"
	"github.com/troupe-run/troupe/internal/kit/mirror"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/small"
)

// Filter is a subscription, with MQTT's options.
type Filter struct {
	Topic      string `json:"topic"`
	QoS        byte   `json:"qos,omitzero"`
	NoLocal    bool   `json:"no_local,omitzero"`
	KeepRetain bool   `json:"keep_retain,omitzero"`
	ID         int    `json:"id,omitzero"`
}

// Delivery is a message as one subscriber gets it, however many of its filters
// match.
type Delivery struct {
	Message *envelope.Message `json:"message"`
	// Topic is the message's own, or that of an event under $events/.
	Topic  string `json:"topic"`
	QoS    byte   `json:"qos"`
	Retain bool   `json:"retain,omitzero"`
	IDs    []int  `json:"ids,omitzero"`

	// Correlator and Trail are the message's, kept in the inbox of a Hosted route.
	Correlator string   `json:"correlator,omitempty"`
	Trail      []string `json:"trail,omitempty"`
	// Taken, if not nil, is to be called once the subscriber has the message. It
	// does not block.
	Taken func() `json:"-"`
}

// Limits bound the bus.
type Limits struct {
	// Inbox bounds one.
	Inbox queue.Size
	// Waiting is how many requests may wait for one outside client, and Timeout
	// for how long.
	Waiting int
	Timeout time.Duration
}

// Bus is safe for concurrent use.
type Bus struct {
	store     *store.Store
	host      *host.Host
	log       *zap.Logger
	limits    Limits
	inboxes   *queue.Table
	sharing   atomic.Bool   // every member can read a shared message
	broadcast chan struct{} // has a token while a broadcast waits for the store
	routes    mirror.Mirror[subscriber]
	retained  retained
	peers     peers
	outside   outside
	exactly   exactly
	resort    LastResort
	serial    atomic.Uint64
	dropped   atomic.Int64
	relayed   atomic.Int64
	tap       *trace.Tap
	published []prometheus.Counter // by kind of topic

	mu    sync.RWMutex
	index topic.Tree[*subscription]
	// listeners has those with a filter, by the id of their reader.
	listeners map[string]small.Map[*subscriber, struct{}]
}

// subscriber is a listener, a route or a peer: one of deliver, route and node
// is set.
type subscriber struct {
	serial  uint64
	reader  envelope.Caller
	session string
	filters small.Map[string, *subscription] // guarded by Bus.mu

	deliver func(Delivery)
	inboxed bool // what deliver would get at QoS 1 and 2 goes to an inbox
	route   *Route
	node    link.Run
}

// subscription is immutable.
type subscription struct {
	Filter
	of     *subscriber
	shared bool
}

// New returns a Bus with the routes that the store has.
func New(s *store.Store, h *host.Host, l *link.Link, limits Limits, tap *trace.Tap, r prometheus.Registerer, log *zap.Logger) (b *Bus, err error) {
	b = &Bus{store: s, host: h, log: log, limits: limits, tap: tap, broadcast: make(chan struct{}, 1)}
	b.listeners = make(map[string]small.Map[*subscriber, struct{}])
	b.peers.init(b, l)
	b.outside.init(b, l)
	b.exactly.init()
	if b.inboxes, err = queue.OpenSharing(s, InboxTable, sharedTable); err != nil {
		return nil, err
	}
	if err := b.retained.follow(s); err != nil {
		return nil, err
	}
	b.measure(r)
	return b, b.routes.Follow(s, mirror.Config[subscriber]{Table: routeTable, Decode: b.decodeRoute, Changed: b.routeChanged, Log: log})
}

func (b *Bus) newSubscriber(s subscriber) *subscriber {
	s.serial = b.serial.Add(1)
	return &s
}

// subscribe reports whether the filter is new to s. The bus is locked.
func (b *Bus) subscribe(s *subscriber, f Filter) bool {
	existed := b.unsubscribe(s, f.Topic)
	group, plain := topic.Share(f.Topic)
	added := &subscription{f, s, group != ""}
	s.filters.Set(f.Topic, added)
	b.index.Add(plain, added)
	return !existed
}

// unsubscribe reports whether s had the filter. The bus is locked.
func (b *Bus) unsubscribe(s *subscriber, filter string) bool {
	old := s.filters.Get(filter)
	if old != nil {
		_, plain := topic.Share(filter)
		b.index.Remove(plain, old)
		s.filters.Delete(filter)
	}
	return old != nil
}

func (b *Bus) unsubscribeAll(s *subscriber) {
	for filter := range s.filters.All {
		b.unsubscribe(s, filter)
	}
}

// matches appends the subscriptions through which m may be read under a topic.
func (b *Bus) matches(found []*subscription, m *envelope.Message, under string) []*subscription {
	b.mu.RLock()
	found = b.index.Append(found, under)
	b.mu.RUnlock()
	return slices.DeleteFunc(found, func(s *subscription) bool {
		if s.of.node.ID != "" {
			return !b.peers.up(s.of.node)
		}
		return !s.of.reader.MayRead(m.Topic) || s.NoLocal && m.Session == s.of.session
	})
}

// Dropped counts the messages that found a queue full.
func (b *Bus) Dropped() int64 { return b.dropped.Load() }

// Relayed counts the messages that were passed to other nodes.
func (b *Bus) Relayed() int64 { return b.relayed.Load() }

// Drop counts a message that found a queue full.
func (b *Bus) Drop() { b.dropped.Add(1) }
