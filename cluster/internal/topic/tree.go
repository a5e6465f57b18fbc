package topic

import (
	"strings"

	"github.com/troupe-run/troupe/internal/kit/small"
)

// Tree finds the values whose filter matches a topic. The zero Tree is empty
// and ready to use. It is not safe for concurrent use.
type Tree[T comparable] struct {
	levels small.Map[string, *Tree[T]]
	values small.Map[T, struct{}]
}

// Add files v under a filter.
func (t *Tree[T]) Add(filter string, v T) {
	for level := range strings.SplitSeq(filter, "/") {
		if t.levels.Get(level) == nil {
			t.levels.Set(level, new(Tree[T]))
		}
		t = t.levels.Get(level)
	}
	t.values.Set(v, struct{}{})
}

// Remove undoes Add.
func (t *Tree[T]) Remove(filter string, v T) {
	level, rest, more := strings.Cut(filter, "/")
	child := t.levels.Get(level)
	if child == nil {
		return
	}
	if more {
		child.Remove(rest, v)
	} else {
		child.values.Delete(v)
	}
	if child.values.Len() == 0 && child.levels.Len() == 0 {
		t.levels.Delete(level)
	}
}

// Append appends the values whose filter matches the topic. As MQTT has it, a
// filter that starts with a wildcard matches no topic that starts with "$".
func (t *Tree[T]) Append(found []T, topic string) []T {
	return t.descend(found, topic, !strings.HasPrefix(topic, "$"))
}

func (t *Tree[T]) descend(found []T, topic string, wild bool) []T {
	level, rest, more := strings.Cut(topic, "/")
	children := [2]*Tree[T]{t.levels.Get(level)}
	if wild {
		children[1] = t.levels.Get("+")
		found = t.levels.Get("#").own(found)
	}
	for _, child := range children {
		switch {
		case child == nil:
		case more:
			found = child.descend(found, rest, true)
		default:
			found = child.levels.Get("#").own(child.own(found))
		}
	}
	return found
}

func (t *Tree[T]) own(found []T) []T {
	if t != nil {
		for v := range t.values.All {
			found = append(found, v)
		}
	}
	return found
}
