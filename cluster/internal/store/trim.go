package store

import (
	"errors"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/hashicorp/raft"
	"go.uber.org/zap"
)

// trimEvery is how many bytes are logged between two trims.
const trimEvery = 64 << 20

// keepHouse wins back the space that Raft and Badger would keep if left alone.
func (s *Store) keepHouse() {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for tick := 1; ; tick++ {
		select {
		case <-s.ctx.Done():
			return
		case <-ticker.C:
		}
		const collectEvery = 60
		switch {
		case s.disk.room.Load() == roomNone:
		case s.disk.bytes.Load() > trimEvery:
			if err := s.trim(); err != nil && s.ctx.Err() == nil {
				s.log.Warn("cannot trim the data folder", zap.Error(err))
			}
		case tick%collectEvery == 0:
			s.collect()
		}
	}
}

// trim cuts the log to about trimEvery bytes. Raft counts only entries, and a
// few thousand large ones are gigabytes.
func (s *Store) trim() error {
	entries, bytes := s.disk.entries.Swap(0), s.disk.bytes.Swap(0)
	settings := s.raft.ReloadableConfig()
	settings.TrailingLogs = uint64(min(entries*trimEvery/max(bytes, trimEvery)+1, trailingLogs))
	if err := s.raft.ReloadConfig(settings); err != nil {
		return err
	}
	if err := s.wait(s.raft.Snapshot()); err != nil && !errors.Is(err, raft.ErrNothingNewToSnapshot) {
		return err
	}
	if !s.disk.large.Swap(false) {
		return nil
	}
	err := s.compact()
	s.collect()
	return err
}

// compact lets Badger learn which large values are dead. It finds that out only
// when it compacts their keys, and those are so small that by itself it would
// not for hundreds of gigabytes. Dropping a prefix is the one way to make it.
func (s *Store) compact() error {
	s.disk.writing.Lock()
	defer s.disk.writing.Unlock()
	s.machine.mu.Lock()
	defer s.machine.mu.Unlock()
	s.machine.save()
	pretext := []byte{localPrefix, 'c'}
	if err := s.db.Update(func(txn *badger.Txn) error { return txn.Set(pretext, nil) }); err != nil {
		return err
	}
	return s.db.DropPrefix(pretext)
}

// collect rewrites the files of the value log that are mostly dead.
func (s *Store) collect() {
	const staleShare = 0.5
	for rewritten := true; rewritten && s.ctx.Err() == nil && s.disk.room.Load() != roomNone; {
		rewritten = s.db.RunValueLogGC(staleShare) == nil
	}
}
