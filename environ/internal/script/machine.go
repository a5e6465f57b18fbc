package script

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"runtime/pprof"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dop251/goja"

	"github.com/troupe-run/troupe/environ/internal/guest"
)

// machine is one instance: an event loop on a goroutine of its own. Each task
// is a call, a timer or a response, with the promise jobs that follow from it,
// and ends in one commit.
type machine struct {
	container *container
	number    uint64
	overrun   time.Duration

	wake     chan struct{}
	replies  chan guest.Reply // to the act that a task waits for
	stopping chan struct{}
	stopped  chan struct{}
	reported atomic.Bool

	// task numbers the one that runs, and during is its call. Both are zero between tasks.
	task, during atomic.Uint64
	account      account
	// Only the container's watch uses these: the task that it last saw, and how long that has run.
	watched uint64
	spent   time.Duration

	mu        sync.Mutex
	tasks     []task
	interrupt func() // nil until there is a runtime, and after
	halted    bool
}

type task func(*runtimeState) error

func newMachine(c *container, number uint64, start *Start) *machine {
	return &machine{
		container: c, number: number, overrun: start.Overrun,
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

func (m *machine) call(c guest.Call) { m.post(func(r *runtimeState) error { return r.dispatch(c) }) }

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
	m.work(0)
	err := m.loop(start)
	during := m.during.Load()
	m.task.Store(0)
	m.mu.Lock()
	halted := m.halted
	m.halted, m.tasks, m.interrupt = true, nil, nil
	m.mu.Unlock()
	m.container.forget(m)
	close(m.stopped)
	if !halted {
		text := describe(err)
		m.container.node.add(Report{Instance: m.number, Level: "error", Text: text})
		m.report(guest.Ending{Guilty: true, During: during, Reason: summary(text)})
	}
}

// work notes the call that the goroutine is on, also where a crash will print it.
func (m *machine) work(call uint64) {
	m.during.Store(call)
	label := strconv.FormatUint(m.number, 10) + "/" + strconv.FormatUint(call, 10)
	pprof.SetGoroutineLabels(pprof.WithLabels(context.Background(), pprof.Labels(Label, label)))
}

// loop is all that holds on to the runtime.
func (m *machine) loop(start *Start) (err error) {
	defer func() {
		if reason := recover(); reason != nil { // goja does panic, as on a length that Go cannot allocate
			err = fmt.Errorf("the script broke its runtime: %v", reason)
		}
	}()
	r := newRuntime(m)
	defer r.cancelTimers()
	m.mu.Lock()
	m.interrupt = func() { r.vm.Interrupt(errStopped) }
	halted := m.halted
	m.mu.Unlock()
	if halted {
		return errStopped
	}
	t := task(func(r *runtimeState) error { return r.boot(start) })
	for number := uint64(1); t != nil; number, t = number+1, m.next() {
		m.account.begin(&m.container.heap)
		m.task.Store(number)
		if err := r.perform(t); err != nil {
			return err
		}
		m.task.Store(0)
		m.work(0)
		if m.account.end(&m.container.heap); number == 1 {
			m.container.node.send(Report{Instance: m.number, Online: true})
		}
	}
	return errStopped
}

var errStopped = errors.New("the aktor is being stopped")

// stop reports whether the instance has let go of its memory. It cannot while it
// is in a built-in function.
func (m *machine) stop() bool {
	const patience = 500 * time.Millisecond
	m.mu.Lock()
	if !m.halted {
		m.halted, m.tasks = true, nil
		close(m.stopping)
	}
	if m.interrupt != nil {
		m.interrupt()
	}
	m.mu.Unlock()
	select {
	case <-m.stopped:
		return true
	case <-time.After(patience):
		return false
	}
}

func (m *machine) report(e guest.Ending) {
	if !m.reported.Swap(true) {
		m.container.node.send(Report{Instance: m.number, Ended: &e})
	}
}

// describe returns an error with its JavaScript stack.
func describe(err error) string {
	if _, ok := errors.AsType[*goja.StackOverflowError](err); ok {
		return fmt.Sprintf("RangeError: calls are nested more than %d deep", maxDepth)
	}
	if thrown, ok := errors.AsType[*goja.Exception](err); ok {
		return withoutPrelude(strings.Replace(thrown.String(), "SyntaxError: SyntaxError:", "SyntaxError:", 1))
	}
	return withoutPrelude(err.Error())
}

// programCounter is what goja puts after a column.
var programCounter = regexp.MustCompile(`(:\d+:\d+)\(\d+\)`)

func withoutPrelude(stack string) string {
	var kept strings.Builder
	for line := range strings.Lines(stack) {
		if !strings.HasPrefix(line, "\tat ") || !strings.Contains(line, preludeFile+":") && !strings.Contains(line, "native") {
			kept.WriteString(programCounter.ReplaceAllString(line, "$1"))
		}
	}
	return strings.TrimSpace(kept.String())
}

// summary is an error's message and where it was thrown, on one line.
func summary(stack string) string {
	const longest = 1000
	message, frames, _ := strings.Cut(stack, "\n\tat ")
	message = strings.Join(strings.Fields(message[:min(len(message), longest)]), " ")
	if frame, _, _ := strings.Cut(frames, "\n"); frame != "" {
		return message + " at " + frame
	}
	return message
}
