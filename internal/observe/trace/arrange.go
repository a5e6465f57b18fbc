package trace

import (
	"cmp"
	"slices"
	"strings"
)

// Arrange gives each span of one trace its parent, and returns them in the order
// of that tree.
//
// No parent travels with a message, where it would cost something while tracing
// is off, and be lost by each client. So it is worked out from the ids in headers,
// which is exact; and failing that it is what the sender was last given.
func Arrange(spans []Span) []Span {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Or(a.Start.Compare(b.Start), cmp.Compare(a.ID, b.ID)) })
	// A lead points to the latest span so far. An exact one starts at the first,
	// since another node's clock may put the effect before its cause.
	leads := make(map[lead]*Span)
	for i := range slices.Backward(spans) {
		for _, l := range spans[i].offers() {
			if l.message != "" {
				leads[l] = &spans[i]
			}
		}
	}
	parents := make(map[*Span]*Span, len(spans))
	children := make(map[*Span][]*Span, len(spans))
	for i := range spans {
		s := &spans[i]
		for _, l := range s.follows() {
			if p := leads[l]; p != nil && !descends(parents, p, s) {
				parents[s] = p
				break
			}
		}
		children[parents[s]] = append(children[parents[s]], s)
		for _, l := range s.offers() {
			leads[l] = s
		}
	}

	tree := make([]Span, 0, len(spans))
	var walk func(of *Span, parent ID, depth int)
	walk = func(of *Span, parent ID, depth int) {
		for _, s := range children[of] {
			s.Parent, s.Depth = parent, depth
			tree = append(tree, *s)
			walk(s, s.ID, depth+1)
		}
	}
	walk(nil, 0, 0)
	return tree
}

// lead is a way from a span to its parent.
type lead struct {
	by               relation
	message, address string
}

type relation uint8

const (
	sent     relation = iota // the step that gave rise to a message
	carried                  // the message itself
	received                 // its arrival at an address
	active                   // whatever an address was last given, or did
	emitted                  // any event, which a service may have acted on unasked
)

// offers returns the leads that point to s.
func (s *Span) offers() (leads []lead) {
	for _, id := range s.Sent {
		leads = append(leads, lead{by: sent, message: id})
	}
	if s.travels() && s.Message != "" {
		leads = append(leads, lead{by: carried, message: s.Message})
	}
	if (s.Kind == request || s.Kind == delivery) && s.Message != "" {
		leads = append(leads, lead{received, s.Message, s.Address})
	}
	if s.Kind == event {
		leads = append(leads, lead{by: emitted})
	}
	if s.Kind != rule && s.Kind != action && s.Address != "" { // a rule says itself what it has sent
		leads = append(leads, lead{by: active, address: s.Address})
	}
	return leads
}

// follows returns the leads from s, the best first.
func (s *Span) follows() []lead {
	leads := []lead{{received, s.Message, s.Address}, {by: carried, message: s.Message}, {by: sent, message: s.Message}, {by: active, address: s.From}}
	switch {
	case s.travels() && strings.HasPrefix(s.From, "service/"):
		return append(leads[2:], leads[1], lead{by: emitted})
	case s.travels(): // it may be a repeat, or a replay
		return append(leads[2:], leads[1])
	case s.Kind == rule:
		return leads
	default:
		return leads[1:]
	}
}

func descends(parents map[*Span]*Span, s, from *Span) bool {
	for s != nil && s != from {
		s = parents[s]
	}
	return s != nil
}
