package script

import (
	"context"
	"time"
)

const (
	// freePolls is how much work a run may do before it first reads the clock.
	// Most runs end sooner, and so can never be blamed for anything.
	freePolls = 32
	// bytesPerPoll is the allocation that counts as one poll.
	bytesPerPoll = 1024
	// auditEvery is the computing time between looks at the context and heap.
	auditEvery = time.Millisecond
)

// epoch makes readings of the clock monotonic ones, which cost half as much.
var epoch = time.Now()

// meter accounts for one run.
type meter struct {
	polls    int
	timing   bool
	mark     time.Duration // the last reading of the clock, since epoch
	spent    time.Duration
	audited  time.Duration // spent, at the last audit
	reserved int64         // bytes announced since then
	heap     heapAccount
}

// poll halts a run that is past a limit. No script can go on for long, nor
// allocate much, without calling it.
func (m *machine) poll() {
	if m.meter.polls++; m.meter.polls > freePolls {
		m.readClock()
	}
}

// reserve is the poll for an operation on about that many bytes.
func (m *machine) reserve(bytes int) {
	m.meter.polls += bytes / bytesPerPoll
	m.meter.reserved += int64(bytes)
	m.poll()
}

func (m *machine) readClock() {
	if m.cause != nil {
		m.halt(m.cause)
	}
	t, now := &m.meter, time.Since(epoch)
	if t.timing {
		// A long gap may be a wait for a core, so no single one is fatal.
		t.spent += min(now-t.mark, m.limits.Time/4+1)
	}
	t.timing, t.mark = true, now
	if t.spent > m.limits.Time {
		m.outOfTime()
	}
	if t.spent-t.audited > auditEvery || t.reserved > m.limits.Memory/16 {
		t.audited, t.reserved = t.spent, 0
		m.checkContext()
		m.auditHeap()
	}
}

func (m *machine) outOfTime() {
	m.exceed("the script ran longer than the time limit of %v", m.limits.Time)
}

func (m *machine) checkContext() {
	if m.ctx.Err() != nil {
		m.halt(context.Cause(m.ctx))
	}
}

// pause stops the accounts while the host works.
func (m *machine) pause() {
	if m.meter.timing || m.cause != nil {
		m.readClock()
		m.meter.heap.settle()
		m.meter.heap.leaveLane()
	}
}

func (m *machine) resume() {
	m.checkContext()
	if m.meter.timing {
		m.meter.mark = time.Since(epoch)
		m.restartHeap()
	}
}
