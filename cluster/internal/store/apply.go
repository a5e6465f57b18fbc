package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/dgraph-io/badger/v4"
	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// application is entries being applied.
//
// An entry may outgrow a Badger transaction. So its receipt is written first
// and the applied index last: after a crash in between, the entry is replayed
// with the verdicts of the receipt, as its expectations may no longer hold, and
// its writes are simply made again.
type application struct {
	*writer
	machine  *machine
	index    uint64 // of the entry at hand
	appended int
	changes  []Change
}

func (a *application) apply(log *raft.Log) (receipt, error) {
	a.index, a.appended = log.Index, 0
	e, err := decodeEntry(log.Data)
	if err != nil {
		return receipt{}, err
	}
	batches := make([][]kv.Op, len(e.batches))
	for i, data := range e.batches {
		if batches[i], err = kv.DecodeOps(data); err != nil {
			return receipt{}, err
		}
	}
	outcome, err := readReceipt(a.txn, e.node)
	switch {
	case err != nil:
		return outcome, err
	case e.term != 0 && e.term != log.Term:
		return receipt{Index: log.Index, Refused: bytes.Repeat([]byte{1}, len(batches))}, nil
	case outcome.Index == log.Index:
		a.machine.expected = nil
	case e.term == 0 && e.sequence <= outcome.Sequence:
		return outcome, nil
	default:
		outcome = receipt{Sequence: e.sequence, Index: log.Index}
		if outcome.Refused, err = a.judge(batches); err != nil {
			return outcome, err
		}
	}
	err = a.set(receiptKey(e.node), append(binary.AppendUvarint(binary.AppendUvarint(nil, e.sequence), log.Index), outcome.Refused...), 0)
	for i, ops := range batches {
		for j := 0; j < len(ops) && outcome.Refused[i] == 0 && err == nil; j++ {
			err = a.write(ops[j])
		}
	}
	return outcome, err
}

// judge checks each batch against the state that the batches before it leave.
func (a *application) judge(batches [][]kv.Op) (refused []byte, err error) {
	if a.machine.expected == nil || len(a.machine.expected) > 4*Partitions {
		a.machine.expected = make(map[Key][]byte)
	}
	expected := a.machine.expected
	for _, ops := range batches {
		for _, o := range ops {
			if _, known := expected[o.Key]; o.Code == kv.OpExpect && !known {
				if expected[o.Key], err = get(a.txn, encodeKey(o.Key)); err != nil {
					return nil, err
				}
			}
		}
	}
	refused = make([]byte, len(batches))
	for i, ops := range batches {
		for _, o := range ops {
			if o.Code == kv.OpExpect && !bytes.Equal(expected[o.Key], o.Value) {
				refused[i] = 1
			}
		}
		if refused[i] == 0 {
			foresee(expected, ops)
		}
	}
	return refused, nil
}

// foresee makes the writes of a batch to the keys that state already has.
func foresee(state map[Key][]byte, ops []kv.Op) {
	for _, o := range ops {
		if _, known := state[o.Key]; known && (o.Code == kv.OpPut || o.Code == kv.OpDelete) {
			state[o.Key] = bytes.Clone(o.Value) // or it would pin its whole entry
		}
		if o.Code == kv.OpClear {
			for key := range state {
				if key.Table == o.Key.Table && key.Owner == o.Key.Owner {
					state[key] = nil
				}
			}
		}
	}
}

func (a *application) write(o kv.Op) error {
	switch o.Code {
	case kv.OpPut:
		return a.change(o.Key, o.Value, o.Expires)
	case kv.OpAppend:
		a.appended++
		o.Key.Name = fmt.Sprintf("%012x%06x", a.index, a.appended)
		return a.change(o.Key, o.Value, 0)
	case kv.OpDelete:
		return a.change(o.Key, nil, 0)
	case kv.OpClear:
		var keys []Key
		err := each(a.txn, encodeKey(o.Key), nil, func(item *badger.Item) error {
			keys = append(keys, parseKey(item.Key()))
			return nil
		})
		for i := 0; i < len(keys) && err == nil; i++ {
			err = a.change(keys[i], nil, 0)
		}
		return err
	default:
		return nil
	}
}

func (a *application) change(key Key, value []byte, expires uint64) error {
	raw := encodeKey(key)
	if watchers := a.machine.watchers[key.Table]; len(watchers) > 0 {
		change := Change{Key: key, Value: value}
		if slices.ContainsFunc(watchers, func(w Watcher) bool { return w.Sizes }) {
			old, err := get(a.txn, raw)
			if change = kv.Replacing(change, old); err != nil {
				return err
			}
		}
		a.changes = append(a.changes, change)
	}
	if value == nil {
		return a.delete(raw)
	}
	return a.set(raw, value, expires)
}
