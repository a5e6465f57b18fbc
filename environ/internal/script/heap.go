package script

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
)

// heap is the memory of the container.
type heap struct {
	limit atomic.Int64
	// threshold is the size, garbage included, at which the next audit is due.
	threshold atomic.Int64
	auditing  atomic.Bool
}

func (h *heap) setLimit(limit int64) {
	if h.limit.Swap(limit) != limit {
		h.threshold.Store(limit)
		debug.SetMemoryLimit(limit + limit/2)
	}
}

// share is what an instance may hold and never be charged. Callers can make it hold
// that much; see admit.
func share(limit int64) int64 { return limit / 4 }

// leeway is the least that the heap grows between a census and an audit.
func leeway(limit int64) int64 { return limit / 8 }

// notable is more growth than the errors of an estimate make up.
func notable(limit int64) int64 { return limit / 32 }

func (h *heap) due() bool { return h.limit.Load() > 0 && h.size() > h.threshold.Load() }

// size includes garbage.
func (*heap) size() int64 { return metric("/memory/classes/heap/objects:bytes") }

// allocated only goes up.
func (*heap) allocated() int64 { return metric("/gc/heap/allocs:bytes") }

// collection is what one run of the garbage collector shows. Go takes all that is
// allocated during it for live, though that may be garbage.
type collection struct{ live, allocated int64 }

func (h *heap) collectGarbage() collection {
	before := h.allocated()
	runtime.GC()
	return collection{live: metric("/gc/heap/live:bytes"), allocated: h.allocated() - before}
}

// measure returns how much is held.
//
// What was allocated during a collection is left out, but no more than the limit, or
// a script could grow unseen behind its garbage. On a busy machine a script can make
// more garbage than that while the collector waits for a core. A figure that is past
// the limit only for that reason proves nothing, and is taken again.
func measure(collect func() collection, limit int64) (held int64) {
	const maxCollections = 16
	for range maxCollections {
		c := collect()
		held = c.live - min(c.allocated, limit)
		if held <= limit || c.live-c.allocated > limit {
			break
		}
	}
	return held
}

// collect is measure, and sets when the next audit is due.
func (h *heap) collect() int64 {
	limit := h.limit.Load()
	held := measure(h.collectGarbage, limit)
	h.threshold.Store(max(limit, min(held, limit)+limit/4))
	return held
}

// weigh is collect for a figure that is compared with another. What is in a
// sync.Pool or a dead WeakMap takes two collections to go.
func (h *heap) weigh() int64 {
	runtime.GC()
	return h.collect()
}

func metric(name string) int64 {
	sample := [1]metrics.Sample{{Name: name}}
	metrics.Read(sample[:])
	return int64(sample[0].Value.Uint64())
}
