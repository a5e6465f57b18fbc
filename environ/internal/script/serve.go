package script

import (
	"bufio"
	"encoding/gob"
	"io"
	"maps"
	"runtime/debug"
	"slices"
	"sync"

	"github.com/troupe-run/troupe/environ/internal/guest"
)

// container is the process.
type container struct {
	node   *uplink
	heap   heap
	gate   gate
	census census
	// halting is an audit's alone while it weighs, so that no other end frees memory,
	// and no census changes the notes.
	halting sync.RWMutex
	// exit ends the process, which is the only way to stop a built-in function.
	exit func()

	mu       sync.Mutex
	machines map[uint64]*machine
}

// Serve runs aktors until its input ends, or one of them cannot be stopped.
func Serve(in io.Reader, out io.Writer) {
	// A built-in function that recurses without end would take a gigabyte, and seconds.
	debug.SetMaxStack(128 << 20)
	limitAddressSpace()
	done := make(chan struct{})
	c := &container{node: newUplink(out), machines: make(map[uint64]*machine), exit: sync.OnceFunc(func() { close(done) })}
	go c.watch()
	go func() {
		defer c.exit()
		for orders := gob.NewDecoder(bufio.NewReader(in)); ; {
			var o Order
			if orders.Decode(&o) != nil {
				return
			}
			c.obey(o)
		}
	}()
	<-done
}

func (c *container) obey(o Order) {
	c.mu.Lock()
	m := c.machines[o.Instance]
	if o.Start != nil {
		m = newMachine(c, o.Instance, o.Start)
		c.machines[o.Instance] = m
	}
	c.mu.Unlock()
	switch {
	case o.Instance == 0:
		c.heap.setLimit(o.Memory)
		go c.node.send(Report{}) // this loop must not wait for the node to read
	case m == nil:
	case o.Start != nil:
		go m.run(o.Start)
	case o.Call != nil:
		m.call(*o.Call)
	case o.Reply != nil:
		m.reply(o.Ticket, *o.Reply)
	case o.Kill:
		go c.halt(m, guest.Ending{Reason: "it was killed"})
	}
}

func (c *container) all() []*machine {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Values(c.machines))
}

func (c *container) forget(m *machine) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.machines, m.number)
}

// halt ends an instance from outside, and the container too if that is what it takes.
func (c *container) halt(m *machine, e guest.Ending) {
	e.During = m.during.Load()
	c.halting.RLock()
	defer c.halting.RUnlock()
	stopped := m.stop()
	if m.report(e); !stopped {
		c.exit()
	}
}
