package aktor

import (
	"sync"
	"sync/atomic"
	"time"
)

// clock is a handler's time. It is counted in steps, so that a pause of the whole
// process costs only one, and a step that was all spent waiting for the node is free.
type clock struct {
	stopped      atomic.Bool
	waitingSince atomic.Int64 // in UNIX nanoseconds, or zero

	mu    sync.Mutex
	timer *time.Timer
}

func startClock(limit time.Duration, overrun func()) *clock {
	const steps = 10
	c, step, left := new(clock), limit/steps, steps
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timer = time.AfterFunc(step, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if since := c.waitingSince.Load(); since == 0 || time.Since(time.Unix(0, since)) < step {
			left--
		}
		switch {
		case c.stopped.Load():
		case left == 0:
			overrun()
		default:
			c.timer.Reset(step)
		}
	})
	return c
}

func (c *clock) stop() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopped.Store(true)
	c.timer.Stop()
}
