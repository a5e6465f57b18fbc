package stream

import (
	"hash/maphash"
	"slices"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/index"
	"github.com/troupe-run/troupe/engine/internal/value"
)

var seed = maphash.MakeSeed()

// Holds returns the term of events whose field is a scalar. A value has the term
// of its text, so that a test through cast(x, String) is indexed too.
func Holds(field string, scalar value.Value) index.Term {
	level, hash := uint64(fieldLevel), maphash.Comparable(seed, [2]string{field, datum.Of(scalar).String()})
	if field == "id" {
		level = entityLevel
	}
	return term(level, hash).Under(keyOf(field))
}

func keyOf(field string) index.Term { return index.Term(maphash.String(seed, field)) }

// Terms sort by level, which puts what many rules share near the root of a tree,
// and what tells them apart at its leaves.
const (
	streamLevel = iota
	fieldLevel
	entityLevel
)

func term(level, hash uint64) index.Term { return index.Term(level<<62 | hash>>2) }

// Branch returns the terms of events on a stream, joined with others.
func Branch(stream string, terms ...index.Term) []index.Term {
	return finish(slices.Clone(terms), stream)
}

// finish adds the term of the stream, and sorts.
func finish(terms []index.Term, stream string) []index.Term {
	terms = append(terms, term(streamLevel, maphash.String(seed, stream)))
	slices.Sort(terms)
	return slices.Compact(terms)
}

// Terms returns those of an event for the fields that pass a sieve, built in buffer.
func (e Event) Terms(buffer []index.Term, fields index.Sieve) []index.Term {
	terms := buffer[:0]
	for _, m := range e.Data.Members() {
		if m.Value.Scalar() && fields.Passes(keyOf(m.Key)) {
			terms = append(terms, Holds(m.Key, m.Value))
		}
	}
	if e.Topic != "" && fields.Passes(keyOf("id")) {
		terms = append(terms, Holds("id", e.ID()))
	}
	return finish(terms, e.Stream)
}

// ID returns the id of the entity that an event is from. A message that names
// none is from its topic.
func (e Event) ID() value.Value {
	id, _ := e.Data.Get("id")
	if id.Kind() == value.KindNull && e.Topic != "" {
		return value.String(e.Topic)
	}
	return id
}
