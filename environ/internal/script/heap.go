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

func (h *heap) due() bool { return h.limit.Load() > 0 && h.size() > h.threshold.Load() }

// size includes garbage.
func (*heap) size() int64 { return metric("/memory/classes/heap/objects:bytes") }

// collect returns how much is held, and sets when to look again.
//
// Go takes all that is allocated during a collection for live. That may be garbage,
// so it is left out, though not so much of it that a script could grow unseen.
func (h *heap) collect() (held int64) {
	const allocated = "/gc/heap/allocs:bytes"
	limit, before := h.limit.Load(), metric(allocated)
	runtime.GC()
	held = metric("/gc/heap/live:bytes") - min(metric(allocated)-before, limit)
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
