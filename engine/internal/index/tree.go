package index

import "slices"

// Tree finds the patterns that an event might match. Each pattern is a branch
// of its terms, in order, laid over the branches of the others. A search
// follows only the edges whose term the event has, so it never meets a pattern
// that asks for another device or another key.
//
// The zero Tree is empty and ready to use.
type Tree[T comparable] struct {
	edges map[Term]*Tree[T]
	items []T
}

// Add files item under a pattern's terms.
func (t *Tree[T]) Add(terms []Term, item T) {
	for _, term := range terms {
		if t.edges == nil {
			t.edges = make(map[Term]*Tree[T])
		}
		if t.edges[term] == nil {
			t.edges[term] = new(Tree[T])
		}
		t = t.edges[term]
	}
	t.items = append(t.items, item)
}

// Remove undoes Add, and prunes the branch as far as nothing else uses it.
func (t *Tree[T]) Remove(terms []Term, item T) {
	if len(terms) == 0 {
		if i, last := slices.Index(t.items, item), len(t.items)-1; i >= 0 {
			t.items[i] = t.items[last]
			t.items = slices.Delete(t.items, last, last+1)
		}
		return
	}
	if child := t.edges[terms[0]]; child != nil {
		if child.Remove(terms[1:], item); child.Empty() {
			delete(t.edges, terms[0])
		}
	}
}

// Empty reports whether t holds neither items nor branches.
func (t *Tree[T]) Empty() bool { return len(t.items) == 0 && len(t.edges) == 0 }

// Append appends the items whose terms are all among an event's.
func (t *Tree[T]) Append(found []T, terms []Term) []T {
	found = append(found, t.items...)
	// Starting to range over a map costs about as much as this many lookups.
	const rangeCost = 8
	if len(t.edges) == 0 {
		return found
	}
	if len(t.edges)+rangeCost < len(terms) {
		for term, child := range t.edges {
			if i, ok := slices.BinarySearch(terms, term); ok {
				found = child.Append(found, terms[i+1:])
			}
		}
		return found
	}
	for i, term := range terms {
		if child := t.edges[term]; child != nil {
			found = child.Append(found, terms[i+1:])
		}
	}
	return found
}
