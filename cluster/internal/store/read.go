package store

import (
	"errors"
	"sync"

	"github.com/dgraph-io/badger/v4"
)

// Change is a write that a Watcher is told of.
type Change struct {
	Key   Key
	Value []byte // nil if the key was deleted; not to be changed
	Was   int    // the length of the value before, if the watcher asked for Sizes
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
	// Sizes fills in Change.Was, at the cost of a read for each write.
	Sizes bool
}

// Watch adds a watcher for as long as the store is open.
func (s *Store) Watch(table string, w Watcher) error {
	s.machine.applying.Lock()
	defer s.machine.applying.Unlock()
	s.machine.watchers[table] = append(s.machine.watchers[table], w)
	return s.machine.replay(table, w)
}

func (m *machine) replay(table string, w Watcher) error {
	if !w.Replay {
		return nil
	}
	return m.scanTable(table, 0, Partitions, func(key Key, value []byte) bool {
		w.Change(Change{Key: key, Value: value})
		return true
	})
}

// view reads the state between two entries.
func (m *machine) view(read func(*badger.Txn) error) error {
	m.open.RLock()
	defer m.open.RUnlock()
	if m.db.IsClosed() {
		return ErrClosed
	}
	txn, release := m.snapshot()
	defer release()
	if err := read(txn); !errors.Is(err, errEnough) {
		return err
	}
	return nil
}

// snapshot returns a transaction that has every applied entry. On a disk with no
// room for saving that is the open one, and the log waits until it is released.
func (m *machine) snapshot() (txn *badger.Txn, release func()) {
	if m.disk.measure() == roomNone {
		if m.mu.RLock(); m.unsaved != nil {
			return m.unsaved.txn, m.mu.RUnlock
		}
		m.mu.RUnlock()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.save()
	txn = m.db.NewTransaction(false)
	return txn, txn.Discard
}

var errEnough = errors.New("the visitor has seen enough")

// Get returns this node's copy of a value, or nil.
func (s *Store) Get(key Key) ([]byte, error) {
	m := s.machine
	m.mu.RLock()
	defer m.mu.RUnlock()
	switch {
	case m.db.IsClosed():
		return nil, ErrClosed
	case m.unsaved != nil:
		return get(m.unsaved.txn, key.bytes())
	}
	txn := m.db.NewTransaction(false)
	defer txn.Discard()
	return get(txn, key.bytes())
}

// Scan visits in order the keys of one table and owner whose name starts with
// prefix.Name and, unless after is empty, sorts after it. It stops when visit
// returns false.
func (s *Store) Scan(prefix Key, after string, visit func(Key, []byte) bool) error {
	from := prefix
	if after != "" {
		from.Name = max(from.Name, after+"\x00")
	}
	return s.machine.view(func(txn *badger.Txn) error { return each(txn, prefix.bytes(), from.bytes(), visitor(visit)) })
}

// ScanTable is Scan over all owners in the partitions from low up to high.
func (s *Store) ScanTable(table string, low, high int, visit func(Key, []byte) bool) error {
	return s.machine.scanTable(table, low, high, visit)
}

func (m *machine) scanTable(table string, low, high int, visit func(Key, []byte) bool) error {
	return m.view(func(txn *badger.Txn) (err error) {
		for p := low; p < high && err == nil; p++ {
			err = each(txn, tablePrefix(p, table), nil, visitor(visit))
		}
		return err
	})
}

func visitor(visit func(Key, []byte) bool) func(*badger.Item) error {
	return func(item *badger.Item) error {
		value, err := item.ValueCopy(nil)
		if err == nil && !visit(parseKey(item.Key()), value) {
			return errEnough
		}
		return err
	}
}

// Tally counts what each owner has in a table. It is safe for concurrent use.
type Tally struct {
	mu     sync.Mutex
	owners map[string]amount
}

type amount struct{ keys, bytes int }

// Tally starts counting a table.
func (s *Store) Tally(table string) (*Tally, error) {
	t := &Tally{owners: make(map[string]amount)}
	return t, s.Watch(table, Watcher{Replay: true, Sizes: true, Change: t.count, Reset: func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		clear(t.owners)
	}})
}

func (t *Tally) count(c Change) {
	t.mu.Lock()
	defer t.mu.Unlock()
	a := t.owners[c.Key.Owner]
	a.keys += min(len(c.Value), 1) - min(c.Was, 1)
	a.bytes += len(c.Value) - c.Was
	if t.owners[c.Key.Owner] = a; a.keys == 0 {
		delete(t.owners, c.Key.Owner)
	}
}

// Of returns the number of an owner's keys, and the bytes of their values.
func (t *Tally) Of(owner string) (keys, bytes int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.owners[owner].keys, t.owners[owner].bytes
}

// Total returns the number of keys of all owners.
func (t *Tally) Total() (keys int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, a := range t.owners {
		keys += a.keys
	}
	return keys
}
