package store

import (
	"encoding/binary"
	"errors"

	"github.com/dgraph-io/badger/v4"
	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// raftLog is Raft's LogStore and StableStore, in Badger.
type raftLog struct {
	db   *badger.DB
	disk *disk
}

func logKey(index uint64) []byte { return binary.BigEndian.AppendUint64([]byte{logPrefix}, index) }

func (l raftLog) FirstIndex() (uint64, error) { return l.edge(0, false) }
func (l raftLog) LastIndex() (uint64, error)  { return l.edge(1<<64-1, true) }

func (l raftLog) edge(from uint64, reverse bool) (index uint64, err error) {
	err = l.db.View(func(txn *badger.Txn) error {
		it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte{logPrefix}, Reverse: reverse})
		defer it.Close()
		if it.Seek(logKey(from)); it.Valid() {
			index = binary.BigEndian.Uint64(it.Item().Key()[1:])
		}
		return nil
	})
	return index, err
}

func (l raftLog) GetLog(index uint64, log *raft.Log) error {
	data, err := l.get(logKey(index))
	if err != nil {
		return err
	}
	if data == nil {
		return raft.ErrLogNotFound
	}
	r := kv.Reader{Data: data}
	*log = raft.Log{Index: index, Term: r.Number(), Type: raft.LogType(r.Number()), Data: r.Data}
	return r.Err
}

func (l raftLog) StoreLog(log *raft.Log) error { return l.StoreLogs([]*raft.Log{log}) }

// StoreLogs is the last defence against a full disk, on which a write to one of
// Badger's mapped files would kill the process. A follower that refuses falls
// behind, and a leader steps down.
func (l raftLog) StoreLogs(logs []*raft.Log) (err error) {
	if l.disk.measure() == roomNone {
		return ErrFull
	}
	l.disk.writing.RLock()
	defer l.disk.writing.RUnlock()
	defer l.disk.pace.begin()()
	w := newWriter(l.db)
	for _, log := range logs {
		l.disk.logged(len(log.Data))
		data := binary.AppendUvarint(binary.AppendUvarint(make([]byte, 0, len(log.Data)+12), log.Term), uint64(log.Type))
		if err = w.set(logKey(log.Index), append(data, log.Data...), 0); err != nil {
			break
		}
	}
	return w.finish(err)
}

// DeleteRange works inwards from the end of the log that the range touches,
// so that a crash leaves no gap.
func (l raftLog) DeleteRange(low, high uint64) error {
	l.disk.writing.RLock()
	defer l.disk.writing.RUnlock()
	last, err := l.LastIndex()
	w := newWriter(l.db)
	for i := uint64(0); low+i <= high && err == nil; i++ {
		index := low + i
		if high >= last {
			index = high - i
		}
		err = w.delete(logKey(index))
	}
	return w.finish(err)
}

// IsMonotonic has Raft drop the whole log when it installs a snapshot, rather
// than leave a gap in it.
func (raftLog) IsMonotonic() bool { return true }

func (l raftLog) get(key []byte) (data []byte, err error) {
	err = l.db.View(func(txn *badger.Txn) error {
		data, err = get(txn, key)
		return err
	})
	return data, err
}

func stableKey(key []byte) []byte { return append([]byte{localPrefix, 'r'}, key...) }

func (l raftLog) Set(key, value []byte) error {
	l.disk.writing.RLock()
	defer l.disk.writing.RUnlock()
	return l.db.Update(func(txn *badger.Txn) error { return txn.Set(stableKey(key), value) })
}

func (l raftLog) Get(key []byte) ([]byte, error) {
	data, err := l.get(stableKey(key))
	if err == nil && data == nil {
		err = errors.New("not found") // Raft looks for these very words
	}
	return data, err
}

func (l raftLog) SetUint64(key []byte, n uint64) error {
	return l.Set(key, binary.AppendUvarint(nil, n))
}

func (l raftLog) GetUint64(key []byte) (uint64, error) {
	data, err := l.get(stableKey(key))
	n, _ := binary.Uvarint(data)
	return n, err
}
