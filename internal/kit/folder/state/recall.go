package state

import (
	"github.com/dgraph-io/badger/v4"
	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Recall fills gaps that a salvage has left, from entries that the tables once had. It writes
// only keys that the state lacks, and returns how many of those it has found.
//
// Nothing says any more which batches of those entries were refused, so all count.
func (s *State) Recall(each func(visit func(*raft.Log) error) error) (found int, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.save(); err != nil {
		return 0, err
	}
	salvaged := s.db.NewTransaction(false)
	defer salvaged.Discard()
	r := recollection{application{writer: &s.writer, state: s}, salvaged, make(map[kv.Key]bool)}
	begun := s.writer.summary.begun
	err := each(r.take)
	s.writer.summary.begun = begun
	for _, present := range r.lacked {
		if present {
			found++
		}
	}
	return found, err
}

type recollection struct {
	application
	salvaged *badger.Txn
	lacked   map[kv.Key]bool // the keys that were written, and whether they are there now
}

func (r *recollection) take(log *raft.Log) error {
	if log.Type != raft.LogCommand || log.Index > r.summary.applied {
		return nil
	}
	e, err := decodeEntry(log.Data)
	if err != nil || e.Term != 0 && e.Term != log.Term {
		return err
	}
	r.summary.begun, r.appended = log.Index, 0
	for _, batch := range e.Batches {
		ops, err := kv.DecodeOps(batch)
		for i := 0; i < len(ops) && err == nil; i++ {
			err = r.redo(ops[i])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *recollection) redo(o kv.Op) error {
	switch o.Code {
	case kv.OpExpect:
		return nil
	case kv.OpClear:
		for key, present := range r.lacked {
			if present && key.Table == o.Key.Table && key.Owner == o.Key.Owner {
				if err := r.redo(kv.Op{Code: kv.OpDelete, Key: key}); err != nil {
					return err
				}
			}
		}
		return nil
	case kv.OpAppend:
		o.Key.Name = r.nextName()
	case kv.OpDelete:
		o.Value = nil
	case kv.OpPut:
	}
	if kept, err := getRecord(r.salvaged, encodeKey(o.Key)); err != nil || kept.key != nil {
		return err
	}
	r.lacked[o.Key] = o.Value != nil
	return r.change(o.Key, o.Value, o.Expires)
}

// Lacks returns how many records the state has fewer than the tables of a salvage had, and
// whether it is now provably the same as they were.
func (s *State) Lacks(l Loss) (records uint64, same bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	now := s.writer.summary.digest
	return l.written.records - min(l.written.records, now.records), l.written.records > 0 && l.written == now
}
