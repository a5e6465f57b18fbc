package trace

import (
	"hash/maphash"
	"iter"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/troupe-run/troupe/cluster"
)

// Book keeps the latest spans of a node. It is safe for concurrent use.
//
// Most spans are never read, so they are only appended to pages of bytes, which
// the garbage collector need not look into, and a reader does the searching.
type Book struct {
	maxBytes, maxSpans int
	seed               maphash.Seed

	mu sync.Mutex
	// pages are oldest first. None is ever overwritten, so a copy of the list
	// can be read without the lock.
	pages  []page
	traces map[uint64]tally // by the hash of the correlator
	usage  Usage
}

// tally is what a Book has of one trace.
type tally struct{ spans, bytes, dropped int }

// tallySize is about what one takes in its map.
const tallySize = 96

// Usage is the figures of a Book.
type Usage struct {
	Bytes, Traces     int
	Recorded, Dropped int64
	// Last is the id of the latest span.
	Last ID
}

// NewBook returns a Book of at most maxBytes, with at most maxSpans of a trace.
func NewBook(maxBytes, maxSpans int) *Book {
	return &Book{maxBytes: maxBytes, maxSpans: maxSpans, seed: maphash.MakeSeed(), traces: make(map[uint64]tally), usage: Usage{Last: ID(rand.Int64())}}
}

// Record is a cluster.Tracer. One trace may have an eighth of the memory, so
// that a loop cannot push all others out.
func (b *Book) Record(h cluster.Header, s cluster.Span) {
	var buffer [512]byte
	root := Root(h.Correlator)
	r, hash := newRecord(buffer[:], root, &h, &s), maphash.String(b.seed, root)
	r.set(atTrace, hash)

	b.mu.Lock()
	defer b.mu.Unlock()
	t, known := b.traces[hash]
	if !known {
		b.usage.Bytes += tallySize
	} else if t.spans >= b.maxSpans || t.bytes+len(r) > b.maxBytes/8 {
		b.traces[hash] = tally{t.spans, t.bytes, t.dropped + 1}
		b.usage.Dropped++
		return
	}
	b.traces[hash] = tally{t.spans + 1, t.bytes + len(r), t.dropped}
	b.usage.Last++
	b.usage.Recorded++
	r.set(atID, uint64(b.usage.Last))
	for b.write(r); b.usage.Bytes > b.maxBytes; {
		b.tearOut()
	}
}

func (b *Book) write(r record) {
	const pages = 128
	last := len(b.pages) - 1
	if last < 0 || len(b.pages[last])+len(r) > cap(b.pages[last]) {
		b.pages, last = append(b.pages, make(page, 0, max(len(r), b.maxBytes/pages))), last+1
		b.usage.Bytes += cap(b.pages[last])
	}
	b.pages[last] = append(b.pages[last], r...)
}

// tearOut forgets the oldest page.
func (b *Book) tearOut() {
	for r := range b.pages[0].records {
		hash := r.get(atTrace)
		if t := b.traces[hash]; t.spans > 1 {
			b.traces[hash] = tally{t.spans - 1, t.bytes - len(r), t.dropped + 1}
		} else {
			delete(b.traces, hash)
			b.usage.Bytes -= tallySize
		}
	}
	b.usage.Bytes -= cap(b.pages[0])
	b.pages = slices.Delete(b.pages, 0, 1)
}

func backward(pages []page) iter.Seq[record] {
	return func(yield func(record) bool) {
		for _, p := range slices.Backward(pages) {
			for _, r := range slices.Backward(slices.Collect(p.records)) {
				if !yield(r) {
					return
				}
			}
		}
	}
}

// Latest yields each span with its correlator, the last that has ended first.
func (b *Book) Latest(yield func(string, Span) bool) {
	b.mu.Lock()
	pages := slices.Clone(b.pages)
	b.mu.Unlock()
	backward(pages)(func(r record) bool { return yield(r.span()) })
}

// Part is what one node has of a trace.
type Part struct {
	Correlator string
	Spans      []Span
	// Dropped counts those that found no room, or have had to make room.
	Dropped int
}

// Find returns those of some traces that b has.
func (b *Book) Find(correlators []string) (found []*Part) {
	parts, left := make(map[uint64]*Part), 0
	b.mu.Lock()
	pages := slices.Clone(b.pages)
	for _, correlator := range correlators {
		hash := maphash.String(b.seed, Root(correlator))
		if t, ok := b.traces[hash]; ok && parts[hash] == nil {
			parts[hash], left = &Part{Correlator: Root(correlator), Dropped: t.dropped}, left+t.spans
			found = append(found, parts[hash])
		}
	}
	b.mu.Unlock()
	for r := range backward(pages) {
		if left == 0 {
			break
		}
		if p := parts[r.get(atTrace)]; p != nil {
			_, s := r.span()
			p.Spans, left = append(p.Spans, s), left-1
		}
	}
	return found
}

// Usage returns b's figures.
func (b *Book) Usage() Usage {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.usage.Traces = len(b.traces)
	return b.usage
}
