// Package folder is a node's data folder: its identity, its log and its state. It opens one
// only after it has read it whole and found all that was acknowledged. It also has what is
// done to the folder of a stopped node: check, salvage, restore and recover.
//
// It knows Raft's entries and snapshots, but runs no Raft. The cluster's store does that.
package folder

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/internal/kit/folder/durable"
	"github.com/troupe-run/troupe/internal/kit/folder/state"
	"github.com/troupe-run/troupe/internal/kit/folder/wal"
)

func logPath(dir string) string     { return filepath.Join(dir, "raft") }
func statePath(dir string) string   { return filepath.Join(dir, "db") }
func scratchPath(dir string) string { return filepath.Join(dir, "scratch") }

// Options say how a folder is opened.
type Options struct {
	state.Options
	// Networked says that the node can reach other nodes, and Joining that it has been told of
	// some. The folder of a member is then set aside if it is damaged, and a new one is opened.
	Networked, Joining bool
}

// Folder is an open, locked data folder. It is safe for concurrent use.
type Folder struct {
	Log   *wal.Log
	State *state.State

	dir    string
	unlock func() error

	identifying sync.Mutex // held while identity is changed
	identity    atomic.Pointer[Identity]
	checking    sync.Mutex // held while checkpoint is changed
	checkpoint  atomic.Pointer[Checkpoint]
}

// Open opens a folder, upgrades it, or makes it. If it is damaged, the error has a
// kv.Damage, and the folder is as it was.
func Open(dir string, options Options) (*Folder, error) {
	options.Log = cmp.Or(options.Log, zap.NewNop())
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the data folder: %w", err)
	}
	unlock, err := lock(dir)
	if err != nil {
		return nil, err
	}
	f := &Folder{dir: dir, unlock: unlock}
	found, err := prepare(dir, options)
	if err == nil {
		err = f.open(found, options.Options)
	}
	if err != nil {
		_ = f.Close() // err is the one that matters
		return nil, err
	}
	return f, nil
}

// prepare returns the inspection of a folder that has the current format and no damage.
func prepare(dir string, options Options) (*inspection, error) {
	found, err := inspect(dir)
	if err == nil && found.Format == 1 && len(found.Damage) == 0 {
		if err = found.upgrade(options.Log); err == nil && len(found.Damage) == 0 {
			found, err = inspect(dir)
		}
	}
	switch {
	case err != nil || len(found.Damage) == 0:
		return found, err
	case !found.refillable(options):
		return nil, found.refusal()
	}
	if err := found.setAside(options.Log); err != nil {
		return nil, fmt.Errorf("%w; it cannot be set aside: %w", found.Damage[0], err)
	}
	return inspect(dir)
}

func (f *Folder) open(found *inspection, options state.Options) (err error) {
	for _, damage := range found.Mendable {
		options.Log.Warn("a file of the data folder was damaged, and is written again; nothing is lost", zap.Error(damage))
	}
	identity := found.identity
	identity.ID = cmp.Or(identity.ID, newID())
	identity.Incarnation++
	f.identity.Store(&identity)
	f.checkpoint.Store(&found.checkpoint)
	if f.Log, err = wal.Open(found.log, map[string][]byte{identityName: encode(identity)}); err != nil {
		return fmt.Errorf("cannot write to the data folder: %w", err)
	}
	if err := errors.Join(writeLabel(f.dir, identity), f.tidy(), os.Mkdir(scratchPath(f.dir), 0o700)); err != nil {
		return err
	}
	if f.State, err = state.Open(statePath(f.dir), options); err != nil {
		return fmt.Errorf("cannot open %s: %w", statePath(f.dir), err)
	}
	durable.SyncFolder(f.dir)
	if found.checkpoint.Installing {
		if err := f.Install(); err != nil {
			return err
		}
	}
	// Raft takes up its work after the checkpoint, and nobody may see part of an entry.
	_, begun := f.State.Position()
	return f.replay(max(begun, found.checkpoint.Index))
}

// tidy removes what an earlier run had no more use for, or did not finish.
func (f *Folder) tidy() error {
	c := f.Checkpoint()
	unused := []string{scratchPath(f.dir), format1SnapshotsPath(f.dir)}
	if c.Installing {
		unused = append(unused, statePath(f.dir))
	}
	files, err := os.ReadDir(logPath(f.dir))
	for _, file := range files {
		path, extension := filepath.Join(logPath(f.dir), file.Name()), filepath.Ext(file.Name())
		if extension == durable.DraftSuffix || extension == dumpSuffix && (!c.Installing || path != dumpPath(f.dir, c.Base)) {
			unused = append(unused, path)
		}
	}
	for _, path := range unused {
		err = errors.Join(err, os.RemoveAll(path))
	}
	return err
}

// replay applies the entries up to an index, which must be committed.
func (f *Folder) replay(last uint64) error {
	applied, _ := f.State.Position()
	for index := max(applied, f.Checkpoint().Base) + 1; index <= last; index++ {
		entry, err := f.Log.Entry(index)
		if err == nil {
			_, _, err = f.State.Apply([]*raft.Log{&entry}, nil)
		}
		if err != nil {
			return fmt.Errorf("cannot replay entry %d of the log: %w", index, err)
		}
	}
	return nil
}

// Scratch makes a file that the next start removes, if its user does not.
func (f *Folder) Scratch() (*os.File, error) { return os.CreateTemp(scratchPath(f.dir), "dump") }

// Close closes the folder, and then lets another node have it.
func (f *Folder) Close() (err error) {
	if f.State != nil {
		if err = f.State.Close(); err == nil && f.State.Err() == nil {
			err = f.noteFlushed()
		}
	}
	if f.Log != nil {
		err = errors.Join(err, f.Log.Close())
	}
	return errors.Join(err, f.unlock())
}

var errLocked = errors.New("the folder is locked")

// lock keeps other processes off a folder.
func lock(dir string) (unlock func() error, err error) {
	unlock, err = lockFolder(dir)
	if l, _, _ := readLabel(dir); err == nil && l.Format == 1 {
		unlock, err = lockFormat1(statePath(dir), unlock)
	}
	if errors.Is(err, errLocked) {
		return nil, fmt.Errorf("the data folder %s is locked by another troupe; stop that one, or name another folder with --data", dir)
	}
	return unlock, err
}

// lockFormat1 also takes the lock of the releases that wrote format 1.
func lockFormat1(dir string, unlockOuter func() error) (unlock func() error, _ error) {
	unlockInner, err := lockFolder(dir)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return unlockOuter, nil
	case err != nil:
		return nil, errors.Join(err, unlockOuter())
	case lockIsAFile: // in a folder that the upgrade must remove
		return unlockOuter, unlockInner()
	}
	return func() error { return errors.Join(unlockInner(), unlockOuter()) }, nil
}
