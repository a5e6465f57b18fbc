package folder

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/folder/state"
)

// LoneAddress is the Raft address of a node without a network.
const LoneAddress = "lone"

// Alone returns the members of a cluster of one.
func Alone(id string, address raft.ServerAddress) raft.Configuration {
	return raft.Configuration{Servers: []raft.Server{{ID: raft.ServerID(id), Address: address}}}
}

// found makes a new folder that of a new cluster of one. fill writes its state, and returns
// an index that no entry has passed. The log comes last, so a folder that a crash has left
// half made does not open.
func found(dir string, fill func(*state.State) (index uint64, _ error)) error {
	s, err := state.Open(statePath(dir), state.Options{})
	if err != nil {
		return err
	}
	index, err := fill(s)
	if err = errors.Join(err, s.Close()); err != nil {
		return errors.Join(err, os.RemoveAll(statePath(dir)))
	}
	const term = 1
	identity := founder()
	log, err := newLog(dir, map[string][]byte{
		identityName:   encode(identity),
		checkpointName: encode(Checkpoint{Snapshot: Snapshot{index, term, Alone(identity.ID, LoneAddress), index}, Flushed: s.Flushed(), Base: index}),
		"CurrentTerm":  binary.AppendUvarint(nil, term), // Raft's name for it
	})
	if err != nil {
		return err
	}
	return errors.Join(log.Close(), writeLabel(dir, identity))
}

func mustBeEmpty(dir, verb string) error {
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		return fmt.Errorf("the data folder %s is not empty; %s into a new one", dir, verb)
	}
	return nil
}

// Restore makes a new data folder from a backup: that of a cluster of one.
func Restore(dir string, backup io.ReadSeeker) error {
	if err := mustBeEmpty(dir, "restore"); err != nil {
		return err
	}
	index, err := state.CheckDump(backup)
	if err != nil {
		return fmt.Errorf("cannot restore from this file: %w", err)
	}
	if _, err := backup.Seek(0, io.SeekStart); err != nil {
		return err
	}
	return found(dir, func(s *state.State) (uint64, error) { return index, s.Restore(backup) })
}

// Recover makes the folder of a stopped member that of a cluster of one, with every entry
// that the member had received. The node takes a new id, so that it and the cluster that
// it came from can never mistake each other.
func Recover(dir string) (err error) {
	if _, err := os.Stat(labelPath(dir)); err != nil {
		return fmt.Errorf("%s is not a data folder: %w", dir, err)
	}
	f, err := Open(dir, Options{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	last := f.Checkpoint().Snapshot
	if _, index := f.Log.Bounds(); index > last.Index {
		entry, err := f.Log.Entry(index)
		if err != nil {
			return err
		}
		last.Index, last.Term = index, entry.Term
	}
	if last.Index == 0 {
		return fmt.Errorf("the node of %s never joined a cluster, and has nothing to recover", dir)
	}
	if err := errors.Join(f.replay(last.Index), f.State.Flush()); err != nil {
		return err
	}
	applied, _ := f.State.Position() // a dump may be ahead of the log
	identity, index := founder(), max(last.Index, applied)
	identity.Incarnation = f.Identity().Incarnation
	if err := f.ChangeIdentity(func(i *Identity) { *i = identity }); err != nil {
		return err
	}
	f.checking.Lock()
	defer f.checking.Unlock()
	if err := f.setCheckpoint(Checkpoint{Snapshot: Snapshot{index, last.Term, Alone(identity.ID, LoneAddress), index}, Flushed: applied, Base: index}); err != nil {
		return err
	}
	return f.Log.DropFrom(0)
}
