package store

import (
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// snapshots is a raft.SnapshotStore that makes a dump only when a follower
// needs one.
//
// The state in Badger is durable, so the snapshots that let Raft cut
// its log are empty: they say only that the state has reached their index. The
// dump that a follower gets may be of a later index than the snapshot claims.
// That is safe, because the machine skips entries that it already has. Only a
// snapshot that came from a leader or a backup has contents.
type snapshots struct {
	*raft.FileSnapshotStore
	machine *machine
	scratch string
}

func openSnapshots(dir string, m *machine, log hclog.Logger) (*snapshots, error) {
	files, err := raft.NewFileSnapshotStoreWithLogger(dir, 1, log)
	if err != nil {
		return nil, err
	}
	s := &snapshots{files, m, filepath.Join(dir, "scratch")}
	unfinished, _ := filepath.Glob(filepath.Join(dir, "snapshots", "*.tmp"))
	for _, path := range append(unfinished, s.scratch) {
		if err := os.RemoveAll(path); err != nil {
			return nil, err
		}
	}
	if err := os.Mkdir(s.scratch, 0o700); err != nil {
		return nil, err
	}
	list, err := files.List()
	if err != nil || len(list) == 0 || list[0].Size == 0 || list[0].Index <= m.applied.Load() {
		return s, err
	}
	_, contents, err := files.Open(list[0].ID)
	if err != nil {
		return nil, err
	}
	return s, errors.Join(m.Restore(contents), contents.Close())
}

// Open goes through a file because Raft must know the size in advance.
func (s *snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	meta, contents, err := s.FileSnapshotStore.Open(id)
	if err != nil || meta.Size > 0 {
		return meta, contents, err
	}
	_ = contents.Close() // it was only read
	file, err := os.CreateTemp(s.scratch, "dump")
	if err != nil {
		return nil, nil, err
	}
	if err = s.machine.dump(file); err == nil {
		meta.Size, err = file.Seek(0, io.SeekCurrent)
	}
	if err == nil {
		_, err = file.Seek(0, io.SeekStart)
	}
	if err != nil {
		return nil, nil, errors.Join(err, scratchFile{file}.Close())
	}
	return meta, scratchFile{file}, nil
}

type scratchFile struct{ *os.File }

func (f scratchFile) Close() error { return errors.Join(f.File.Close(), os.Remove(f.Name())) }

// Snapshot implements raft.FSM.
func (m *machine) Snapshot() (raft.FSMSnapshot, error) {
	if m.disk.measure() == roomNone {
		return nil, ErrFull
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.save()
	return emptySnapshot{}, nil
}

type emptySnapshot struct{}

func (emptySnapshot) Persist(raft.SnapshotSink) error { return nil }
func (emptySnapshot) Release()                        {}
