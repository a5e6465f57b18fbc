package store

import (
	"encoding/binary"
	"errors"
	"time"
)

// Batch is a set of writes that happen together, in order, or not at all. The
// zero Batch is empty.
type Batch struct {
	ops     []byte // already in the form of the Raft log
	added   int    // bytes of values
	longest int    // of the keys
	deletes bool
}

type opCode byte

// The codes are part of the format.
const (
	opPut opCode = iota + 1
	opAppend
	opDelete
	opClear
	opExpect
)

type op struct {
	code    opCode
	key     Key
	value   []byte
	expires uint64 // UNIX seconds; zero for never
}

// Put sets a key to a value, which must not be empty.
func (b *Batch) Put(key Key, value []byte) { b.PutUntil(key, value, time.Time{}) }

// PutUntil is Put of a value that vanishes at a time, unless that is zero.
// Watchers are not told when it does, and Expect must not be used on it.
func (b *Batch) PutUntil(key Key, value []byte, expires time.Time) {
	o := op{code: opPut, key: key, value: value}
	if !expires.IsZero() {
		o.expires = uint64(expires.Unix()) + 1
	}
	b.add(o)
}

// Append puts a value under a new name, which sorts after that of every value
// appended before it.
func (b *Batch) Append(table, owner string, value []byte) {
	b.add(op{code: opAppend, key: Key{Table: table, Owner: owner}, value: value})
}

// Delete removes a key.
func (b *Batch) Delete(key Key) { b.add(op{code: opDelete, key: key}) }

// Clear removes all of an owner's keys in a table.
func (b *Batch) Clear(table, owner string) {
	b.add(op{code: opClear, key: Key{Table: table, Owner: owner}})
}

// Expect makes the batch fail with ErrConflict unless, before it, the key has
// the value. For nil, the key must not exist.
func (b *Batch) Expect(key Key, value []byte) { b.add(op{code: opExpect, key: key, value: value}) }

// Empty reports whether nothing was added to b.
func (b *Batch) Empty() bool { return len(b.ops) == 0 }

// grows reports whether b is more than a deletion and a note of it.
func (b *Batch) grows() bool {
	const note = 128
	return b.added > note || b.added > 0 && !b.deletes
}

func (b *Batch) add(o op) {
	switch o.code {
	case opPut, opAppend:
		b.added += len(o.value)
	case opDelete, opClear:
		b.deletes = true
	case opExpect:
	}
	b.longest = max(b.longest, len(o.key.Table)+len(o.key.Owner)+len(o.key.Name))
	b.ops = append(b.ops, byte(o.code))
	for _, text := range []string{o.key.Table, o.key.Owner, o.key.Name} {
		b.ops = appendField(b.ops, text)
	}
	b.ops = binary.AppendUvarint(appendField(b.ops, o.value), o.expires)
}

// entry is one Raft command: the batches that a node commits together.
type entry struct {
	// A node numbers its entries, so that one sent twice is applied once.
	node     string
	sequence uint64
	// If not zero, the entry is void in any other Raft term.
	term    uint64
	batches [][]byte
}

func (e entry) encode() []byte {
	size := 64
	for _, ops := range e.batches {
		size += len(ops) + binary.MaxVarintLen32
	}
	data := appendField(append(make([]byte, 0, size), format), e.node)
	data = binary.AppendUvarint(binary.AppendUvarint(data, e.sequence), e.term)
	for _, ops := range e.batches {
		data = appendField(data, ops)
	}
	return data
}

var errGarbled = errors.New("the data is damaged, or from a newer version")

func decodeEntry(data []byte) (entry, error) {
	r := reader{data: data}
	if r.number() != format {
		return entry{}, errGarbled
	}
	e := entry{node: string(r.field()), sequence: r.number(), term: r.number()}
	for len(r.data) > 0 {
		e.batches = append(e.batches, r.field())
	}
	return e, r.err
}

func decodeOps(data []byte) ([]op, error) {
	r := reader{data: data}
	ops := make([]op, 0, 4)
	for len(r.data) > 0 {
		code := r.number()
		if code < uint64(opPut) || code > uint64(opExpect) {
			return nil, errGarbled
		}
		ops = append(ops, op{opCode(code), Key{string(r.field()), string(r.field()), string(r.field())}, r.field(), r.number()})
	}
	return ops, r.err
}

func appendField[T string | []byte](dst []byte, field T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

// reader reads what appendField and AppendUvarint wrote. After an error it has
// no more data.
type reader struct {
	data []byte
	err  error
}

func (r *reader) number() uint64 {
	n, size := binary.Uvarint(r.data)
	if size <= 0 {
		r.data, r.err = nil, errGarbled
		return 0
	}
	r.data = r.data[size:]
	return n
}

func (r *reader) field() []byte {
	size := r.number()
	if size > uint64(len(r.data)) {
		r.data, r.err = nil, errGarbled
		return nil
	}
	field := r.data[:size:size]
	r.data = r.data[size:]
	return field
}
