package bus

import (
	"slices"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
)

// What follows is for the host of a client: the node that keeps a Hosted route
// for it, and passes on what gathers in that route's inbox.

// Filters returns those of the listeners that a caller has on this node.
func (b *Bus) Filters(caller string) []string {
	b.mu.RLock()
	defer b.mu.RUnlock()
	var filters []string
	for s := range new(b.listeners[caller]).All {
		for filter := range s.filters.All {
			filters = append(filters, filter)
		}
	}
	slices.Sort(filters)
	return slices.Compact(filters)
}

// Hand gives a delivery from a caller's inbox to its listeners on this node, and
// reports whether it has any for it.
func (b *Bus) Hand(caller string, d Delivery) bool {
	m := *d.Message
	m.QoS = max(m.QoS, d.QoS)
	p := publication{bus: b, message: &m}
	for _, under := range append([]string{d.Topic}, topicsOf(&m)...) {
		if len(p.targets) == 0 {
			p.find(under, func(s *subscription) bool { return s.of.deliver == nil || s.of.reader.ID != caller })
		}
	}
	for _, t := range p.targets {
		t.Taken = d.Taken
		t.deliver(t.Delivery)
	}
	return len(p.targets) > 0
}

// topicsOf returns the topics under which a message is delivered.
func topicsOf(m *envelope.Message) []string {
	if kind, _, eventType := envelope.ParseTopic(m.Topic); kind == envelope.EventTopic {
		return []string{m.Topic, envelope.Events + eventType}
	}
	return []string{m.Topic}
}

// spareHosted takes out the listeners whose host has the message in an inbox.
func (p *publication) spareHosted() {
	if len(p.hosted) > 0 {
		p.targets = slices.DeleteFunc(p.targets, func(t target) bool { return t.deliver != nil && slices.Contains(p.hosted, t.reader.ID) })
	}
}
