// Package index narrows a search to the rules or facts that might match.
//
// Both indexes rest on one property: if a pattern matches a document, the
// document's terms include the pattern's. Terms are hashes, so a collision
// costs a wasted match and never a missed one.
package index

import (
	"hash/maphash"
	"slices"

	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Term says that a key occurs somewhere, or that it holds some scalar.
type Term uint64

// holds marks the terms that name a scalar. They sort last, which puts the
// keys that many patterns share near the root of a Tree, and what tells the
// patterns apart at its leaves.
const holds Term = 1 << 63

// Sieve is a set of keys, with some others by chance. An event's terms need be
// made only for the keys that some pattern names.
type Sieve uint64

// keyBits are those of a Term that come from its key alone.
const keyBits Term = 63

// Under returns t marked as a term of a key.
func (t Term) Under(key Term) Term { return t&^keyBits | key&keyBits }

// With returns s with the keys of the terms.
func (s Sieve) With(terms []Term) Sieve {
	for _, t := range terms {
		s |= 1 << (t & keyBits)
	}
	return s
}

// Passes reports whether s may have the key of t.
func (s Sieve) Passes(t Term) bool { return s&(1<<(t&keyBits)) != 0 }

var seed = maphash.MakeSeed()

// Lexicon turns documents and patterns into sorted terms.
type Lexicon struct {
	// MaxLength is the length of the longest string that becomes a term.
	MaxLength int
}

// Document returns the terms of a fact or event, built in buffer.
func (l Lexicon) Document(buffer []Term, v value.Value) []Term { return l.Sifted(buffer, v, ^Sieve(0)) }

// Sifted is Document, but only for the keys that pass a sieve.
func (l Lexicon) Sifted(buffer []Term, v value.Value, keys Sieve) []Term {
	return sorted(l.document(buffer[:0], 0, &v, keys))
}

// maxParts is how much of a pattern is read. Any of its terms will do, and the
// rest would cost a level of a Tree each, and time in every search.
const maxParts = 128

// Pattern returns terms that a document needs to match the pattern under the
// bindings, built in buffer.
func (l Lexicon) Pattern(buffer []Term, p *match.Pattern, given match.Bindings) []Term {
	reader := patternReader{l, given, maxParts}
	return sorted(reader.read(buffer[:0], 0, p.Source(), false))
}

func sorted(terms []Term) []Term {
	slices.Sort(terms)
	return slices.Compact(terms)
}

func keyTerm(key string) Term { return Term(maphash.String(seed, key))&^holds | (keyBits + 1) }

// scalar appends the term for v under a key. The zero key is an unknown one.
func (l Lexicon) scalar(terms []Term, key Term, v value.Value) []Term {
	if key == 0 || v.Kind() == value.KindString && len(v.Text()) > l.MaxLength {
		return terms
	}
	return append(terms, (key*31^Term(maphash.Comparable(seed, v.Atom()))).Under(key)|holds)
}

func (l Lexicon) document(terms []Term, key Term, v *value.Value, keys Sieve) []Term {
	if v.Scalar() && keys.Passes(key) {
		return l.scalar(terms, key, *v)
	}
	members := v.Members()
	for i := range members {
		if v.Kind() == value.KindObject {
			if key = keyTerm(members[i].Key); keys.Passes(key) {
				terms = append(terms, key)
			}
		}
		terms = l.document(terms, key, &members[i].Value, keys)
	}
	return terms
}

type patternReader struct {
	Lexicon
	given match.Bindings
	left  int // parts
}

// read appends the terms of p, which has no variables if it is data.
func (r *patternReader) read(terms []Term, key Term, p value.Value, data bool) []Term {
	if !data && p.Kind() == value.KindString && match.IsVariable(p.Text()) {
		if p, data = r.given.Get(p.Text()); !data {
			return terms
		}
	}
	if p.Scalar() {
		return r.scalar(terms, key, p)
	}
	for _, m := range p.Members() {
		if r.left--; r.left < 0 {
			break
		}
		if p.Kind() == value.KindObject {
			key = 0
			if data || !match.IsVariable(m.Key) {
				key = keyTerm(m.Key)
			}
			optional := m.Value.Kind() == value.KindString && match.IsOptional(m.Value.Text())
			if key != 0 && !optional {
				terms = append(terms, key)
			}
		}
		terms = r.read(terms, key, m.Value, data)
	}
	return terms
}
