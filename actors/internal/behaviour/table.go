package behaviour

import (
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/mirror"
)

// table is this node's mirror of one of Address's tables, whose keys differ only in their name.
type table[T any] struct {
	mirror.Mirror[T]
	name string
}

// follow fills the table. changed may be nil, and must not block.
func (t *table[T]) follow(node *cluster.Node, name string, log *zap.Logger, changed func(key cluster.Key, before, after *T)) error {
	t.name = name
	return t.Follow(node, mirror.Config[T]{Table: name, Decode: mirror.JSON[T], Log: log, Changed: changed})
}

func (t *table[T]) get(name string) *T { return t.Get(keyOf(t.name, name)) }

// copyOf returns a value to edit, which is blank if there is none.
func (t *table[T]) copyOf(name string) (value T) {
	if stored := t.get(name); stored != nil {
		value = *stored
	}
	return value
}

func (t *table[T]) put(b *cluster.Batch, name string, value T) {
	b.Put(keyOf(t.name, name), encode(value))
}

func (t *table[T]) remove(b *cluster.Batch, name string) { b.Delete(keyOf(t.name, name)) }
