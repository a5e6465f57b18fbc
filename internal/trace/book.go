package trace

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/troupe-run/troupe/cluster"
)

// Part is what one node has of a trace.
type Part struct {
	Correlator string
	// Spans are in the order in which they ended. They are immutable, and a Book
	// only appends to them, so a copy of a Part needs no lock.
	Spans []*Span
	// Dropped counts those for which the trace had no more room.
	Dropped int

	size int
}

// Book keeps the traces that have had a span most lately. It is safe for
// concurrent use.
type Book struct {
	maxBytes, maxSpans int

	mu    sync.Mutex
	parts *simplelru.LRU[string, *Part]
	usage Usage
}

// Usage is the figures of a Book.
type Usage struct {
	Bytes, Traces     int
	Recorded, Dropped int64
	// Last is the id of the latest span.
	Last ID
}

// NewBook returns a Book of at most maxBytes, with at most maxSpans of a trace.
func NewBook(maxBytes, maxSpans int) *Book {
	parts, _ := simplelru.NewLRU[string, *Part](math.MaxInt, nil) // fails only for no size
	return &Book{maxBytes: maxBytes, maxSpans: maxSpans, parts: parts, usage: Usage{Last: ID(rand.Int64())}}
}

// Record is a cluster.Tracer. One trace may have an eighth of the memory, so
// that a loop cannot push all others out.
func (b *Book) Record(h cluster.Header, from cluster.Span) {
	s, size := newSpan(h, from)
	root := Root(h.Correlator)

	b.mu.Lock()
	defer b.mu.Unlock()
	p, known := b.parts.Get(root)
	if !known {
		const fixed = 224 // with its place in the list and the map
		p, size = &Part{Correlator: strings.Clone(root)}, size+fixed+len(root)
		b.parts.Add(p.Correlator, p)
	} else if len(p.Spans) >= b.maxSpans || p.size+size > b.maxBytes/8 {
		p.Dropped++
		b.usage.Dropped++
		return
	}
	b.usage.Last++
	b.usage.Recorded++
	s.ID, p.Spans, p.size = b.usage.Last, append(p.Spans, s), p.size+size
	for b.usage.Bytes += size; b.usage.Bytes > b.maxBytes; {
		_, oldest, _ := b.parts.RemoveOldest()
		b.usage.Bytes -= oldest.size
	}
}

// Find returns those of some traces that b has.
func (b *Book) Find(correlators []string) (found []Part) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, correlator := range correlators {
		if p, ok := b.parts.Peek(Root(correlator)); ok {
			found = append(found, *p)
		}
	}
	return found
}

// Recent returns all traces, the one with the latest span first.
func (b *Book) Recent() []Part {
	b.mu.Lock()
	defer b.mu.Unlock()
	all := make([]Part, 0, b.parts.Len())
	for _, p := range slices.Backward(b.parts.Values()) {
		all = append(all, *p)
	}
	return all
}

// Usage returns b's figures.
func (b *Book) Usage() Usage {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.usage.Traces = b.parts.Len()
	return b.usage
}
