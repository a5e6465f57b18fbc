package store

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/hashicorp/raft"
	"go.uber.org/zap"
)

// Backup writes this node's copy of the state, as it is at one moment.
func (s *Store) Backup(w io.Writer) error { return s.machine.dump(w) }

// CheckBackup reads a backup through, and returns its index.
func CheckBackup(backup io.Reader) (uint64, error) {
	return readDump(backup, func(_, _ []byte, _ uint64) error { return nil })
}

// Restore makes a new data folder from a backup: that of a cluster of one.
func Restore(dir string, backup io.ReadSeeker) error {
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		return fmt.Errorf("the data folder %s is not empty; restore into a new one", dir)
	}
	index, err := CheckBackup(backup)
	if err != nil {
		return fmt.Errorf("cannot restore from this file: %w", err)
	}
	if _, err := backup.Seek(0, io.SeekStart); err != nil {
		return err
	}
	return offline(dir, func(config *raft.Config, log raftLog, s *snapshots, transport raft.Transport) error {
		const term = 1
		sink, err := s.Create(raft.SnapshotVersionMax, index, term, alone(config.LocalID, loneAddress), index, transport)
		if err != nil {
			return err
		}
		if _, err := io.Copy(sink, backup); err != nil {
			return errors.Join(err, sink.Cancel())
		}
		return errors.Join(sink.Close(), log.SetUint64([]byte("CurrentTerm"), term))
	})
}

// Recover makes the data folder of a stopped member that of a cluster of one,
// with every entry that the member had received.
func Recover(dir string) error {
	if _, err := os.Stat((&folder{dir: dir}).identityFile()); err != nil {
		return fmt.Errorf("%s is not a data folder: %w", dir, err)
	}
	return offline(dir, func(config *raft.Config, log raftLog, s *snapshots, transport raft.Transport) error {
		return raft.RecoverCluster(config, s.machine, log, log, s, transport, alone(config.LocalID, loneAddress))
	})
}

// offline opens a data folder without starting Raft. The node takes a new id,
// so that it and the cluster that it came from can never mistake each other.
func offline(dir string, work func(*raft.Config, raftLog, *snapshots, raft.Transport) error) (err error) {
	f, err := openFolder(dir, zap.NewNop())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.close()) }()
	f.identity.ID = newID()
	f.identity.Cluster = f.identity.ID
	config := raftConfig(f.identity.ID, zap.NewNop())
	m, err := newMachine(f.db, new(disk))
	if err != nil {
		return err
	}
	s, err := openSnapshots(dir, m, config.Logger)
	if err != nil {
		return err
	}
	_, transport := raft.NewInmemTransport(loneAddress)
	if err := work(config, raftLog{f.db, m.disk}, s, transport); err != nil {
		return err
	}
	return f.saveIdentity()
}
