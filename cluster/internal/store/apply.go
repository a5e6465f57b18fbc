package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/dgraph-io/badger/v4"
	"github.com/hashicorp/raft"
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
	batches := make([][]op, len(e.batches))
	for i, data := range e.batches {
		if batches[i], err = decodeOps(data); err != nil {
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
func (a *application) judge(batches [][]op) (refused []byte, err error) {
	if a.machine.expected == nil || len(a.machine.expected) > 4*Partitions {
		a.machine.expected = make(map[Key][]byte)
	}
	expected := a.machine.expected
	for _, ops := range batches {
		for _, o := range ops {
			if _, known := expected[o.key]; o.code == opExpect && !known {
				if expected[o.key], err = get(a.txn, o.key.bytes()); err != nil {
					return nil, err
				}
			}
		}
	}
	refused = make([]byte, len(batches))
	for i, ops := range batches {
		for _, o := range ops {
			if o.code == opExpect && !bytes.Equal(expected[o.key], o.value) {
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
func foresee(state map[Key][]byte, ops []op) {
	for _, o := range ops {
		if _, known := state[o.key]; known && (o.code == opPut || o.code == opDelete) {
			state[o.key] = bytes.Clone(o.value) // or it would pin its whole entry
		}
		if o.code == opClear {
			for key := range state {
				if key.Table == o.key.Table && key.Owner == o.key.Owner {
					state[key] = nil
				}
			}
		}
	}
}

func (a *application) write(o op) error {
	switch o.code {
	case opPut:
		return a.change(o.key, o.value, o.expires)
	case opAppend:
		a.appended++
		o.key.Name = fmt.Sprintf("%012x%06x", a.index, a.appended)
		return a.change(o.key, o.value, 0)
	case opDelete:
		return a.change(o.key, nil, 0)
	case opClear:
		var keys []Key
		err := each(a.txn, o.key.bytes(), nil, func(item *badger.Item) error {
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
	raw := key.bytes()
	if watchers := a.machine.watchers[key.Table]; len(watchers) > 0 {
		change := Change{Key: key, Value: value}
		if slices.ContainsFunc(watchers, func(w Watcher) bool { return w.Sizes }) {
			old, err := get(a.txn, raw)
			if change.Was = len(old); err != nil {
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
