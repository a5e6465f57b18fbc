package behaviour

import (
	"maps"
	"slices"
	"sync"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
)

// mirror is this node's copy of one of Address's tables, by name. It is safe for
// concurrent use, and its values are immutable.
type mirror[T any] struct {
	table string

	mu     sync.RWMutex
	values map[string]*T
}

// follow fills the mirror. changed, which may be nil, must not block.
func (m *mirror[T]) follow(node *cluster.Node, table string, log *zap.Logger, changed func(name string, gone bool)) error {
	m.table, m.values = table, make(map[string]*T)
	return node.Watch(table, cluster.Watcher{
		Replay: true,
		Reset: func() {
			m.mu.Lock()
			defer m.mu.Unlock()
			clear(m.values)
		},
		Change: func(c cluster.Change) {
			value := new(T)
			if c.Value != nil {
				if err := json.Unmarshal(c.Value, value, lenient); err != nil {
					log.Error("cannot read a record of behaviours", zap.String("table", table), zap.String("name", c.Key.Name), zap.Error(err))
					return
				}
			}
			m.mu.Lock()
			if m.values[c.Key.Name] = value; c.Value == nil {
				delete(m.values, c.Key.Name)
			}
			m.mu.Unlock()
			if changed != nil {
				changed(c.Key.Name, c.Value == nil)
			}
		},
	})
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
