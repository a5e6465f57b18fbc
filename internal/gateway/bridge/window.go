package bridge

import (
	"context"

	"golang.org/x/sync/semaphore"
)

// A direction may have this many messages, and bytes of them, under way.
const (
	windowMessages = 256
	windowBytes    = 8 << 20
)

// window is the messages of one direction that are under way. One goroutine
// starts them, and another sees them to their end, in order.
type window[T any] struct {
	room  *semaphore.Weighted
	slots chan slot[T]
}

type slot[T any] struct {
	item   T
	weight int64
}

func newWindow[T any]() window[T] {
	return window[T]{semaphore.NewWeighted(windowBytes), make(chan slot[T], windowMessages)}
}

// start waits for room, and then calls begin. A message that is larger than the
// window has it to itself.
func (w window[T]) start(ctx context.Context, size int64, begin func() (T, error)) error {
	weight := min(max(size, windowBytes/windowMessages), windowBytes)
	if err := w.room.Acquire(ctx, weight); err != nil {
		return err
	}
	item, err := begin()
	if err != nil {
		w.room.Release(weight)
		return err
	}
	w.slots <- slot[T]{item, weight}
	return nil
}

// finish calls end for each message, until that fails, or ctx has ended and no
// message is left.
func (w window[T]) finish(ctx context.Context, end func(T) error) error {
	for ctx.Err() == nil || len(w.slots) > 0 {
		select {
		case s := <-w.slots:
			if err := end(s.item); err != nil {
				return err
			}
			w.room.Release(s.weight)
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// drain waits until nothing is under way, and reports whether that came about.
func (w window[T]) drain(ctx context.Context) bool {
	if w.room.Acquire(ctx, windowBytes) != nil {
		return false
	}
	w.room.Release(windowBytes)
	return true
}
