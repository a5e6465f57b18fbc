package script

import (
	"cmp"
	"slices"
	"sync"
	"time"
)

// gate is where an audit holds the instances still. They come through it to begin
// a task, and to go on with one after a wait for the node. One that only computes
// cannot be held, since goja can end a script but not pause it.
type gate struct {
	mu     sync.Mutex
	opened chan struct{} // nil while it is open
}

// shut holds the instances until open is called. Meanwhile those that are running
// only become fewer.
func (g *gate) shut() (open func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.opened = make(chan struct{})
	return func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		close(g.opened)
		g.opened = nil
	}
}

func (g *gate) isShut() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.opened != nil
}

// enter reports whether the instance is through, and not to stop instead.
func (m *machine) enter() bool {
	for g := &m.container.gate; ; {
		g.mu.Lock()
		opened := g.opened
		if opened == nil {
			m.running.Store(true)
		}
		g.mu.Unlock()
		if opened == nil {
			return true
		}
		if !m.online {
			m.container.node.send(Report{Instance: m.number, Paused: true})
		}
		select {
		case <-opened:
		case <-m.stopping:
			return false
		}
	}
}

// stand has the instance be still during a wait, after which it must enter again.
func (m *machine) stand(wait func()) {
	m.running.Store(false)
	m.idle <- struct{}{}
	wait()
	<-m.idle
}

// borrow keeps one instance still until giveBack, if it becomes so soon enough.
func (m *machine) borrow(giveUp func() bool) bool {
	const patience = time.Second
	for deadline := time.Now().Add(patience); !giveUp() && time.Now().Before(deadline); {
		select {
		case <-m.idle:
			return true
		case <-m.stopped:
			return false
		case <-time.After(watchEvery):
		}
	}
	return false
}

func (m *machine) giveBack() { m.idle <- struct{}{} }

// running returns the instances that are not still, the newest first.
func (c *container) running() []*machine {
	running := slices.DeleteFunc(c.all(), func(m *machine) bool { return !m.running.Load() })
	slices.SortFunc(running, func(a, b *machine) int { return cmp.Compare(b.number, a.number) })
	return running
}

// settle gives those that are running a moment to become still, unless they use it to
// take much more memory.
func (c *container) settle() {
	const patience, pollEvery = time.Second, 2 * time.Millisecond
	deadline, ceiling := time.Now().Add(patience), c.heap.size()+c.heap.limit.Load()/2
	for len(c.running()) > 0 && c.heap.size() < ceiling && time.Now().Before(deadline) {
		time.Sleep(pollEvery)
	}
}
