package store

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/folder"
)

// machine is Raft's state machine: the folder's state, and those who watch it.
type machine struct {
	folder *folder.Folder
	disk   *disk
	// lastCommitted is told when the last entry of the log is about to be applied. It may be nil.
	lastCommitted func(*raft.Log)

	// applying is held while the state changes and watchers are told.
	applying sync.Mutex
	watchers map[string][]Watcher
	watched  []string // the tables, in the order in which they were first watched

	applied  atomic.Uint64
	advanced atomic.Pointer[chan struct{}] // closed when applied moves
}

func newMachine(f *folder.Folder, d *disk) *machine {
	m := &machine{folder: f, disk: d, watchers: make(map[string][]Watcher)}
	m.advanced.Store(new(make(chan struct{})))
	m.advance()
	return m
}

// advance comes after the watchers, so that whoever awaits an entry finds them told.
func (m *machine) advance() {
	applied, _ := m.folder.State.Position()
	if m.applied.Swap(applied) != applied {
		close(*m.advanced.Swap(new(make(chan struct{}))))
	}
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

// Apply implements raft.FSM.
func (m *machine) Apply(log *raft.Log) any { return m.ApplyBatch([]*raft.Log{log})[0] }

// ApplyBatch implements raft.BatchingFSM. An entry that cannot be applied cannot be skipped
// either. The state then fails, and the node stops with the entry safe in its log.
func (m *machine) ApplyBatch(logs []*raft.Log) []any {
	if _, last := m.folder.Log.Bounds(); m.lastCommitted != nil && logs[len(logs)-1].Index == last {
		m.lastCommitted(logs[len(logs)-1])
	}
	m.applying.Lock()
	defer m.applying.Unlock()
	outcomes := make([]any, len(logs))
	receipts, changes, err := m.folder.State.Apply(logs, func(table string) bool { return len(m.watchers[table]) > 0 })
	if err != nil {
		return outcomes
	}
	for i, receipt := range receipts {
		if receipt.Index != 0 { // or the state already had the entry
			outcomes[i] = receipt
		}
	}
	for _, change := range changes {
		for _, w := range m.watchers[change.Key.Table] {
			w.Change(change)
		}
	}
	m.advance()
	return outcomes
}

// Snapshot implements raft.FSM. See snapshots for why it is empty.
func (m *machine) Snapshot() (raft.FSMSnapshot, error) {
	if m.disk.measure() == roomNone {
		return nil, ErrFull
	}
	return emptySnapshot{}, m.folder.State.Err()
}

type emptySnapshot struct{}

func (emptySnapshot) Persist(raft.SnapshotSink) error { return nil }
func (emptySnapshot) Release()                        {}

// Restore implements raft.FSM. The folder has the dump already.
func (m *machine) Restore(io.ReadCloser) error {
	m.applying.Lock()
	defer m.applying.Unlock()
	err := m.folder.Install()
	if err != nil {
		m.folder.State.Fail(err)
		return err
	}
	// The roster is watched last, so a partition that it opens finds every table current.
	for _, table := range m.watched {
		for _, w := range m.watchers[table] {
			if w.Reset != nil {
				w.Reset()
			}
			err = errors.Join(err, m.replay(table, w))
		}
	}
	m.advance()
	return err
}

func (m *machine) watch(table string, w Watcher) error {
	m.applying.Lock()
	defer m.applying.Unlock()
	if m.watchers[table] == nil {
		m.watched = append(m.watched, table)
	}
	m.watchers[table] = append(m.watchers[table], w)
	return m.replay(table, w)
}

func (m *machine) replay(table string, w Watcher) error {
	if !w.Replay {
		return nil
	}
	return m.folder.State.ScanTable(table, 0, Partitions, func(key Key, value []byte) bool {
		w.Change(Change{Key: key, Value: value})
		return true
	})
}
