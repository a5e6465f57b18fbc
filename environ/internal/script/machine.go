package script

import (
	"context"
	"errors"
	"runtime/pprof"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/troupe-run/troupe/environ/internal/guest"
)

// machine is one instance: an event loop on a goroutine of its own. Each task
// is a call, a timer or a response, with the promise jobs that follow from it,
// and ends in one commit.
type machine struct {
	container *container
	number    uint64

	wake     chan struct{}
	replies  chan guest.Reply // to the act that a task waits for
	stopping chan struct{}
	stopped  chan struct{}
	reported atomic.Bool

	clock   clock
	running atomic.Bool   // it has come through the gate, and may be changing what it holds
	during  atomic.Uint64 // the call that it is on
	queued  atomic.Int64  // the bytes of the calls that it has not begun
	online  bool          // only for its own goroutine
	// idle has a token while it is waiting, which whoever reads its runtime takes.
	idle chan struct{}
	note atomic.Pointer[note]

	mu      sync.Mutex
	tasks   []task
	runtime *runtimeState // nil until there is one, and after
	halted  bool
}

type task func(*runtimeState) error

func newMachine(c *container, number uint64, start *Start) *machine {
	return &machine{
		container: c, number: number, clock: clock{limit: start.Overrun}, idle: make(chan struct{}, 1),
		wake: make(chan struct{}, 1), replies: make(chan guest.Reply, 1), stopping: make(chan struct{}), stopped: make(chan struct{}),
	}
}

// post needs no bound: the node limits calls, and each other task is one that
// the instance has asked for.
func (m *machine) post(t task) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.halted {
		m.tasks = append(m.tasks, t)
	}
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

func (m *machine) call(c guest.Call) {
	size := int64(len(c.Body))
	m.queued.Add(size)
	m.post(func(r *runtimeState) error {
		m.queued.Add(-size)
		return r.dispatch(c)
	})
}

// waitedFor is the ticket of an act whose task waits for the reply.
const waitedFor = 1

func (m *machine) reply(ticket uint64, reply guest.Reply) {
	if ticket == waitedFor {
		m.replies <- reply
		return
	}
	m.post(func(r *runtimeState) error { return r.settle(ticket, reply) })
}

// next returns nil once the instance is to stop.
func (m *machine) next() task {
	for {
		m.mu.Lock()
		var t task
		if len(m.tasks) > 0 {
			t, m.tasks[0], m.tasks = m.tasks[0], nil, m.tasks[1:]
		}
		m.mu.Unlock()
		if t != nil {
			return t
		}
		select {
		case <-m.wake:
		case <-m.stopping:
			return nil
		}
	}
}

func (m *machine) run(start *Start) {
	m.work(0, false)
	f := m.loop(start)
	during := m.during.Load()
	m.mu.Lock()
	halted := m.halted
	m.halted, m.tasks, m.runtime = true, nil, nil
	m.mu.Unlock()
	m.container.forget(m)
	close(m.stopped)
	if !halted {
		m.container.node.add(Report{Instance: m.number, Level: "error", Text: f.text})
		m.report(guest.Ending{Guilty: f.guilty, During: during, Reason: summary(f.text)})
	}
}

// work notes the call that the goroutine is on, also where a crash will print it.
func (m *machine) work(call uint64, isRequest bool) {
	m.during.Store(call)
	label := strconv.FormatUint(m.number, 10) + "/" + strconv.FormatUint(call, 10) + "/" + strconv.FormatBool(isRequest)
	pprof.SetGoroutineLabels(pprof.WithLabels(context.Background(), pprof.Labels(Label, label)))
}

// loop is all that holds on to the runtime. It returns nil only if it was stopped.
func (m *machine) loop(start *Start) *failure {
	if !m.enter() {
		return nil
	}
	allocated, r := m.container.heap.allocated(), newRuntime(m)
	defer r.cancelTimers()
	m.mu.Lock()
	m.runtime = r
	halted := m.halted
	m.mu.Unlock()
	if halted {
		return nil
	}
	t := task(func(r *runtimeState) error { return r.boot(start) })
	for number := uint64(1); ; number++ {
		m.clock.task.Store(number)
		if f := r.perform(t); f != nil {
			return f
		}
		m.clock.task.Store(0)
		m.work(0, false)
		if !m.online {
			m.online = true
			m.noteStart(allocated)
			m.container.node.send(Report{Instance: m.number, Online: true})
		}
		if m.stand(func() { t = m.next() }); t == nil || !m.enter() {
			return nil
		}
	}
}

var errStopped = errors.New("the aktor is being stopped")

// stop reports whether the instance has let go of its memory. It cannot while it
// is in a built-in function.
func (m *machine) stop() bool {
	const patience = 500 * time.Millisecond
	m.mu.Lock()
	if m.runtime != nil {
		m.runtime.vm.Interrupt(errStopped)
	}
	if !m.halted {
		m.halted, m.tasks = true, nil
		close(m.stopping)
	}
	m.mu.Unlock()
	select {
	case <-m.stopped:
		return true
	case <-time.After(patience):
		return false
	}
}

func (m *machine) isStopping() bool {
	select {
	case <-m.stopping:
		return true
	default:
		return false
	}
}

func (m *machine) report(e guest.Ending) {
	if !m.reported.Swap(true) {
		m.container.node.send(Report{Instance: m.number, Ended: &e})
	}
}
