package script

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"time"
)

// heapAccount estimates what a run holds. Neither goja nor Go counts memory by
// owner, so it takes two figures of the whole process, each of which is at
// least the truth: the bytes allocated while the run was computing, and the
// growth of the live heap since its first audit. A run is halted only when
// both are past the limit.
type heapAccount struct {
	samples []metrics.Sample // nil until the first audit
	base    int64            // the size of the heap then
	mark    int64            // the process's total allocation, when last read
	charged int64
	inLane  bool
}

// lane is held, from one audit to the next, by a run that has been charged a
// quarter of its limit. Suspects thus compute one at a time, and an innocent
// one stops being charged for what a guilty one allocates. There is one for
// the process because there is one heap.
var lane = make(chan struct{}, 1)

func (h *heapAccount) read() (allocated, size int64) {
	metrics.Read(h.samples)
	return int64(h.samples[0].Value.Uint64()), int64(h.samples[1].Value.Uint64())
}

// settle charges what was allocated since the mark, and returns the growth of
// the heap, garbage included.
func (h *heapAccount) settle() (growth int64) {
	if h.samples == nil {
		return 0
	}
	allocated, size := h.read()
	h.charged += allocated - h.mark
	h.mark = allocated
	h.base = min(h.base, size) // the first reading counted garbage
	return size - h.base
}

func (h *heapAccount) leaveLane() {
	if h.inLane {
		h.inLane = false
		<-lane
	}
}

func (m *machine) auditHeap() {
	h := &m.meter.heap
	if h.samples == nil {
		h.samples = []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/memory/classes/heap/objects:bytes"}}
		h.mark, h.base = h.read()
		return
	}
	if growth := h.settle(); min(growth, h.charged) > m.limits.Memory {
		m.collect()
	}
	h.leaveLane()
	m.restartHeap()
}

// collect tells garbage from what is held, and halts a run that holds too much.
func (m *machine) collect() {
	h := &m.meter.heap
	runtime.GC()
	m.meter.mark = time.Since(epoch)
	_, size := h.read()
	held := max(size-h.base, 0)
	if held > m.limits.Memory {
		giveBack()
		m.exceed("the script holds more than the memory limit of %d bytes", m.limits.Memory)
	}
	// Rounding down keeps a run that is just under the limit from forcing a
	// collection at every audit.
	h.charged = min(held, m.limits.Memory*3/4)
}

var givingBack atomic.Bool

// giveBack returns the memory of halted runs to the system, once they have
// ended. An idle process would otherwise keep it for minutes.
func giveBack() {
	if givingBack.CompareAndSwap(false, true) {
		time.AfterFunc(2*time.Second, func() {
			givingBack.Store(false)
			debug.FreeOSMemory()
		})
	}
}

// restartHeap begins to charge again, in the lane if the run is a suspect. The
// wait counts as computing, so that runaway scripts end on time however many
// there are.
func (m *machine) restartHeap() {
	h := &m.meter.heap
	if h.samples == nil {
		return
	}
	if h.charged > m.limits.Memory/4 {
		select {
		case lane <- struct{}{}:
			h.inLane = true
		case <-m.ctx.Done():
			m.checkContext()
		case <-time.After(m.limits.Time - m.meter.spent):
			m.outOfTime()
		}
		now := time.Since(epoch)
		m.meter.spent += now - m.meter.mark
		m.meter.mark, m.meter.audited = now, m.meter.spent
	}
	h.mark, _ = h.read()
}
