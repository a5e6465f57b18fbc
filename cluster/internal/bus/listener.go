package bus

import "github.com/troupe-run/troupe/cluster/internal/envelope"

// Listening describes a live subscriber.
type Listening struct {
	// Reader gets only the messages that it may read.
	Reader envelope.Caller
	// Session is what the subscriber's own messages have as theirs.
	Session string
	// Inboxed leaves what comes at QoS 1 and 2 to the session's route.
	Inboxed bool
	// Deliver is called from the publishers' goroutines, and must not block. It
	// may be called once more after Close.
	Deliver func(Delivery)
}

// Listener is a live subscriber. Other nodes hear of a change to its filters a
// moment later; Bus.Settle waits for that.
type Listener struct {
	bus        *Bus
	subscriber *subscriber
}

// Listen returns a Listener without filters.
func (b *Bus) Listen(l Listening) *Listener {
	return &Listener{b, b.newSubscriber(subscriber{reader: l.Reader, session: l.Session, inboxed: l.Inboxed, deliver: l.Deliver})}
}

// Add adds a valid filter, or changes its options.
func (l *Listener) Add(f Filter) {
	l.bus.mu.Lock()
	defer l.bus.mu.Unlock()
	if l.bus.subscribe(l.subscriber, f) {
		l.bus.peers.want(f.Topic, 1)
	}
	id := l.subscriber.reader.ID
	others := l.bus.listeners[id]
	others.Set(l.subscriber, struct{}{})
	l.bus.listeners[id] = others
}

// Remove removes a filter.
func (l *Listener) Remove(filter string) {
	l.bus.mu.Lock()
	defer l.bus.mu.Unlock()
	l.remove(filter)
}

func (l *Listener) remove(filter string) {
	if l.bus.unsubscribe(l.subscriber, filter) {
		l.bus.peers.want(filter, -1)
	}
}

// Close removes all filters.
func (l *Listener) Close() {
	l.bus.mu.Lock()
	defer l.bus.mu.Unlock()
	for filter := range l.subscriber.filters.All {
		l.remove(filter)
	}
	id := l.subscriber.reader.ID
	others := l.bus.listeners[id]
	others.Delete(l.subscriber)
	if l.bus.listeners[id] = others; others.Len() == 0 {
		delete(l.bus.listeners, id)
	}
}
