// Package mirror keeps a table of the store in memory, decoded, on each node.
package mirror

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Config says what to mirror. Its functions are called one at a time, in the order
// of the log, while the store waits. They must not block.
type Config[T any] struct {
	Table string
	// Decode makes the value of a key. It must copy what it keeps of the data. A key for
	// which it returns nil and no error is left out of the mirror.
	Decode func(key kv.Key, data []byte) (*T, error)
	// Log is told of a record that cannot be decoded. The value before it stays.
	Log *zap.Logger
	// Changed, if not nil, is told of each change once Get shows it. before is nil
	// for a new key, and after for one that is deleted.
	Changed func(key kv.Key, before, after *T)
}

// JSON is the Decode of a record in JSON. A record may quote what a device has
// sent, so broken UTF-8 and repeated names are allowed.
func JSON[T any](_ kv.Key, data []byte) (*T, error) {
	value := new(T)
	return value, json.Unmarshal(data, value, jsonopt.Lenient)
}

// Mirror is safe for concurrent use. Its values are shared, and must not be changed.
// The zero Mirror is empty until Follow.
//
// When a snapshot replaces the store, a key that is in both is never missing in between.
type Mirror[T any] struct {
	mu      sync.RWMutex
	values  map[kv.Key]*T
	version atomic.Uint64
}

// Follow fills the mirror, and keeps it current for as long as the store is open.
func (m *Mirror[T]) Follow(store kv.Store, c Config[T]) error {
	apply := func(change kv.Change) {
		var after *T
		if change.Value != nil {
			var err error
			if after, err = c.Decode(change.Key, change.Value); err != nil {
				c.Log.Error("cannot read a stored record", zap.String("table", c.Table),
					zap.String("owner", change.Key.Owner), zap.String("name", change.Key.Name), zap.Error(err))
				return
			}
		}
		before := m.swap(change.Key, after)
		if c.Changed != nil && before != after {
			c.Changed(change.Key, before, after)
		}
	}
	dropMissing := func() {
		for key := range m.All() {
			if data, _ := store.Get(key); data == nil { // the replay that follows brings back one that could not be read
				apply(kv.Change{Key: key})
			}
		}
	}
	return store.Watch(c.Table, kv.Watcher{Replay: true, Change: apply, Reset: dropMissing})
}

func (m *Mirror[T]) swap(key kv.Key, after *T) (before *T) {
	m.mu.Lock()
	defer m.mu.Unlock()
	before = m.values[key]
	switch {
	case after == nil:
		delete(m.values, key)
	case m.values == nil:
		m.values = map[kv.Key]*T{key: after}
	default:
		m.values[key] = after
	}
	m.version.Add(1)
	return before
}

// Get returns the value of a key, or nil.
func (m *Mirror[T]) Get(key kv.Key) *T {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.values[key]
}

// All returns a copy of the mirror.
func (m *Mirror[T]) All() map[kv.Key]*T {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return maps.Clone(m.values)
}

// Sorted returns the values in order of owner, and then of name.
func (m *Mirror[T]) Sorted() []*T {
	all := m.All()
	values := make([]*T, 0, len(all))
	for _, key := range slices.SortedFunc(maps.Keys(all), compareKeys) {
		values = append(values, all[key])
	}
	return values
}

func compareKeys(a, b kv.Key) int {
	return cmp.Or(strings.Compare(a.Owner, b.Owner), strings.Compare(a.Name, b.Name))
}

// Len returns the number of keys.
func (m *Mirror[T]) Len() int {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return len(m.values)
}

// Version grows with each change, so that what is derived from the mirror can tell
// when it is out of date.
func (m *Mirror[T]) Version() uint64 { return m.version.Load() }
