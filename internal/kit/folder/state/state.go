// Package state is what the entries of the log amount to: keys and values in Badger, each
// with a checksum, and the index of the last entry that they include.
//
// Entries are safe in the log, so the state needs no sync of its own. Only Badger's tables
// count. They are written whole and in order, so after a crash they hold the state of some
// earlier moment, and the log has the rest.
package state

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// ErrClosed is the answer of a state that has been closed.
var ErrClosed = errors.New("the node is stopping")

// Options are the surroundings of a state. Each may be left out.
type Options struct {
	Log *zap.Logger
	// Full reports whether the disk has no room. Reading then saves nothing, since a write
	// to one of Badger's mapped files would kill the process.
	Full func() bool
	// Failed is told once, when the state has become of no use. It must not block.
	Failed func(error)
}

// State is safe for concurrent use, but for one writer at a time.
type State struct {
	dir     string
	options Options
	db      *badger.DB
	failure atomic.Pointer[error]
	// compacted is set by Look.
	compacted atomic.Bool
	flushed   atomic.Uint64

	// readers counts the views, under which Badger must not be closed.
	readers sync.WaitGroup

	// looking is held by Look, and guards the next fields.
	looking  sync.Mutex
	seen     map[string]seenTable // by path
	inTables uint64               // the newest version of Badger's in them

	// mu guards the rest. It is held while Badger has part of an entry.
	mu     sync.RWMutex
	closed bool
	writer writer
	// expected has the values of keys that batches expect, chiefly the epochs.
	expected map[kv.Key][]byte
}

// Open opens a folder in which Inspect has found no damage, or makes one.
//
// It first deletes all but the tables and their list. Badger would take the part of a
// damaged .mem file for the whole, and does not start at all on an empty one.
func Open(dir string, options Options) (*State, error) {
	if options.Log == nil {
		options.Log = zap.NewNop()
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	files, err := os.ReadDir(dir)
	for _, file := range files {
		if name := file.Name(); filepath.Ext(name) != ".sst" && name != badger.ManifestFilename && file.Type().IsRegular() {
			err = errors.Join(err, os.Remove(filepath.Join(dir, name)))
		}
	}
	if err != nil {
		return nil, err
	}
	s := &State{dir: dir, options: options}
	if s.db, err = badger.Open(badgerOptions(dir, options.Log)); err != nil {
		return nil, err
	}
	s.writer = writer{db: s.db, txn: s.db.NewTransaction(true)}
	data, err := get(s.writer.txn, summaryKey)
	if err != nil {
		return nil, errors.Join(err, s.db.Close())
	}
	found := decodeSummary(data)
	s.writer.summary, s.writer.saved = found, found
	s.flushed.Store(found.applied)
	return s, nil
}

// Position returns the index of the last entry that the state has whole, and that of the
// last of which it has a part. They differ only until the latter is applied again.
func (s *State) Position() (applied, begun uint64) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.writer.summary.applied, s.writer.summary.begun
}

// use runs something on Badger, unless that is closed or has failed. The caller holds mu.
func (s *State) use(work func() error) error {
	if s.closed {
		return ErrClosed
	}
	if err := s.Err(); err != nil {
		return err
	}
	return work()
}

// Err returns why the state is of no more use, or nil.
func (s *State) Err() error {
	if err := s.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Fail makes every later call return an error, unless that is nil.
func (s *State) Fail(err error) { _ = s.fail(err) }

func (s *State) fail(err error) error {
	if err == nil || errors.Is(err, ErrClosed) {
		return err
	}
	failure := err
	if errors.Is(err, errBadData) {
		failure = kv.Damaged(s.dir, "%v", err)
	}
	if s.failure.CompareAndSwap(nil, &failure) && s.options.Failed != nil {
		s.options.Failed(failure)
	}
	return failure
}

// afterRead fails the state if a read has met damage. Other errors are the reader's own.
func (s *State) afterRead(err error) error {
	if errors.Is(err, errBadData) {
		return s.fail(err)
	}
	return err
}

func (s *State) full() bool { return s.options.Full != nil && s.options.Full() }

// save is for a caller that holds mu.
func (s *State) save() error {
	return s.fail(s.use(func() error {
		if err := s.writer.save(); err != nil {
			return fmt.Errorf("cannot save the state, which the log still has: %w", err)
		}
		return nil
	}))
}

// Flush puts the whole state into tables. All else waits for it.
//
// Badger makes a table when its memory is full, which a few keys that are written again
// and again would never bring about. Dropping a prefix is the one way to make it.
func (s *State) Flush() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	pretext := record{key: []byte{localPrefix, 'f'}, payload: []byte{0}}
	err := s.use(func() error {
		if err := s.writer.swap(record{}, pretext); err != nil {
			return err
		}
		if err := s.writer.save(); err != nil {
			return err
		}
		return s.db.DropPrefix(pretext.key)
	})
	if err == nil {
		s.flushed.Store(s.writer.saved.applied)
	}
	return s.fail(err)
}

// Close waits for the readers, and puts the state into tables if it can.
func (s *State) Close() (err error) {
	s.mu.Lock()
	if s.Err() == nil && !s.full() { // or else the next start replays the log
		err = s.save()
	}
	s.closed = true
	s.mu.Unlock()
	s.readers.Wait()
	s.writer.txn.Discard()
	if err = errors.Join(err, shield(s.db.Close)); err == nil {
		s.flushed.Store(s.writer.saved.applied)
	}
	return err
}
