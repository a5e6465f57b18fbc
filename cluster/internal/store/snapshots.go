package store

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/folder"
)

// snapshots is a raft.SnapshotStore that makes a dump only when a follower needs one.
//
// The folder keeps the log for as long as its state needs it, so the snapshots that let Raft
// cut the log are empty. The dump that a follower gets may be of a later index than the
// snapshot claims. That is safe, because the state skips entries that it already has.
type snapshots struct{ folder *folder.Folder }

func (s snapshots) Create(_ raft.SnapshotVersion, index, term uint64, members raft.Configuration, membersIndex uint64, _ raft.Transport) (raft.SnapshotSink, error) {
	return &sink{folder: s.folder, snapshot: folder.Snapshot{Index: index, Term: term, Configuration: members, ConfigurationIndex: membersIndex}}, nil
}

func describe(s folder.Snapshot) *raft.SnapshotMeta {
	return &raft.SnapshotMeta{
		Version: raft.SnapshotVersionMax, ID: fmt.Sprint(s.Term, "-", s.Index),
		Index: s.Index, Term: s.Term, Configuration: s.Configuration, ConfigurationIndex: s.ConfigurationIndex,
	}
}

func (s snapshots) List() ([]*raft.SnapshotMeta, error) {
	if latest := s.folder.Checkpoint(); latest.Index > 0 {
		return []*raft.SnapshotMeta{describe(latest.Snapshot)}, nil
	}
	return nil, nil
}

// Open opens the latest snapshot. It goes through a file because Raft must know the size in advance.
func (s snapshots) Open(string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	latest := s.folder.Checkpoint()
	meta := describe(latest.Snapshot)
	if latest.Installing { // Raft opens it for machine.Restore
		return meta, io.NopCloser(strings.NewReader("")), nil
	}
	file, err := s.folder.Scratch()
	if err != nil {
		return nil, nil, err
	}
	if err = s.folder.State.Dump(file); err == nil {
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

// sink takes one of this node's snapshots, or a leader's with its dump.
type sink struct {
	folder   *folder.Folder
	snapshot folder.Snapshot
	dump     *os.File // nil until something is written
}

func (s *sink) ID() string { return describe(s.snapshot).ID }

func (s *sink) Write(data []byte) (_ int, err error) {
	if s.dump == nil {
		if s.dump, err = s.folder.Scratch(); err != nil {
			return 0, err
		}
	}
	return s.dump.Write(data)
}

func (s *sink) Close() error {
	if s.dump == nil {
		return s.folder.NoteSnapshot(s.snapshot)
	}
	return s.folder.Receive(s.snapshot, s.dump)
}

func (s *sink) Cancel() error {
	if s.dump == nil {
		return nil
	}
	return scratchFile{s.dump}.Close()
}
