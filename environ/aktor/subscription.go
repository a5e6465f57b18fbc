package aktor

import (
	"context"
	"sync/atomic"
)

// Message is what was published on a topic. The payload of an event is
// {"header": ..., "params": ...}; see [Header].
type Message struct {
	Topic string
	// Payload is shared with other subscriptions, and must not be changed.
	Payload []byte
	// Retained says that the message was published before the subscription was
	// made or renewed.
	Retained bool

	ack func() // nil if that has been done
}

// A subscription keeps this much for a reader that is behind.
const (
	queueMessages = 4096
	queueBytes    = 32 << 20
)

// Subscription is the messages of one filter, in order of arrival. Those that
// are published while the client is not connected do not reach it.
type Subscription struct {
	client *Client
	filter string
	life   context.Context
	end    context.CancelCauseFunc

	queue          chan Message
	queued, missed atomic.Int64
}

// Subscribe returns once the node has taken an MQTT filter. The subscription
// outlives ctx.
func (c *Client) Subscribe(ctx context.Context, filter string) (*Subscription, error) {
	s := &Subscription{client: c, filter: filter, queue: make(chan Message, queueMessages)}
	s.life, s.end = context.WithCancelCause(c.life)
	err := c.attempt(ctx, func(ctx context.Context, l *link) error {
		return c.change(ctx, func() error {
			// First, since retained messages may overtake the confirmation.
			c.mu.Lock()
			c.filters[filter] = append(c.filters[filter], s)
			c.mu.Unlock()
			err := l.subscribe(ctx, filter, c.hearOn(filter))
			if err != nil {
				s.leave()
			}
			return err
		})
	})
	if err != nil {
		s.end(err)
		return nil, err
	}
	return s, nil
}

// leave reports whether the filter is left without a subscription.
func (s *Subscription) leave() bool {
	c := s.client
	c.mu.Lock()
	defer c.mu.Unlock()
	remove(c.filters, s.filter, s)
	return c.filters[s.filter] == nil
}

// hearOn returns the one handler that paho keeps for a filter.
func (c *Client) hearOn(filter string) func(Message) {
	return func(m Message) {
		if filter == c.responses() {
			c.hearResponse(m)
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		for _, s := range c.filters[filter] {
			s.offer(m)
		}
	}
}

// offer drops what there is no room for. To wait would also hold up the
// responses that the reader may be waiting for.
func (s *Subscription) offer(m Message) {
	if s.queued.Load() < queueBytes {
		select {
		case s.queue <- m:
			s.queued.Add(int64(len(m.Payload)))
			return
		default:
		}
	}
	s.missed.Add(1)
}

// Next waits for the next message. If the reader fell so far behind that
// messages were dropped, Next says so once, by an [*Error] with [StatusBusy],
// and the subscription goes on.
func (s *Subscription) Next(ctx context.Context) (Message, error) {
	if s.life.Err() != nil {
		return Message{}, context.Cause(s.life)
	}
	if missed := s.missed.Swap(0); missed > 0 {
		return Message{}, failf(StatusBusy, "%d messages on %s were dropped, because they were not read in time", missed, s.filter)
	}
	select {
	case m := <-s.queue:
		s.queued.Add(-int64(len(m.Payload)))
		return m, nil
	case <-s.life.Done():
		return Message{}, context.Cause(s.life)
	case <-ctx.Done():
		return Message{}, context.Cause(ctx)
	}
}

// Close ends the subscription.
func (s *Subscription) Close() {
	s.end(ErrClosed)
	c := s.client
	// An error means that the link is gone, and the node's subscription with it.
	_ = c.change(c.life, func() error {
		if l, _ := c.latest(); s.leave() && s.filter != c.responses() {
			return l.unsubscribe(c.life, s.filter)
		}
		return nil
	})
}
