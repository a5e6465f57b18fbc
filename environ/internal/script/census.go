package script

import (
	"sync/atomic"
	"time"
)

// census notes what each instance holds while the container is within its limit, so
// that an audit can tell one that has grown from one that is merely large. One is
// taken whenever the heap has moved by an eighth of the limit.
type census struct {
	// unseen is the share of the heap that no instance's note explained.
	unseen atomic.Int64
	// partial says that an instance was too busy to be counted.
	partial atomic.Bool
	// measured is the heap at the last try, which may have found it too full.
	measured atomic.Int64
	// busy is set during a census, and the rest after it.
	busy atomic.Bool
}

// note is what the last census found of an instance.
type note struct {
	bytes int64
	// rising says that this was notably more than the one before had found.
	rising bool
}

// noted returns the zero note for an instance that no census has seen.
func (m *machine) noted() note {
	if n := m.note.Load(); n != nil {
		return *n
	}
	return note{}
}

// noteStart gives an instance its first note, if the whole container has allocated
// little since it began. The next census can then see it rise.
func (m *machine) noteStart(allocatedBefore int64) {
	if h := &m.container.heap; h.allocated()-allocatedBefore < notable(h.limit.Load()) {
		m.note.Store(new(note))
	}
}

// censusDue leaves an idle container alone, even if its notes are out of date.
func (c *container) censusDue() bool {
	size, measured := c.heap.size(), c.census.measured.Load()
	return c.hasMoved(size) && (c.census.partial.Load() || max(size-measured, measured-size) > notable(c.heap.limit.Load()))
}

// hasMoved reports whether a heap of some size is far from what the notes add up to.
func (c *container) hasMoved(size int64) bool {
	limit, noted := c.heap.limit.Load(), c.census.unseen.Load()
	for _, m := range c.all() {
		noted += m.noted().bytes
	}
	return limit > 0 && max(size, noted) > share(limit) && (c.census.partial.Load() || max(size-noted, noted-size) > leeway(limit))
}

// takeCensus holds up only the instance that it is counting, and gives way to an audit.
// It returns the time that it has worked.
func (c *container) takeCensus() (worked time.Duration) {
	began, limit := time.Now(), c.heap.limit.Load()
	held := measure(c.heap.collectGarbage, c.heap.limit.Load())
	c.census.measured.Store(held)
	if worked = time.Since(began); held > limit-leeway(limit) || !c.hasMoved(held) {
		return worked
	}
	c.halting.RLock()
	defer c.halting.RUnlock()
	w, notes, seen, partial := newWalk(), make(map[*machine]*note), int64(0), false
	for _, m := range c.all() {
		n := m.noted()
		w.giveUp = func() bool { return c.gate.isShut() || m.isStopping() }
		if m.borrow(w.giveUp) {
			began = time.Now()
			bytes := m.estimate(w)
			m.giveBack()
			worked += time.Since(began)
			n = note{bytes, m.note.Load() != nil && bytes-n.bytes > notable(limit)}
			notes[m] = &n
		} else {
			partial = true
		}
		seen += n.bytes
	}
	if !c.gate.isShut() && seen <= limit-leeway(limit) {
		for m, n := range notes {
			m.note.Store(n)
		}
		c.census.unseen.Store(held - seen)
		c.census.partial.Store(partial)
	}
	return worked
}
