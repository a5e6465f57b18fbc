package behaviour

import (
	"context"
	"path"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

const (
	// maxUnknown bounds the types without a behaviour that wait for the auctioneer.
	maxUnknown   = 1000
	maxHeldBytes = 64 << 20
)

// resort is the node's cluster.LastResort.
func (m *manager) resort(ctx context.Context, event *cluster.Message, eventType string, consumed bool, b *cluster.Batch) cluster.Verdict {
	holding := m.held.has(eventType)
	if consumed && (!holding || m.held.awaitEmpty(ctx, eventType)) || !consumed && m.isOptional(event.Header.From, eventType) {
		return cluster.Verdict{}
	}
	listed := m.bans.get(eventType)
	switch {
	case consumed, holding && !listed.holds():
		return m.hold(ctx, event, eventType, b)
	case listed.holds() && listed.Cause != installed:
		m.drops.add(eventType, 1)
	case listed.holds(), m.provider(eventType) == nil && len(m.Indexes) == 0:
		m.note(event, eventType, b)
	case m.provider(eventType) == nil && m.held.Queues() >= maxUnknown:
		m.drops.add("", 1)
	default:
		return m.hold(ctx, event, eventType, b)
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
	if !noted && m.notes.Len() > maxUnknown {
		m.drops.add("", 1)
		return
	}
	if m.drops.add(eventType, 1); !noted {
		m.notes.put(b, eventType, note{eventType, event.Header.Correlator, m.node.Name()})
	}
}

func (m *manager) hold(ctx context.Context, event *cluster.Message, eventType string, b *cluster.Batch) cluster.Verdict {
	data := encode(storedEvent{Message: event, Header: event.Header, Trail: event.Header.Trail, Node: m.node.Name()})
	release, ok := m.held.reserve(ctx, eventType, len(data), queue.Size{Entries: m.Held, Bytes: maxHeldBytes})
	if !ok {
		m.node.Drop()
		waiting := m.held.Size(eventType).Entries
		return cluster.Verdict{Refusal: cluster.Failf(cluster.StatusBusy, "%d events of the type %s are waiting for their behaviour; try again, or see behaviours.held", waiting, eventType)}
	}
	m.held.Push(b, eventType, data)
	wake(b)
	return cluster.Verdict{Held: release}
}
