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
	return index.Term(maphash.Comparable(seed, [2]string{field, datum.Of(scalar).String()})) | 1<<63
}

// Branch returns the terms of events on a stream, joined with others.
func Branch(stream string, terms ...index.Term) []index.Term {
	return finish(slices.Clone(terms), stream)
}

// finish adds the term of the stream, which sorts first.
func finish(terms []index.Term, stream string) []index.Term {
	terms = append(terms, index.Term(maphash.String(seed, stream)>>1))
	slices.Sort(terms)
	return slices.Compact(terms)
}

// Terms returns those of an event, built in buffer.
func (e Event) Terms(buffer []index.Term) []index.Term {
	terms := buffer[:0]
	for _, m := range e.Data.Members() {
		if m.Value.Scalar() {
			terms = append(terms, Holds(m.Key, m.Value))
		}
	}
	if e.Topic != "" {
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
