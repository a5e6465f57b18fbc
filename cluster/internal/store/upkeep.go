package store

import (
	"errors"
	"slices"
	"time"

	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/internal/kit/folder"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// keepFolder looks for damage, and wins back the space that the log would keep if left alone.
func (s *Store) keepFolder() {
	for looked := time.Now(); retry.Sleep(s.ctx, time.Second); {
		since := looked.Add(-time.Second) // a file's time is coarse
		looked = time.Now()
		err := s.folder.Look(since)
		if err == nil && s.disk.room.Load() != roomNone {
			err = errors.Join(s.snapshotIfNeeded(), s.folder.Trim())
		}
		if err != nil && s.ctx.Err() == nil {
			s.log.Warn("cannot trim the data folder", zap.Error(err))
		}
	}
}

func (s *Store) snapshotIfNeeded() error {
	if !s.folder.NeedsSnapshot() {
		return nil
	}
	if err := s.wait(s.raft.Snapshot()); !errors.Is(err, raft.ErrNothingNewToSnapshot) {
		return err
	}
	return nil
}

// verifyFolder reads every key after each compaction, but spends at most a fiftieth of its time
// on that. Once an hour it reads all the files too, for damage that no read has met.
func (s *Store) verifyFolder() {
	for pause, last := time.Second, time.Now(); retry.Sleep(s.ctx, pause); {
		began := time.Now()
		var err error
		if began.Sub(last) > time.Hour {
			err, last = errors.Join(s.folder.Look(time.Time{}), s.folder.State.Verify(s.ctx)), began
		} else if s.folder.State.Compacted() {
			err = s.folder.State.Verify(s.ctx)
		}
		if err != nil && s.ctx.Err() == nil {
			s.log.Warn("cannot verify the data folder", zap.Error(err))
		}
		pause = max(time.Second, 50*time.Since(began))
	}
}

// followPeers keeps the others' addresses in the folder's identity, where a node still finds
// them when its log is damaged.
func (s *Store) followPeers() {
	for s.network != nil && retry.Sleep(s.ctx, 100*time.Millisecond) {
		s.notePeers()
	}
}

func (s *Store) notePeers() {
	servers := s.Servers()
	var peers []string
	for _, server := range servers {
		if server.ID != s.identity.ID && server.Address != folder.LoneAddress {
			peers = append(peers, server.Address)
		}
	}
	if slices.Sort(peers); len(servers) == 0 || slices.Equal(peers, s.folder.Identity().Peers) || s.disk.room.Load() == roomNone {
		return
	}
	if err := s.folder.ChangeIdentity(func(i *folder.Identity) { i.Peers = peers }); err != nil {
		s.log.Warn("cannot note the addresses of the other nodes", zap.Error(err))
	}
}
