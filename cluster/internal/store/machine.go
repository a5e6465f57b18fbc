package store

import (
	"context"
	"encoding/binary"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"
	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// machine is the Raft state machine. Its state is in Badger, together with the
// index of the last entry in it, so a restart replays only what is missing.
//
// Entries are safe in the log, so their writes need no sync of their own. They
// gather in one open transaction, which is saved when it is full, before a scan,
// and before the log is cut. Turning Badger's sync off instead would let a power
// cut keep later writes and lose earlier ones.
type machine struct {
	db   *badger.DB
	disk *disk

	// applying is held while state changes and watchers are told.
	applying sync.Mutex
	watchers map[string][]Watcher
	watched  []string // the tables, in the order in which they were first watched
	// expected has the values of keys that batches expect, chiefly the epochs.
	expected map[Key][]byte
	// mu is held while unsaved is used, and while Badger has part of an entry.
	mu      sync.RWMutex
	unsaved *writer // nil if Badger has everything
	// open is read-held by readers, under whom Badger must not be closed.
	open sync.RWMutex

	applied  atomic.Uint64
	advanced atomic.Pointer[chan struct{}] // closed when applied moves
}

func newMachine(db *badger.DB, d *disk) (*machine, error) {
	m := &machine{db: db, disk: d, watchers: make(map[string][]Watcher)}
	m.advanced.Store(new(make(chan struct{})))
	return m, db.View(func(txn *badger.Txn) error {
		index, err := appliedIn(txn)
		m.applied.Store(index)
		return err
	})
}

func appliedIn(txn *badger.Txn) (uint64, error) {
	data, err := get(txn, appliedKey)
	index, _ := binary.Uvarint(data)
	return index, err
}

func (m *machine) advance(index uint64) {
	m.applied.Store(index)
	close(*m.advanced.Swap(new(make(chan struct{}))))
}

// await returns once the entry with the index has been applied.
func (m *machine) await(ctx context.Context, index uint64) error {
	for {
		advanced := *m.advanced.Load()
		if m.applied.Load() >= index {
			return nil
		}
		select {
		case <-advanced:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// receipt is the outcome of an entry. The last of each node is in the state.
type receipt struct {
	Sequence, Index uint64
	Refused         []byte // for each batch, 1 if an expectation failed
}

func receiptKey(node string) []byte { return encodeKey(Key{Table: "receipt", Name: node}) }

func readReceipt(txn *badger.Txn, node string) (receipt, error) {
	data, err := get(txn, receiptKey(node))
	if data == nil {
		return receipt{}, err
	}
	r := kv.Reader{Data: data}
	return receipt{r.Number(), r.Number(), r.Data}, r.Err
}

// save gives Badger all that has been applied. The caller holds mu.
func (m *machine) save() {
	if m.unsaved == nil {
		return
	}
	if err := m.unsaved.finish(nil); err != nil {
		panic(fmt.Errorf("cannot save the state, which the log still has: %w", err))
	}
	m.unsaved = nil
}

// Apply implements raft.FSM.
func (m *machine) Apply(log *raft.Log) any { return m.ApplyBatch([]*raft.Log{log})[0] }

// ApplyBatch implements raft.BatchingFSM. An entry that cannot be applied cannot
// be skipped either, so the node stops, with the entry safe in its log.
func (m *machine) ApplyBatch(logs []*raft.Log) []any {
	m.applying.Lock()
	defer m.applying.Unlock()
	m.mu.Lock()
	if m.unsaved == nil {
		m.unsaved = newWriter(m.db)
	}
	a := application{machine: m, writer: m.unsaved}
	outcomes := make([]any, len(logs))
	var err error
	for i := 0; i < len(logs) && err == nil; i++ {
		if log := logs[i]; log.Type == raft.LogCommand && log.Index > m.applied.Load() {
			if outcomes[i], err = a.apply(log); err == nil {
				err = a.set(appliedKey, binary.AppendUvarint(nil, log.Index), 0)
			}
		}
	}
	if err != nil {
		panic(fmt.Errorf("cannot apply entry %d of the log: %w", a.index, err))
	}
	m.mu.Unlock()
	for _, change := range a.changes {
		for _, w := range m.watchers[change.Key.Table] {
			w.Change(change)
		}
	}
	if a.index != 0 {
		m.advance(a.index)
	}
	return outcomes
}
