package bus

import (
	"context"
	"slices"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/store"
)

// LastResort is shown each event that is published on this node. A consumer is a
// subscriber whose filter names the event's type; any other only watches.
//
// What it adds to the batch is committed with the event. It may wait until ctx ends.
type LastResort func(ctx context.Context, m *envelope.Message, eventType string, consumed bool, b *store.Batch) Verdict

// Verdict is what a LastResort makes of an event. The zero one lets it pass.
type Verdict struct {
	// Held, if not nil, keeps the event from its consumers, until it is published
	// again as a Replay. It is called when the batch has been committed, or has failed.
	Held func()
	// Refusal, if not nil, fails the publish.
	Refusal error
}

// Resort sets the node's LastResort, before it starts.
func (b *Bus) Resort(r LastResort) { b.resort = r }

// audience narrows whom an event goes to.
type audience uint8

const (
	everyone audience = iota
	watchers
	consumers
)

func (s *subscription) consumes() bool {
	_, named := envelope.TypeNamedBy(s.Topic)
	return named
}

func (a audience) excludes(s *subscription) bool {
	return a != everyone && s.consumes() != (a == consumers)
}

// Consumed reports whether an event would find a consumer.
func (b *Bus) Consumed(m *envelope.Message) bool {
	var buffer [8]*subscription
	return slices.ContainsFunc(topicsOf(m), func(under string) bool {
		return slices.ContainsFunc(b.matches(buffer[:0], m, under), (*subscription).consumes)
	})
}

// appeal shows an event to the last resort, and returns what to call in place of done.
func (p *publication) appeal(ctx context.Context, eventType string, done func(error)) (_ func(error), refusal error) {
	b, m := p.bus, p.message
	if b.resort == nil || len(m.Payload) == 0 { // which only clears a retained event
		return done, nil
	}
	v := b.resort(ctx, m, eventType, b.Consumed(m), &p.batch)
	if v.Held == nil {
		return done, v.Refusal
	}
	p.audience = watchers
	return func(err error) {
		v.Held()
		done(err)
	}, nil
}
