package broker

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/troupe-run/troupe/internal/kit/small"
)

// ending is what a connection has in place of a context. One that has ever had a child
// keeps a map and a channel, which would be a tenth of an idle connection's memory.
type ending struct {
	reason atomic.Pointer[error]

	// These are under conn.mu.
	interrupted bool // stop has set its deadline on the socket
	cancels     small.Map[context.Context, context.CancelCauseFunc]
}

// ended returns why the connection ends, or nil.
func (c *conn) ended() error {
	if reason := c.ending.reason.Load(); reason != nil {
		return *reason
	}
	return nil
}

// stop ends the connection. The first reason counts. Its caller may hold any lock.
func (c *conn) stop(reason error) {
	if c.ending.reason.CompareAndSwap(nil, &reason) {
		go c.interrupt()
	}
}

func (c *conn) interrupt() {
	time.AfterFunc(lingerFor, c.giveUp)
	_ = c.socket.SetReadDeadline(time.Now()) // fails only if the read has
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ending.interrupted = true
	for _, cancel := range c.ending.cancels.All {
		cancel(c.ended())
	}
	c.changed.Broadcast()
}

// untilEnd returns a context for one piece of work, which ends with the connection.
func (c *conn) untilEnd() (_ context.Context, done func()) {
	ctx, cancel := context.WithCancelCause(context.Background())
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ending.cancels.Set(ctx, cancel); c.ending.interrupted {
		cancel(c.ended())
	}
	return ctx, func() {
		cancel(nil)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.ending.cancels.Delete(ctx)
	}
}

// within is untilEnd with a time limit.
func (c *conn) within(limit time.Duration) (_ context.Context, done func()) {
	outer, release := c.untilEnd()
	ctx, cancel := context.WithTimeout(outer, limit)
	return ctx, func() { cancel(); release() }
}
