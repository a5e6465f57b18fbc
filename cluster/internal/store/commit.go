package store

import (
	"context"
	"errors"
	"sync"

	"github.com/troupe-run/troupe/internal/kit/folder/state"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Why a batch is refused. In each case none of it was or will be applied.
var (
	ErrConflict = kv.ErrConflict
	ErrTooLarge = errors.New("the write is larger than 48 MiB, or a name in it longer than 60 KiB")
	ErrBusy     = errors.New("too many writes are waiting for the disk")
	ErrFull     = errors.New("the disk of the data folder is full; free some space, and writes resume by themselves")
)

// ErrClosed means that the node stopped before the outcome of a write was known.
var ErrClosed = state.ErrClosed

const (
	maxGroup = 512 << 10 // batches are added to an entry until it is this large
	maxQueue = 64 << 20
)

// queue holds the batches that wait for the entry in flight.
type queue struct {
	mu      sync.Mutex
	waiting []pending
	bytes   int
	closed  bool
	wake    chan struct{}
}

type pending struct {
	ops  []byte
	done func(error)
}

// Commit queues a batch, or refuses it at once. If it returns nil, done is
// called once the batch is on a majority of disks, is applied on this node, and
// has been seen by its watchers; or with ErrConflict or ErrClosed.
//
// Batches are applied in the order of their calls to Commit, and done is called
// in that order, from one goroutine, which it must not block. An empty batch
// only waits its turn.
//
// Without a majority a batch waits for as long as it takes. Giving up would
// leave its outcome unknown, and with that the state of whoever wrote it.
func (s *Store) Commit(b *Batch, done func(error)) error {
	q, room := &s.queue, s.disk.room.Load()
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.closed:
		return ErrClosed
	case len(kv.Encoded(b)) > state.MaxBatch, kv.LongestKey(b) > state.MaxKey:
		return ErrTooLarge
	case kv.Grows(b) && room == roomLittle, !b.Empty() && room == roomNone:
		return ErrFull
	case q.bytes > maxQueue:
		return ErrBusy
	}
	q.waiting = append(q.waiting, pending{kv.Encoded(b), done})
	q.bytes += pendingCost + len(kv.Encoded(b))
	select {
	case q.wake <- struct{}{}:
	default:
	}
	return nil
}

// pendingCost stands for the memory that hangs on a batch's done.
const pendingCost = 256

// Write commits a batch and waits for it. If ctx ends first, the batch may
// still be applied.
func (s *Store) Write(ctx context.Context, b *Batch) error {
	outcome := make(chan error, 1)
	if err := s.Commit(b, func(err error) { outcome <- err }); err != nil {
		return err
	}
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (q *queue) take(closing bool) []pending {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = closing
	n, size := 0, 0
	for ; n < len(q.waiting) && (size < maxGroup && len(q.waiting[n].ops) <= state.MaxBatch-size || closing); n++ {
		size += len(q.waiting[n].ops)
	}
	group := q.waiting[:n:n]
	if q.waiting = q.waiting[n:]; len(q.waiting) == 0 {
		q.waiting = nil
	}
	q.bytes -= size + n*pendingCost
	return group
}
