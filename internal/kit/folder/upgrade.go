package folder

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/internal/kit/folder/durable"
	"github.com/troupe-run/troupe/internal/kit/folder/state"
	"github.com/troupe-run/troupe/internal/kit/folder/wal"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

func format1SnapshotsPath(dir string) string { return filepath.Join(dir, "snapshots") }

func (i *inspection) inspectFormat1() (err error) {
	i.Damage, err = state.InspectFormat1(statePath(i.dir))
	return err
}

// upgrade turns a folder of format 1 into a log and a dump that is yet to be installed.
// Until it writes the label, which is last, the folder is still a whole one of format 1.
// It adds to the inspection any damage that it meets.
func (i *inspection) upgrade(log *zap.Logger) error {
	log.Info("upgrading the data folder", zap.Int("from_format", 1), zap.Int("to_format", format))
	if err := os.RemoveAll(logPath(i.dir)); err != nil {
		return err
	}
	old, err := state.OpenFormat1(statePath(i.dir), log)
	if err == nil {
		err = errors.Join(i.copyFormat1(old), old.Close())
	}
	if err == nil {
		return writeLabel(i.dir, i.identity)
	}
	if damage, damaged := errors.AsType[*kv.Damage](err); damaged {
		i.Damage = append(i.Damage, damage)
		return os.RemoveAll(logPath(i.dir))
	}
	return errors.Join(fmt.Errorf("cannot upgrade the data folder %s, which keeps format 1: %w", i.dir, err), os.RemoveAll(logPath(i.dir)))
}

func (i *inspection) copyFormat1(old *state.Format1) (err error) {
	values, err := old.RaftValues()
	if err != nil {
		return err
	}
	snapshot, dump, err := i.format1State(old)
	if err != nil {
		return err
	}
	values[identityName] = encode(i.identity)
	values[checkpointName] = encode(Checkpoint{Snapshot: snapshot, Base: snapshot.Index, Installing: true})
	log, err := newLog(i.dir, values)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, log.Close()) }()
	const perWrite = 1 << 20
	var entries []*raft.Log
	size := 0
	err = old.EachEntry(func(e *raft.Log) (err error) {
		if len(entries) > 0 && (size > perWrite || e.Index != entries[len(entries)-1].Index+1) {
			err, entries, size = log.Append(entries...), nil, 0
		}
		entries, size = append(entries, e), size+len(e.Data)
		return err
	})
	if err = errors.Join(err, log.Append(entries...)); err != nil {
		return err
	}
	return durable.Write(dumpPath(i.dir, snapshot.Index), dump)
}

// format1State returns the latest snapshot, and what writes the state that goes with it. That
// is the state in Badger, unless the node had yet to install the snapshot's own.
func (i *inspection) format1State(old *state.Format1) (_ Snapshot, dump func(io.Writer) error, _ error) {
	applied, err := old.Applied()
	if err != nil {
		return Snapshot{}, nil, err
	}
	snapshots, err := raft.NewFileSnapshotStoreWithLogger(i.dir, 1, hclog.NewNullLogger())
	if err != nil {
		return Snapshot{}, nil, err
	}
	list, err := snapshots.List()
	if err != nil || len(list) == 0 {
		return Snapshot{}, old.Dump, err
	}
	meta := list[0]
	snapshot := Snapshot{meta.Index, meta.Term, meta.Configuration, meta.ConfigurationIndex}
	if meta.Size == 0 || meta.Index <= applied {
		return snapshot, old.Dump, nil
	}
	return snapshot, func(w io.Writer) error {
		_, contents, err := snapshots.Open(meta.ID)
		if err != nil {
			return kv.Damaged(filepath.Join(format1SnapshotsPath(i.dir), meta.ID), "cannot be read: %v", err)
		}
		defer contents.Close()
		_, err = io.Copy(w, contents)
		return err
	}, nil
}

// newLog makes the log of a folder that has none.
func newLog(dir string, values map[string][]byte) (*wal.Log, error) {
	empty, err := wal.Scan(logPath(dir))
	if err != nil {
		return nil, err
	}
	return wal.Open(empty, values)
}
