package script

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/troupe-run/troupe/environ/internal/guest"
)

const watchEvery = 20 * time.Millisecond

// watch counts a handler's time in its own rounds and not by the clock, so that
// nobody is blamed for a pause of the whole process.
func (c *container) watch() {
	for range time.Tick(watchEvery) {
		for _, m := range c.all() {
			if task := m.task.Load(); task == 0 || task != m.watched {
				m.watched, m.spent = task, 0
			} else if m.spent += watchEvery; m.spent >= m.overrun && m.spent < m.overrun+watchEvery {
				go c.halt(m, guest.Ending{Guilty: true, Reason: fmt.Sprintf("a handler ran for more than %s; see handlerTimeout", m.overrun)})
			}
		}
		if c.heap.over() && c.heap.auditing.CompareAndSwap(false, true) {
			go c.audit()
		}
	}
}

// heap is the memory of the container.
type heap struct {
	limit atomic.Int64
	// threshold is the size, garbage included, at which the next audit is due.
	threshold atomic.Int64
	auditing  atomic.Bool
	// tight counts the spells in which a quarter of the limit was in use, and is
	// odd during one. Only then is it worth noting who allocates.
	tight atomic.Int64
	// allocated is the process's total as of the last round.
	allocated atomic.Int64
}

func (h *heap) setLimit(limit int64) {
	if h.limit.Swap(limit) != limit {
		h.threshold.Store(limit)
		debug.SetMemoryLimit(limit + limit/2)
	}
}

func readHeap() (size, allocated int64) {
	samples := [2]metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(samples[:])
	return int64(samples[0].Value.Uint64()), int64(samples[1].Value.Uint64())
}

func liveHeap() int64 {
	runtime.GC()
	sample := [1]metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample[:])
	return int64(sample[0].Value.Uint64())
}

// over is called once in each round.
func (h *heap) over() bool {
	size, allocated := readHeap()
	limit := h.limit.Load()
	h.allocated.Store(allocated)
	if (size > limit/4) != h.isTight() {
		h.tight.Add(1)
	}
	return limit > 0 && size > h.threshold.Load()
}

func (h *heap) isTight() bool { return h.tight.Load()%2 == 1 }

// total returns how much the process has ever allocated, exactly if it matters.
func (h *heap) total() int64 {
	if !h.isTight() {
		return h.allocated.Load()
	}
	_, allocated := readHeap()
	return allocated
}

// account is how much was allocated while an instance ran, in the present spell.
// Others may have run meanwhile, and most is garbage, so it is only a hint.
type account struct{ mark, spell, bytes atomic.Int64 }

func (a *account) begin(h *heap) { a.mark.Store(h.total()) }

func (a *account) end(h *heap) {
	if spell := h.tight.Load(); spell%2 == 1 {
		if a.spell.Swap(spell) != spell {
			a.bytes.Store(0)
		}
		a.bytes.Add(h.total() - a.mark.Load())
	}
}

func (m *machine) suspicion() (bytes int64) {
	h := &m.container.heap
	if m.account.spell.Load() == h.tight.Load() {
		bytes = m.account.bytes.Load()
	}
	if m.task.Load() != 0 {
		bytes += h.total() - m.account.mark.Load()
	}
	return bytes
}

// audit finds who holds too much. Neither goja nor Go counts memory by owner, so
// it ends the instances one by one, the likeliest first, and sees what each
// frees. Only the one that held most is charged; the others just start again.
func (c *container) audit() {
	const maxSuspects = 16
	defer c.heap.auditing.Store(false)
	limit, live := c.heap.limit.Load(), liveHeap()
	if live > limit {
		// A collection counts all that was allocated during it. What of that is
		// garbage would seem to be freed by the first suspect.
		live = liveHeap()
	}
	if live <= limit {
		c.heap.threshold.Store(max(limit, live+limit/4))
		return
	}
	type suspect struct {
		*machine
		weight int64 // the suspicion, and then what it freed
		ending guest.Ending
	}
	var suspects []suspect
	for _, m := range c.all() {
		suspects = append(suspects, suspect{machine: m, weight: m.suspicion()})
	}
	heaviest := func(a, b suspect) int { return cmp.Compare(b.weight, a.weight) }
	slices.SortFunc(suspects, heaviest)

	size := humanize.IBytes(uint64(limit))
	ended, most, stuck := 0, int64(0), false
	for ; ended < min(len(suspects), maxSuspects) && most < live && !stuck; ended++ {
		s := &suspects[ended]
		s.ending = guest.Ending{During: s.during.Load(), Reason: "its container was past the memory limit of " + size}
		if stuck = !s.stop(); stuck {
			s.weight = 2 * live
			continue
		}
		left := liveHeap()
		s.weight, most, live = live-left, max(most, live-left), left
	}
	suspects = suspects[:ended]
	slices.SortFunc(suspects, heaviest)
	for i, s := range suspects {
		if i == 0 && s.weight > limit/8 {
			s.ending.Guilty, s.ending.Reason = true, "it took its container past the memory limit of "+size+"; see container.memory"
		}
		s.report(s.ending)
	}
	if stuck {
		c.exit()
	}
	c.heap.threshold.Store(limit)
	debug.FreeOSMemory()
}
