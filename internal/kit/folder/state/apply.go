package state

import (
	"bytes"
	"fmt"

	"github.com/dgraph-io/badger/v4"
	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// application is entries being applied.
//
// An entry may outgrow a Badger transaction, and a crash may then keep only its first
// part. So its receipt is written first and the applied index last. The entry is replayed
// with the verdicts of the receipt, as its expectations may no longer hold, and its
// writes are simply made again.
type application struct {
	*writer
	state    *State
	watched  func(table string) bool
	appended int
	changes  []kv.Change
}

// Apply makes the changes of the commands among some entries, but for those that it has
// made before. It returns a receipt for each entry, and the changes to the watched tables.
// After an error the state is of no more use.
func (s *State) Apply(logs []*raft.Log, watched func(table string) bool) (receipts []Receipt, changes []kv.Change, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := application{writer: &s.writer, state: s, watched: watched}
	receipts = make([]Receipt, len(logs))
	err = s.use(func() (err error) {
		for i, log := range logs {
			if log.Type != raft.LogCommand || log.Index <= a.summary.applied {
				continue
			}
			a.summary.begun, a.appended = log.Index, 0
			if receipts[i], err = a.apply(log); err != nil {
				return fmt.Errorf("cannot apply entry %d of the log: %w", log.Index, err)
			}
			a.summary.applied = log.Index
		}
		return nil
	})
	return receipts, a.changes, s.fail(err)
}

func (a *application) apply(log *raft.Log) (Receipt, error) {
	e, err := decodeEntry(log.Data)
	if err != nil {
		return Receipt{}, err
	}
	batches := make([][]kv.Op, len(e.Batches))
	for i, data := range e.Batches {
		if batches[i], err = kv.DecodeOps(data); err != nil {
			return Receipt{}, err
		}
	}
	stored, err := get(a.txn, receiptKey(e.Node))
	if err != nil {
		return Receipt{}, err
	}
	outcome, err := decodeReceipt(stored)
	switch {
	case err != nil:
		return outcome, err
	case e.Term != 0 && e.Term != log.Term:
		return Receipt{Index: log.Index, Refused: bytes.Repeat([]byte{1}, len(batches))}, nil
	case outcome.Index == log.Index:
		a.state.expected = nil
	case e.Term == 0 && e.Sequence <= outcome.Sequence:
		return outcome, nil
	default:
		outcome = Receipt{Sequence: e.Sequence, Index: log.Index}
		if outcome.Refused, err = a.judge(batches); err != nil {
			return outcome, err
		}
	}
	err = a.replace(receiptKey(e.Node), outcome.encode(), 0)
	for i, ops := range batches {
		for j := 0; j < len(ops) && outcome.Refused[i] == 0 && err == nil; j++ {
			err = a.write(ops[j])
		}
	}
	return outcome, err
}

// judge checks each batch against the state that the batches before it leave.
func (a *application) judge(batches [][]kv.Op) (refused []byte, err error) {
	if a.state.expected == nil || len(a.state.expected) > 4*Partitions {
		a.state.expected = make(map[kv.Key][]byte)
	}
	expected := a.state.expected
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
func foresee(state map[kv.Key][]byte, ops []kv.Op) {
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
		o.Key.Name = a.nextName()
		return a.change(o.Key, o.Value, 0)
	case kv.OpDelete:
		return a.change(o.Key, nil, 0)
	case kv.OpClear:
		return a.clearOwner(o.Key)
	default:
		return nil
	}
}

// nextName returns that of the entry's next appended value.
func (a *application) nextName() string {
	a.appended++
	return fmt.Sprintf("%012x%06x", a.summary.begun, a.appended)
}

// clearOwner saves first, since a scan of an open transaction sorts all that it holds.
func (a *application) clearOwner(prefix kv.Key) error {
	if err := a.save(); err != nil {
		return err
	}
	return a.db.View(func(txn *badger.Txn) error {
		return eachRecord(txn, encodeKey(prefix), nil, func(r record) error { return a.change(parseKey(r.key), nil, 0) })
	})
}

func (a *application) change(key kv.Key, value []byte, expires uint64) error {
	raw := encodeKey(key)
	old, err := getRecord(a.txn, raw)
	if err != nil {
		return err
	}
	if a.watched != nil && a.watched(key.Table) {
		former := old
		if old.large { // its first piece is all that a watcher is shown
			if former, err = getRecord(a.txn, pieceKey(raw, 0)); err != nil {
				return err
			}
		}
		change := kv.Replacing(kv.Change{Key: key, Value: value}, former.payload)
		change.Was = old.size()
		a.changes = append(a.changes, change)
	}
	return a.put(old, raw, value, expires)
}
