package behaviour

import (
	"context"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/troupe-run/troupe/actors/internal/errand"
	"github.com/troupe-run/troupe/cluster"
)

const (
	// maxUnknown bounds the types without a behaviour that wait for the auctioneer.
	maxUnknown   = 1000
	maxHeldBytes = 64 << 20
)

// resort is the node's cluster.LastResort.
func (m *manager) resort(ctx context.Context, event *cluster.Message, eventType string, consumed bool, b *cluster.Batch) cluster.Verdict {
	at, closed, types := m.gates.look(eventType)
	if consumed && (!closed || at.await(ctx)) || !consumed && m.isOptional(event.Header.From, eventType) {
		return cluster.Verdict{}
	}
	listed := m.bans.get(eventType)
	switch {
	case consumed, closed && !listed.holds():
		return m.hold(ctx, event, eventType, at, b)
	case listed.holds() && listed.Cause != installed:
		m.drops.add(eventType, 1)
	case listed.holds(), m.provider(eventType) == nil && len(m.Indexes) == 0:
		m.note(event, eventType, b)
	case m.provider(eventType) == nil && types >= maxUnknown:
		m.drops.add("", 1)
	default:
		return m.hold(ctx, event, eventType, at, b)
	}
	return cluster.Verdict{}
}

func (m *manager) isOptional(sender, eventType string) bool {
	return strings.HasPrefix(sender, "service/") || eventType == "status" || matchesAny(m.Optional, eventType) ||
		m.repository().optional[eventType] || slices.Contains(m.board.copyOf("").Optional, eventType)
}

func matchesAny(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		matched, _ := path.Match(pattern, name) // the configuration has checked it
		return matched
	})
}

func (m *manager) note(event *cluster.Message, eventType string, b *cluster.Batch) {
	noted := m.notes.get(eventType) != nil
	if !noted && m.notes.size() > maxUnknown {
		m.drops.add("", 1)
		return
	}
	if m.drops.add(eventType, 1); !noted {
		m.notes.put(b, eventType, note{eventType, event.Header.Correlator, m.node.Name()})
	}
}

func (m *manager) hold(ctx context.Context, event *cluster.Message, eventType string, at gate, b *cluster.Batch) cluster.Verdict {
	// An event that has just been stored counts twice for a moment, which must not cost another its place.
	for at.events < m.Held && at.events+at.coming >= m.Held && errand.Pause(ctx, time.Millisecond) {
		at, _, _ = m.gates.look(eventType)
	}
	if at.events+at.coming >= m.Held || at.bytes > maxHeldBytes {
		m.node.Drop()
		return cluster.Verdict{Refusal: cluster.Failf(cluster.StatusBusy, "%d events of the type %s are waiting for their behaviour; try again, or see behaviours.held", at.events+at.coming, eventType)}
	}
	m.gates.change(eventType, func(at *gate) { at.coming++ })
	b.Append(heldTable, eventType, encode(heldEvent{Message: event, Header: event.Header, Trail: event.Header.Trail, Node: m.node.Name()}))
	ring(b)
	return cluster.Verdict{Held: func() { m.gates.change(eventType, func(at *gate) { at.coming-- }) }}
}
