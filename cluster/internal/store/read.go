package store

import (
	"errors"

	"github.com/dgraph-io/badger/v4"
)

// Watch adds a watcher for as long as the store is open.
func (s *Store) Watch(table string, w Watcher) error {
	s.machine.applying.Lock()
	defer s.machine.applying.Unlock()
	if s.machine.watchers[table] == nil {
		s.machine.watched = append(s.machine.watched, table)
	}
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
		return get(m.unsaved.txn, encodeKey(key))
	}
	txn := m.db.NewTransaction(false)
	defer txn.Discard()
	return get(txn, encodeKey(key))
}

// Scan visits in order the keys of one table and owner whose name starts with
// prefix.Name and, unless after is empty, sorts after it. It stops when visit
// returns false.
func (s *Store) Scan(prefix Key, after string, visit func(Key, []byte) bool) error {
	from := prefix
	if after != "" {
		from.Name = max(from.Name, after+"\x00")
	}
	return s.machine.view(func(txn *badger.Txn) error { return each(txn, encodeKey(prefix), encodeKey(from), visitor(visit)) })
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
