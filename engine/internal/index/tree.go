package index

import "slices"

// Tree finds the patterns that an event might match. Each pattern is a branch
// of its terms, in order, laid over the branches of the others. A search
// follows only the edges whose term the event has, so it never meets a pattern
// that asks for another device or another key.
//
// The zero Tree is empty and ready to use.
type Tree[T comparable] struct {
	// Most nodes have one edge or none, and so need no map.
	term  Term
	child *Tree[T] // what term leads to, or nil
	more  map[Term]*Tree[T]
	items []T
}

func (t *Tree[T]) follow(term Term) *Tree[T] {
	if t.child != nil && t.term == term {
		return t.child
	}
	return t.more[term]
}

// Add files item under a pattern's terms.
func (t *Tree[T]) Add(terms []Term, item T) {
	for _, term := range terms {
		next := t.follow(term)
		if next == nil {
			switch next = new(Tree[T]); {
			case t.child == nil:
				t.term, t.child = term, next
			case t.more == nil:
				t.more = map[Term]*Tree[T]{term: next}
			default:
				t.more[term] = next
			}
		}
		t = next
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
	next := t.follow(terms[0])
	if next == nil {
		return
	}
	switch next.Remove(terms[1:], item); {
	case !next.Empty():
	case next == t.child:
		t.child = nil
	default:
		delete(t.more, terms[0])
	}
}

// Empty reports whether t holds neither items nor branches.
func (t *Tree[T]) Empty() bool { return len(t.items) == 0 && t.child == nil && len(t.more) == 0 }

// Append appends the items whose terms are all among an event's.
func (t *Tree[T]) Append(found []T, terms []Term) []T {
	found = append(found, t.items...)
	if t.child != nil {
		found = t.child.appendIf(found, t.term, terms)
	}
	// Starting to range over a map costs about as much as this many lookups.
	const rangeCost = 8
	switch {
	case len(t.more) == 0:
	case len(t.more)+rangeCost < len(terms):
		for term, child := range t.more {
			found = child.appendIf(found, term, terms)
		}
	default:
		for i, term := range terms {
			if child := t.more[term]; child != nil {
				found = child.Append(found, terms[i+1:])
			}
		}
	}
	return found
}

// appendIf is Append if the term that leads to t is among the terms.
func (t *Tree[T]) appendIf(found []T, term Term, terms []Term) []T {
	if i, ok := slices.BinarySearch(terms, term); ok {
		return t.Append(found, terms[i+1:])
	}
	return found
}
