package script

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/troupe-run/troupe/environ/internal/guest"
)

const watchEvery = 20 * time.Millisecond

// watch keeps the instances to their time, and the container to its memory.
func (c *container) watch() {
	for range time.Tick(watchEvery) {
		for _, m := range c.all() {
			if m.clock.tick() {
				go c.halt(m, guest.Ending{Guilty: true, Reason: fmt.Sprintf("a handler ran for more than %s; see handlerTimeout", m.clock.limit)})
			}
		}
		if c.heap.due() && c.heap.auditing.CompareAndSwap(false, true) {
			go func() {
				defer c.heap.auditing.Store(false)
				c.audit()
			}()
		}
		if !c.heap.auditing.Load() && c.censusDue() && c.census.busy.CompareAndSwap(false, true) {
			go func() {
				const restPerWork = 10
				time.AfterFunc(restPerWork*max(c.takeCensus(), watchEvery), func() { c.census.busy.Store(false) })
			}()
		}
	}
}

// clock is a task's time. It is counted in the watch's rounds, so that a pause of
// the whole process costs only one, and a round that was all spent waiting is free.
type clock struct {
	limit time.Duration
	// task numbers the one that runs, and is zero between tasks.
	task atomic.Uint64
	// waits goes up when a wait begins and when it ends, and so is odd during one.
	waits atomic.Uint64

	// Only the watch uses these.
	lastTask, lastWaits uint64
	spent               time.Duration
}

// wait runs something whose length is not up to the script.
func (c *clock) wait(f func()) {
	c.waits.Add(1)
	defer c.waits.Add(1)
	f()
}

// tick reports whether this round is the one that takes a task past the limit.
func (c *clock) tick() bool {
	task, waits := c.task.Load(), c.waits.Load()
	waited := waits%2 == 1 && waits == c.lastWaits
	c.lastWaits = waits
	switch {
	case task == 0 || task != c.lastTask:
		c.lastTask, c.spent = task, 0
	case !waited:
		c.spent += watchEvery
		return c.spent >= c.limit && c.spent < c.limit+watchEvery
	}
	return false
}
