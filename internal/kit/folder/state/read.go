package state

import (
	"errors"

	"github.com/dgraph-io/badger/v4"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Get returns a value, or nil.
func (s *State) Get(key kv.Key) (value []byte, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	err = s.use(func() (err error) {
		value, err = get(s.writer.txn, encodeKey(key))
		return err
	})
	return value, s.afterRead(err)
}

// Visitor is shown keys until it returns false. It may keep the values, and read the state.
type Visitor = func(kv.Key, []byte) bool

// Scan visits in order the keys of one table and owner whose name starts with prefix.Name
// and, unless after is empty, sorts after it.
func (s *State) Scan(prefix kv.Key, after string, visit Visitor) error {
	from := prefix
	if after != "" {
		from.Name = max(from.Name, after+"\x00")
	}
	return s.view(func(txn *badger.Txn, _ summary) error { return each(txn, encodeKey(prefix), encodeKey(from), visit) })
}

// ScanTable is Scan over all owners in the partitions from low up to high.
func (s *State) ScanTable(table string, low, high int, visit Visitor) error {
	return s.view(func(txn *badger.Txn, _ summary) (err error) {
		for p := low; p < high && err == nil; p++ {
			err = each(txn, tablePrefix(p, table), nil, visit)
		}
		return err
	})
}

var errEnough = errors.New("the visitor has seen enough")

func each(txn *badger.Txn, prefix, from []byte, visit Visitor) error {
	return eachRecord(txn, prefix, from, func(r record) error {
		value, err := r.value(finder(txn))
		if err == nil && value != nil && !visit(parseKey(r.key), value) {
			return errEnough
		}
		return err
	})
}

// view reads the state as it is between two entries.
func (s *State) view(read func(*badger.Txn, summary) error) error {
	txn, now, release, err := s.snapshot()
	if err != nil {
		return err
	}
	defer release()
	if err := read(txn, now); !errors.Is(err, errEnough) {
		return s.afterRead(err)
	}
	return nil
}

// snapshot returns a transaction that has every applied entry. On a disk with no room for
// saving that is the open one, and the log waits until it is released.
func (s *State) snapshot() (_ *badger.Txn, _ summary, release func(), _ error) {
	if s.full() {
		if s.mu.RLock(); s.writer.dirty() && !s.closed && s.Err() == nil {
			return s.writer.txn, s.writer.summary, s.mu.RUnlock, nil
		}
		s.mu.RUnlock()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.save(); err != nil {
		return nil, summary{}, nil, err
	}
	txn := s.db.NewTransaction(false)
	s.readers.Add(1)
	return txn, s.writer.summary, func() { txn.Discard(); s.readers.Done() }, nil
}
