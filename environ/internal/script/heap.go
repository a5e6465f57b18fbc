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

// measure returns how much is held.
//
// Go takes all that is allocated during a collection for live. That may be garbage,
// so it is left out, though not so much of it that a script could grow unseen.
func (h *heap) measure() int64 {
	before := h.allocated()
	runtime.GC()
	return metric("/gc/heap/live:bytes") - min(h.allocated()-before, h.limit.Load())
}

// collect is measure, and sets when the next audit is due.
func (h *heap) collect() int64 {
	held, limit := h.measure(), h.limit.Load()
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
