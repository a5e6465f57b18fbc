package behaviour

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
)

// mirror is this node's copy of one of Address's tables, by name. It is safe for
// concurrent use, and its values are immutable.
type mirror[T any] struct {
	table string
	// edits counts its changes, so that what is derived from it can tell when it is out of date.
	edits atomic.Uint64

	mu     sync.RWMutex
	values map[string]*T
}

// follow fills the mirror. removed, which may be nil, is told of each deletion, and must not block.
func (m *mirror[T]) follow(node *cluster.Node, table string, log *zap.Logger, removed func(name string)) error {
	m.table = table
	m.reset()
	return node.Watch(table, cluster.Watcher{Replay: true, Reset: m.reset, Change: func(c cluster.Change) {
		if c.Value == nil {
			if m.set(c.Key.Name, nil); removed != nil {
				removed(c.Key.Name)
			}
			return
		}
		value := new(T)
		if err := json.Unmarshal(c.Value, value, lenient); err != nil {
			log.Error("cannot read a record of behaviours", zap.String("table", table), zap.String("name", c.Key.Name), zap.Error(err))
			return
		}
		m.set(c.Key.Name, value)
	}})
}

func (m *mirror[T]) reset() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.values = make(map[string]*T)
	m.edits.Add(1)
}

// set deletes a name if the value is nil.
func (m *mirror[T]) set(name string, value *T) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.values[name] = value; value == nil {
		delete(m.values, name)
	}
	m.edits.Add(1)
}

func (m *mirror[T]) get(name string) *T {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.values[name]
}

// copyOf returns a value to edit, which is blank if there is none.
func (m *mirror[T]) copyOf(name string) (value T) {
	if stored := m.get(name); stored != nil {
		value = *stored
	}
	return value
}

func (m *mirror[T]) size() int {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return len(m.values)
}

// all returns the values in order of name.
func (m *mirror[T]) all() []*T {
	m.mu.RLock()
	defer m.mu.RUnlock()
	values := make([]*T, 0, len(m.values))
	for _, name := range slices.Sorted(maps.Keys(m.values)) {
		values = append(values, m.values[name])
	}
	return values
}

func (m *mirror[T]) put(b *cluster.Batch, name string, value T) {
	b.Put(keyOf(m.table, name), encode(value))
}

func (m *mirror[T]) remove(b *cluster.Batch, name string) { b.Delete(keyOf(m.table, name)) }
