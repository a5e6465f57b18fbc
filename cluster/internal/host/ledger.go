package host

import (
	"sync"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/store"
)

// ledger holds an actor's answers, in order, until the writes before them are
// durable. Even a turn that only read must wait, because it may have seen what
// a crash would take back. It is shared by the actor and the store's committer.
type ledger struct {
	mu     sync.Mutex
	writes []*write // in flight, oldest first
	// unsaved has the responses whose record is in one of those writes.
	unsaved map[string]envelope.Response
	// failed is why a write was lost. The epoch is over then, and every later
	// write fails too.
	failed error
}

type write struct {
	finishes []func(error) // its own turn's, then those of the turns that followed
}

// follow calls finish once all writes so far have ended.
func (l *ledger) follow(finish func(error)) {
	l.mu.Lock()
	if n := len(l.writes); n > 0 {
		l.writes[n-1].finishes = append(l.writes[n-1].finishes, finish)
		l.mu.Unlock()
		return
	}
	err := l.failed
	l.mu.Unlock()
	finish(err)
}

// commit calls finish when the batch has ended, unless it is refused at once.
func (l *ledger) commit(s *store.Store, b *store.Batch, finish func(error)) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	err := s.Commit(b, l.ended)
	if err == nil {
		l.writes = append(l.writes, &write{[]func(error){finish}})
	}
	return err
}

// ended keeps the oldest write listed until its last follower has finished, so
// that no later turn overtakes them.
func (l *ledger) ended(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.failed == nil {
		l.failed = err
	}
	w, err := l.writes[0], l.failed
	for len(w.finishes) > 0 {
		finishes := w.finishes
		w.finishes = nil
		l.mu.Unlock()
		for _, finish := range finishes {
			finish(err)
		}
		l.mu.Lock()
	}
	l.writes[0] = nil
	if l.writes = l.writes[1:]; len(l.writes) == 0 {
		l.writes = nil
	}
}

func (l *ledger) settled() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.writes) == 0
}

// forget drops the responses of writes that were refused. The ledger is settled.
func (l *ledger) forget() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unsaved = nil
}

func (l *ledger) recall(id string) (envelope.Response, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	r, ok := l.unsaved[id]
	return r, ok
}

// keep notes a response, and returns the function that drops it again.
func (l *ledger) keep(id string, r envelope.Response) (saved func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.unsaved == nil {
		l.unsaved = make(map[string]envelope.Response)
	}
	l.unsaved[id] = r
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if delete(l.unsaved, id); len(l.unsaved) == 0 {
			l.unsaved = nil
		}
	}
}
