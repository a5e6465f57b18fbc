package runner

import (
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/once"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// writes keeps the commits of an actor in order, each with what waits for it.
//
// A commit that the store has no room for is tried again and not failed: the
// instance has gone on as if it were done, and cannot be told otherwise.
type writes struct {
	ledger once.Ledger
	// held are not with the store yet, oldest first, because it has refused the first.
	held    []*write
	refusal error
	// unfinished counts the writes whose then has not been called, and bytes what they hold.
	unfinished, bytes int
}

// write is one commit, and the message that it has ended.
type write struct {
	batch *cluster.Batch
	then  func(error)
	// submitted says that the ledger has it. err is set by the store's goroutine.
	submitted bool
	err       error
}

// storeRetry is the pause before a write that can wait is tried again.
var storeRetry = retry.Policy{First: 20 * time.Millisecond, Max: 200 * time.Millisecond}

// write calls then, in a later turn, once a batch and all before it are durable. The
// batch may be nil. If it is lost, the claim is over.
func (a *actor) write(b *cluster.Batch, then func(error)) *write {
	w := &write{then: then}
	if b != nil && !b.Empty() {
		a.record.Fence().Guard(b)
		w.batch = b
	}
	a.writes.unfinished++
	if len(a.writes.held) > 0 || !a.submit(w) {
		a.writes.held = append(a.writes.held, w)
	}
	return w
}

func (a *actor) submit(w *write) bool {
	ended := func(err error) {
		w.err = err
		a.self.Tell(w)
	}
	if w.batch == nil {
		a.writes.ledger.Follow(ended)
	} else if a.writes.refusal = a.writes.ledger.Commit(a.Node, w.batch, ended); a.writes.refusal != nil {
		return false
	}
	w.batch, w.submitted = nil, true
	return true
}

func (a *actor) written(w *write) {
	a.writes.unfinished--
	w.then(w.err)
}

func (a *actor) submitHeld() {
	for len(a.writes.held) > 0 && a.submit(a.writes.held[0]) {
		a.writes.held = a.writes.held[1:]
	}
}

// failHeld gives up on what the store still has no room for.
func (a *actor) failHeld() {
	held := a.writes.held
	a.writes.held = nil
	for _, w := range held {
		w.err = a.writes.refusal
		a.written(w)
	}
}
