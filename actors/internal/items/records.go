package items

import (
	"cmp"
	"strconv"
	"sync"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// records is the service's part of the store, as the service's next turn must see it, which is with the
// writes that are still on their way to the disk.
type records struct {
	node *cluster.Node
	// unsaved has a *[]byte for each such key, to nil if it is being deleted.
	unsaved sync.Map
}

func (s *records) read(key cluster.Key) ([]byte, error) {
	if entry, ok := s.unsaved.Load(key); ok {
		value, _ := entry.(*[]byte)
		return *value, nil
	}
	value, err := s.node.Get(key)
	return value, unreadable(err)
}

// write deletes the key if the value is nil.
func (s *records) write(t *cluster.Turn, key cluster.Key, value []byte) {
	if value == nil {
		t.Batch.Delete(key)
	} else {
		t.Batch.Put(key, value)
	}
	s.unsaved.Store(key, &value)
	t.After(func() { s.unsaved.CompareAndDelete(key, &value) })
}

// scan is for when the service opens, and nothing is unsaved.
func (s *records) scan(table string, visit func(cluster.Key, []byte) error) error {
	var failed error
	err := s.node.Scan(key(table, ""), "", func(key cluster.Key, value []byte) bool {
		failed = visit(key, value)
		return failed == nil
	})
	return cmp.Or(err, failed)
}

// unreadable keeps a fault of the store from being taken for one of the input.
func unreadable(err error) error {
	if err == nil {
		return nil
	}
	return cluster.Failf(cluster.StatusUnavailable, "the items cannot be read: %w", err)
}

// encode is for records of plain data, and of JSON that has been checked.
func encode[T any](record T) []byte {
	data, _ := json.Marshal(record, jsonopt.Lenient)
	return data
}

// The names in counterTable.
const (
	newsCounter    = "news"
	emittedCounter = "told"
	fenceCounter   = "fence"
)

func readCounter(node *cluster.Node, name string) (uint64, error) {
	digits, err := node.Get(key(counterTable, name))
	if digits == nil {
		return 0, err
	}
	return strconv.ParseUint(string(digits), 10, 64)
}

func writeCounter(t *cluster.Turn, name string, n uint64) {
	t.Batch.Put(key(counterTable, name), strconv.AppendUint(nil, n, 10))
}
