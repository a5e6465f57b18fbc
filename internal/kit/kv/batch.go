package kv

import (
	"encoding/binary"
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

// OpCode says what an Op does.
type OpCode byte

// The codes are part of the format.
const (
	OpPut OpCode = iota + 1
	OpAppend
	OpDelete
	OpClear
	OpExpect
)

// Op is one write or expectation of a Batch.
type Op struct {
	Code    OpCode
	Key     Key
	Value   []byte
	Expires uint64 // UNIX seconds; zero for never
}

// Put sets a key to a value, which must not be empty.
func (b *Batch) Put(key Key, value []byte) { b.PutUntil(key, value, time.Time{}) }

// PutUntil is Put of a value that vanishes at a time, unless that is zero.
// Watchers are not told when it does, and Expect must not be used on it.
func (b *Batch) PutUntil(key Key, value []byte, expires time.Time) {
	o := Op{Code: OpPut, Key: key, Value: value}
	if !expires.IsZero() {
		o.Expires = uint64(expires.Unix()) + 1
	}
	b.add(o)
}

// Append puts a value under a new name, which sorts after that of every value
// appended before it.
func (b *Batch) Append(table, owner string, value []byte) {
	b.add(Op{Code: OpAppend, Key: Key{Table: table, Owner: owner}, Value: value})
}

// Delete removes a key.
func (b *Batch) Delete(key Key) { b.add(Op{Code: OpDelete, Key: key}) }

// Clear removes all of an owner's keys in a table.
func (b *Batch) Clear(table, owner string) {
	b.add(Op{Code: OpClear, Key: Key{Table: table, Owner: owner}})
}

// Expect makes the batch fail with ErrConflict unless, before it, the key has
// the value. For nil, the key must not exist.
func (b *Batch) Expect(key Key, value []byte) { b.add(Op{Code: OpExpect, Key: key, Value: value}) }

// Empty reports whether nothing was added to b.
func (b *Batch) Empty() bool { return len(b.ops) == 0 }

// What follows is for the store. These are functions and not methods because
// Batch is public, as cluster.Batch.

// Encoded returns a batch in the form of the Raft log.
func Encoded(b *Batch) []byte { return b.ops }

// LongestKey returns the size of the longest key in a batch.
func LongestKey(b *Batch) int { return b.longest }

// Grows reports whether a batch is more than a deletion and a note of it.
func Grows(b *Batch) bool {
	const note = 128
	return b.added > note || b.added > 0 && !b.deletes
}

func (b *Batch) add(o Op) {
	switch o.Code {
	case OpPut, OpAppend:
		b.added += len(o.Value)
	case OpDelete, OpClear:
		b.deletes = true
	case OpExpect:
	}
	b.longest = max(b.longest, len(o.Key.Table)+len(o.Key.Owner)+len(o.Key.Name))
	b.ops = append(b.ops, byte(o.Code))
	for _, text := range []string{o.Key.Table, o.Key.Owner, o.Key.Name} {
		b.ops = AppendField(b.ops, text)
	}
	b.ops = binary.AppendUvarint(AppendField(b.ops, o.Value), o.Expires)
}

// DecodeOps is the inverse of Encoded.
func DecodeOps(data []byte) ([]Op, error) {
	r := Reader{Data: data}
	ops := make([]Op, 0, 4)
	for len(r.Data) > 0 {
		code := r.Number()
		if code < uint64(OpPut) || code > uint64(OpExpect) {
			return nil, ErrGarbled
		}
		ops = append(ops, Op{OpCode(code), Key{string(r.Field()), string(r.Field()), string(r.Field())}, r.Field(), r.Number()})
	}
	return ops, r.Err
}
