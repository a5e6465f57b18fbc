package catalog

import (
	"github.com/troupe-run/troupe/engine/internal/index"
	"github.com/troupe-run/troupe/engine/internal/stream"
)

// fileWatcher adds or removes an entry, if it is a stream rule.
func (c *Catalog) fileWatcher(e *Entry, sign int, file func([]index.Term, *Entry)) {
	if e.Rule == nil || e.Rule.Stream == nil {
		return
	}
	plan := e.Rule.Stream.Plan()
	for _, terms := range plan.Branches {
		file(terms, e)
		c.fields = c.fields.With(terms)
	}
	if plan.Insert == "" {
		return
	}
	if c.feeds == nil {
		c.feeds = make(map[string]int)
	}
	if c.feeds[plan.Insert] += sign; c.feeds[plan.Insert] == 0 {
		delete(c.feeds, plan.Insert)
	}
}

// Watches reports whether c has any stream rule.
func (c *Catalog) Watches() bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return !c.watchers.Empty()
}

// Watchers appends the stream rules to which an event may matter, some perhaps
// more than once.
func (c *Catalog) Watchers(found []*Entry, event stream.Event) []*Entry {
	var buffer [32]index.Term
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.watchers.Append(found, event.Terms(buffer[:], c.fields))
}

// Feeds reports whether a rule inserts into a stream.
func (c *Catalog) Feeds(stream string) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.feeds[stream] > 0
}
