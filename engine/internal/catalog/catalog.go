// Package catalog holds the facts and rules of one location, with their
// indexes and timers.
package catalog

import (
	"container/heap"
	"slices"
	"sync"
	"time"

	"github.com/troupe-run/troupe/engine/internal/index"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Catalog is safe for concurrent use, because a location is read by all its
// descendants. No lock is held once a method has returned.
type Catalog struct {
	lexicon index.Lexicon

	mu       sync.RWMutex
	entries  map[string]*Entry
	facts    index.Inverted[*Entry]
	rules    index.Tree[*Entry]
	watchers index.Tree[*Entry] // the stream rules
	// keys and fields have those that the two trees name, or once did.
	keys, fields index.Sieve
	feeds        map[string]int // how many of those insert into each stream
	timers       timers
	size         Size
}

// Size is what a catalog holds.
type Size struct{ Facts, Rules, Bytes int }

// New returns an empty catalog.
func New(lexicon index.Lexicon) *Catalog {
	return &Catalog{lexicon: lexicon, entries: make(map[string]*Entry)}
}

// Get returns the entry with the id, expired or not, or nil.
func (c *Catalog) Get(id string) *Entry {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.entries[id]
}

// Set gives id a new entry, or none, and returns the one it had.
func (c *Catalog) Set(id string, e *Entry) *Entry {
	if e != nil && e.terms == nil {
		e.terms = slices.Clone(c.lexicon.Document(nil, e.Fact))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.entries[id]
	if old != nil {
		c.remove(old)
	}
	if e != nil {
		c.add(e)
	}
	return old
}

func (c *Catalog) add(e *Entry) {
	c.entries[e.id] = e
	c.facts.Add(e)
	if e.Rule != nil && e.Rule.When != nil {
		terms := c.lexicon.Pattern(nil, e.Rule.When, nil)
		c.rules.Add(terms, e)
		c.keys = c.keys.With(terms)
	}
	c.fileWatcher(e, 1, c.watchers.Add)
	if !e.due().IsZero() {
		heap.Push(&c.timers, e)
	}
	c.size.count(e, 1)
}

func (c *Catalog) remove(e *Entry) {
	delete(c.entries, e.id)
	c.facts.Remove(e)
	if e.Rule != nil && e.Rule.When != nil {
		c.rules.Remove(c.lexicon.Pattern(nil, e.Rule.When, nil), e)
	}
	c.fileWatcher(e, -1, c.watchers.Remove)
	if !e.due().IsZero() {
		heap.Remove(&c.timers, e.slot)
	}
	c.size.count(e, -1)
}

func (s *Size) count(e *Entry, sign int) {
	if e.Rule != nil {
		s.Rules += sign
	} else {
		s.Facts += sign
	}
	s.Bytes += sign * (len(e.id) + e.size)
}

// Size returns what c holds.
func (c *Catalog) Size() Size {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.size
}

// All returns every entry, in order of id.
func (c *Catalog) All() []*Entry {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.facts.Append(nil, nil)
}

// Facts appends the entries that p might match, in order of id, and returns
// how many it looked at.
func (c *Catalog) Facts(found []*Entry, p *match.Pattern, given match.Bindings) ([]*Entry, int) {
	var buffer [16]index.Term
	terms := c.lexicon.Pattern(buffer[:], p, given)
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.facts.Append(found, terms), c.facts.Estimate(terms)
}

// Estimate returns how many entries Facts would look at.
func (c *Catalog) Estimate(p *match.Pattern, given match.Bindings) int {
	var buffer [16]index.Term
	terms := c.lexicon.Pattern(buffer[:], p, given)
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.facts.Estimate(terms)
}

// Rules appends the rules that an event might match.
func (c *Catalog) Rules(found []*Entry, event value.Value) []*Entry {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.rules.Empty() {
		return found
	}
	var buffer [32]index.Term
	return c.rules.Append(found, c.lexicon.Sifted(buffer[:], event, c.keys))
}

// Due returns the entry that is first to expire or run, and when; or nil.
func (c *Catalog) Due() (*Entry, time.Time) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if len(c.timers) == 0 {
		return nil, time.Time{}
	}
	return c.timers[0], c.timers[0].due()
}
