package topic

import "strings"

// Tree finds the values whose filter matches a topic. The zero Tree is empty
// and ready to use. It is not safe for concurrent use.
type Tree[T comparable] struct {
	levels map[string]*Tree[T]
	values map[T]struct{}
}

// Add files v under a filter.
func (t *Tree[T]) Add(filter string, v T) {
	for level := range strings.SplitSeq(filter, "/") {
		if t.levels == nil {
			t.levels = make(map[string]*Tree[T])
		}
		if t.levels[level] == nil {
			t.levels[level] = new(Tree[T])
		}
		t = t.levels[level]
	}
	if t.values == nil {
		t.values = make(map[T]struct{})
	}
	t.values[v] = struct{}{}
}

// Remove undoes Add.
func (t *Tree[T]) Remove(filter string, v T) {
	level, rest, more := strings.Cut(filter, "/")
	child := t.levels[level]
	if child == nil {
		return
	}
	if more {
		child.Remove(rest, v)
	} else {
		delete(child.values, v)
	}
	if len(child.values) == 0 && len(child.levels) == 0 {
		delete(t.levels, level)
	}
}

// Append appends the values whose filter matches the topic. As MQTT has it, a
// filter that starts with a wildcard matches no topic that starts with "$".
func (t *Tree[T]) Append(found []T, topic string) []T {
	return t.descend(found, topic, !strings.HasPrefix(topic, "$"))
}

func (t *Tree[T]) descend(found []T, topic string, wild bool) []T {
	level, rest, more := strings.Cut(topic, "/")
	children := [2]*Tree[T]{t.levels[level]}
	if wild {
		children[1] = t.levels["+"]
		found = t.levels["#"].own(found)
	}
	for _, child := range children {
		switch {
		case child == nil:
		case more:
			found = child.descend(found, rest, true)
		default:
			found = child.levels["#"].own(child.own(found))
		}
	}
	return found
}

func (t *Tree[T]) own(found []T) []T {
	if t != nil {
		for v := range t.values {
			found = append(found, v)
		}
	}
	return found
}
