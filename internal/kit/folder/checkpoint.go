package folder

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/folder/durable"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Snapshot is all that is kept of a snapshot of Raft's. It says that the entries up to an
// index are committed, and who the members were.
type Snapshot struct {
	Index              uint64             `json:"index"`
	Term               uint64             `json:"term"`
	Configuration      raft.Configuration `json:"configuration"`
	ConfigurationIndex uint64             `json:"configuration_index"`
}

// Checkpoint is how the state and the log fit together. It is a value of the log.
type Checkpoint struct {
	Snapshot `json:",inline"`
	// Flushed is an index that the tables have reached. The log is kept from there on.
	Flushed uint64 `json:"flushed"`
	// Base is the index of the last snapshot whose state came from elsewhere.
	Base uint64 `json:"base"`
	// Installing says that its dump is yet to replace the tables.
	Installing bool `json:"installing,omitzero"`
}

const (
	checkpointName = "checkpoint"
	dumpSuffix     = ".dump"
)

func dumpPath(dir string, index uint64) string {
	return filepath.Join(logPath(dir), fmt.Sprint(index, dumpSuffix))
}

// Checkpoint returns the current one.
func (f *Folder) Checkpoint() Checkpoint { return *f.checkpoint.Load() }

// setCheckpoint is for a caller that holds checking.
func (f *Folder) setCheckpoint(c Checkpoint) error {
	if err := f.Log.Set(checkpointName, encode(c)); err != nil {
		return err
	}
	f.checkpoint.Store(&c)
	return nil
}

// NoteSnapshot stores a snapshot of this node's own state, unless there is a later one.
func (f *Folder) NoteSnapshot(s Snapshot) error {
	f.checking.Lock()
	defer f.checking.Unlock()
	c := f.Checkpoint()
	if s.Index < c.Index {
		return nil
	}
	c.Snapshot = s
	return f.setCheckpoint(c)
}

// Receive stores another node's snapshot, whose dump is a Scratch file, which it closes.
// Install must follow.
func (f *Folder) Receive(s Snapshot, dump *os.File) error {
	f.checking.Lock()
	defer f.checking.Unlock()
	if err := errors.Join(dump.Sync(), dump.Close()); err != nil {
		return err
	}
	if err := durable.Rename(dump.Name(), dumpPath(f.dir, s.Index)); err != nil {
		return err
	}
	return f.setCheckpoint(Checkpoint{Snapshot: s, Base: s.Index, Installing: true})
}

// Install replaces the state with the dump that was received. If a crash cuts that short,
// the next start does it again.
func (f *Folder) Install() error {
	f.checking.Lock()
	defer f.checking.Unlock()
	c := f.Checkpoint()
	dump, err := os.Open(dumpPath(f.dir, c.Base))
	if err != nil {
		return err
	}
	if err := errors.Join(f.State.Restore(dump), dump.Close(), f.State.Flush()); err != nil {
		return fmt.Errorf("cannot install %s: %w", dump.Name(), err)
	}
	c.Installing, c.Flushed = false, f.State.Flushed()
	if err := f.setCheckpoint(c); err != nil {
		return err
	}
	return os.Remove(dump.Name())
}

func (f *Folder) noteFlushed() error {
	f.checking.Lock()
	defer f.checking.Unlock()
	c := f.Checkpoint()
	if index := f.State.Flushed(); index > c.Flushed && !c.Installing {
		c.Flushed = index
		return f.setCheckpoint(c)
	}
	return nil
}

// The bounds of the log, in bytes.
const (
	// maxUnflushed is how much may be logged before Badger is made to write a table.
	maxUnflushed = 48 << 20
	// maxLog bounds what is kept for nodes that are behind.
	maxLog = 64 << 20
)

// NeedsSnapshot reports whether the log is too large for lack of one. Raft counts only
// entries, and a few hundred large ones are gigabytes.
func (f *Folder) NeedsSnapshot() bool { return f.Log.Size(f.Checkpoint().Index) > maxLog/2 }

// Look looks for damage in the files that have changed since a time, or in all for the zero
// one. If it finds any, the state is of no more use.
func (f *Folder) Look(since time.Time) error {
	err := f.Log.Look(since)
	if damage, damaged := errors.AsType[*kv.Damage](err); damaged && damage.Certain() {
		f.State.Fail(damage)
	}
	return errors.Join(err, f.State.Look(since.IsZero()))
}

// Trim deletes the part of the log that neither a start nor Raft needs. It comes after Look.
func (f *Folder) Trim() error {
	applied, _ := f.State.Position()
	if f.Log.Size(f.State.Flushed())-f.Log.Size(applied) > maxUnflushed {
		if err := f.State.Flush(); err != nil {
			return err
		}
	}
	if err := f.noteFlushed(); err != nil {
		return err
	}
	c := f.Checkpoint()
	return f.Log.Trim(min(max(c.Flushed, c.Base), c.Index), maxLog)
}
