package index

import (
	"slices"
	"strings"
)

// Document is what an Inverted index holds. Its id and terms never change.
type Document interface {
	ID() string
	Terms() []Term
}

// everything is the term that every document has. Lexicon never makes it.
const everything Term = 0

// Inverted finds the facts that a pattern might match.
//
// A term's documents are a slice in order of id rather than a set. Most terms
// have one document, for which a set is ten times the size, and the order
// makes results the same after a restart as before it.
//
// The zero Inverted is empty and ready to use.
type Inverted[D Document] struct {
	postings map[Term][]D
}

// Add adds a document whose id is new.
func (x *Inverted[D]) Add(d D) {
	if x.postings == nil {
		x.postings = make(map[Term][]D)
	}
	x.post(everything, d)
	for _, term := range d.Terms() {
		x.post(term, d)
	}
}

// Remove removes a document that was added.
func (x *Inverted[D]) Remove(d D) {
	x.unpost(everything, d)
	for _, term := range d.Terms() {
		x.unpost(term, d)
	}
}

// Estimate returns how many documents Append would look at.
func (x *Inverted[D]) Estimate(terms []Term) int { return len(x.rarest(terms)) }

// Append appends the documents that have all the terms, in order of id.
func (x *Inverted[D]) Append(found []D, terms []Term) []D {
	for _, d := range x.rarest(terms) {
		if includes(d.Terms(), terms) {
			found = append(found, d)
		}
	}
	return found
}

func (x *Inverted[D]) rarest(terms []Term) []D {
	rarest := x.postings[everything]
	for _, term := range slices.Backward(terms) {
		if len(rarest) <= 1 {
			break
		}
		if list := x.postings[term]; len(list) < len(rarest) {
			rarest = list
		}
	}
	return rarest
}

func includes(have, want []Term) bool {
	for _, term := range want {
		i, ok := slices.BinarySearch(have, term)
		if !ok {
			return false
		}
		have = have[i+1:]
	}
	return true
}

func (x *Inverted[D]) post(term Term, d D) {
	list := x.postings[term]
	x.postings[term] = slices.Insert(list, position(list, d), d)
}

func (x *Inverted[D]) unpost(term Term, d D) {
	list := x.postings[term]
	if len(list) == 1 {
		delete(x.postings, term)
		return
	}
	i := position(list, d)
	x.postings[term] = slices.Delete(list, i, i+1)
}

func position[D Document](list []D, d D) int {
	i, _ := slices.BinarySearchFunc(list, d.ID(), func(other D, id string) int { return strings.Compare(other.ID(), id) })
	return i
}
