// Package kv is what the pieces of the kit know of the replicated store: keys,
// batches, watchers, and a small interface that a cluster.Node satisfies.
package kv

import (
	"context"
	"errors"
)

// Key names a value. All keys with one Owner are in one partition, whatever
// their Table. Table and Owner must not hold a NUL.
type Key struct{ Table, Owner, Name string }

// ErrConflict means that what a Batch expected did not hold, so none of it was applied.
var ErrConflict = errors.New("the store has changed since this write was prepared")

// Store is one node's copy of the store. It is safe for concurrent use.
type Store interface {
	// Get returns a value, or nil.
	Get(Key) ([]byte, error)
	// Scan visits in order the keys of one table and owner whose name starts with
	// prefix.Name and sorts after a name, until visit returns false.
	Scan(prefix Key, after string, visit func(Key, []byte) bool) error
	// Watch adds a watcher for as long as the store is open.
	Watch(table string, w Watcher) error
	// Commit queues a batch, or refuses it at once. done is called later, in the
	// order of the calls to Commit, from one goroutine that it must not block.
	Commit(b *Batch, done func(error)) error
	// Write commits a batch and waits for it.
	Write(ctx context.Context, b *Batch) error
}

// Change is a write that a Watcher is told of.
type Change struct {
	Key   Key
	Value []byte // nil if the key was deleted; not to be changed
	Was   int    // the length of the value before, if the watcher asked for Sizes

	former []byte // see Former
}

// Watcher follows a table. Its functions are called one at a time, in the
// order of the log, while the store waits. They may read the store and call
// Commit, but must not block.
type Watcher struct {
	Change func(Change)
	// Reset says that the state was replaced by a snapshot, and that what the
	// watcher knew is void.
	Reset func()
	// Replay has the table's contents sent as changes, at first and after Reset.
	Replay bool
	// Sizes asks for Change.Was.
	Sizes bool
}
