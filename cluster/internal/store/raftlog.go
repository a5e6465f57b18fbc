package store

import (
	"encoding/binary"
	"errors"

	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/folder"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

// raftLog is the folder's log as Raft's LogStore and StableStore.
type raftLog struct {
	*folder.Folder
	disk *disk
}

func (l raftLog) FirstIndex() (uint64, error) {
	first, _ := l.Log.Bounds()
	return first, nil
}

func (l raftLog) LastIndex() (uint64, error) {
	_, last := l.Log.Bounds()
	return last, nil
}

func (l raftLog) GetLog(index uint64, log *raft.Log) (err error) {
	*log, err = l.Log.Entry(index)
	if damage, damaged := errors.AsType[*kv.Damage](err); damaged {
		l.State.Fail(damage)
	}
	return err
}

func (l raftLog) StoreLog(log *raft.Log) error { return l.StoreLogs([]*raft.Log{log}) }

// StoreLogs is the last defence against a full disk, on which a write to one of
// Badger's mapped files would kill the process. A follower that refuses falls
// behind, and a leader steps down.
func (l raftLog) StoreLogs(logs []*raft.Log) error {
	if l.disk.measure() == roomNone {
		return ErrFull
	}
	if err := l.State.Err(); err != nil {
		return err // a damaged folder does not count towards a majority
	}
	defer l.disk.pace.begin()()
	return l.Log.Append(logs...)
}

// DeleteRange is called with a range at one end of the log.
func (l raftLog) DeleteRange(low, high uint64) error {
	first, last := l.Log.Bounds()
	switch {
	case high < last:
		l.Log.Release(high)
		return nil
	case low <= first:
		return l.Log.DropFrom(0) // also those that were released
	default:
		return l.Log.DropFrom(low)
	}
}

// IsMonotonic has Raft drop the whole log when it installs a snapshot, rather
// than leave a gap in it.
func (raftLog) IsMonotonic() bool { return true }

func (l raftLog) Set(key, value []byte) error {
	defer l.disk.pace.begin()()
	return l.Log.Set(string(key), value)
}

func (l raftLog) Get(key []byte) ([]byte, error) {
	if value := l.Log.Value(string(key)); value != nil {
		return value, nil
	}
	return nil, errors.New("not found") // Raft looks for these very words
}

func (l raftLog) SetUint64(key []byte, n uint64) error {
	return l.Set(key, binary.AppendUvarint(nil, n))
}

func (l raftLog) GetUint64(key []byte) (uint64, error) {
	n, _ := binary.Uvarint(l.Log.Value(string(key)))
	return n, nil
}
