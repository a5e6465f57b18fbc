// Package once makes a request take effect once, and be answered only when its
// effect is durable.
//
// The answer to a request is stored under the request's id, in the same batch as its
// effects, so a repeat finds either both or neither. An actor goes on to its next
// request while that batch is on its way to the disk. Its [Ledger] covers the gap: it
// holds answers back until the writes before them are durable, and remembers those
// that the store does not show yet.
package once

import (
	"cmp"
	"sync"
	"time"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Ledger is the writes of one actor that are under way. It is shared by the actor and
// the store's goroutine, and is safe for concurrent use. The zero Ledger is ready.
type Ledger struct {
	mu sync.Mutex
	// writes are oldest first. Each has its own callback, then those of its followers.
	writes [][]func(error)
	// answers are those that one of the writes stores.
	answers map[kv.Key][]byte
	// failed is why a write was lost. Its owner has been replaced then, so all that
	// comes after it is reported as lost too.
	failed error
}

// Answer is what a repeat of a request gets, and where and until when that is stored.
type Answer struct {
	Key   kv.Key
	Value []byte
	Until time.Time
}

// Commit writes a batch, and with it the answers to the requests that it is the effect
// of. If the store refuses it at once, Commit returns why and the ledger is as it was.
// Otherwise then is called later, from the store's goroutine, which it must not block.
func (l *Ledger) Commit(store kv.Store, b *kv.Batch, then func(error), answers ...Answer) error {
	for _, a := range answers {
		b.PutUntil(a.Key, a.Value, a.Until)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := store.Commit(b, l.ended); err != nil {
		return err
	}
	if len(answers) == 0 {
		l.writes = append(l.writes, []func(error){then})
		return nil
	}
	if l.answers == nil {
		l.answers = make(map[kv.Key][]byte)
	}
	for _, a := range answers {
		l.answers[a.Key] = a.Value
	}
	l.writes = append(l.writes, []func(error){func(error) { l.forget(answers) }, then})
	return nil
}

func (l *Ledger) forget(answers []Answer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, a := range answers {
		delete(l.answers, a.Key)
	}
	if len(l.answers) == 0 {
		l.answers = nil // an idle actor keeps no map
	}
}

// Follow calls then once all the writes so far have ended, which may be at once. Even
// a request that only read must wait, because it may have seen what a crash takes back.
func (l *Ledger) Follow(then func(error)) {
	l.mu.Lock()
	if n := len(l.writes); n > 0 {
		l.writes[n-1] = append(l.writes[n-1], then)
		l.mu.Unlock()
		return
	}
	err := l.failed
	l.mu.Unlock()
	then(err)
}

// ended keeps the oldest write listed until its last follower has been called, so
// that no later one overtakes them.
func (l *Ledger) ended(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.failed = cmp.Or(l.failed, err)
	for err = l.failed; len(l.writes[0]) > 0; {
		callbacks := l.writes[0]
		l.writes[0] = nil
		l.mu.Unlock()
		for _, then := range callbacks {
			then(err)
		}
		l.mu.Lock()
	}
	if l.writes = l.writes[1:]; len(l.writes) == 0 {
		l.writes = nil
	}
}

// Recall returns the answer under a key, or nil. It may not be durable yet, so it
// must leave by way of Follow.
func (l *Ledger) Recall(store kv.Store, key kv.Key) ([]byte, error) {
	l.mu.Lock()
	answer := l.answers[key]
	l.mu.Unlock()
	if answer != nil {
		return answer, nil
	}
	return store.Get(key) // second, because the ledger forgets only what the store has
}
