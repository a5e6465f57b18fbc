package state

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Look checks that the files of an open state are there, and reads the tables that are new
// or have changed; or all. If it finds damage, the state is of no more use.
//
// It does not ask Badger for its tables, which would touch those that are cut short.
func (s *State) Look(all bool) error {
	s.looking.Lock()
	defer s.looking.Unlock()
	listed, damage := listedTables(s.dir)
	if damage != nil && damage.Certain() {
		return s.fail(damage)
	}
	seen, newest := make(map[string]seenTable, len(listed)), uint64(0)
	for _, path := range listed {
		t, damage := lookAt(path, s.seen[path], all)
		if damage == nil {
			seen[path], newest = t, max(newest, t.newest)
			continue
		}
		// A compaction may have deleted the table meanwhile.
		if now, _ := listedTables(s.dir); slices.Contains(now, path) && damage.Certain() {
			return s.fail(damage)
		}
	}
	if damage == nil && len(seen) == len(listed) && newest < s.inTables {
		return s.fail(kv.Damaged(manifestPath(s.dir), "is cut short or out of date"))
	}
	for path := range s.seen {
		if _, stays := seen[path]; !stays {
			s.compacted.Store(true)
		}
	}
	if s.seen = seen; s.full() { // a reader may then hold the lock for long, and others would wait behind this
		return nil
	}
	return s.reach(newest)
}

// seenTable is a table that was found whole.
type seenTable struct {
	changed time.Time
	newest  uint64 // of Badger's versions in it
}

func lookAt(path string, before seenTable, always bool) (now seenTable, _ *kv.Damage) {
	if info, err := os.Stat(path); err == nil {
		if now.changed = info.ModTime(); !always && now.changed.Equal(before.changed) {
			return before, nil
		}
	}
	t, damage := openWholeTable(path)
	if damage != nil {
		return now, damage
	}
	defer closeTable(t)
	now.newest = t.MaxVersion()
	return now, nil
}

// Compacted reports whether Look has seen tables replaced since the last call.
//
// That is a reason to Verify. If Badger cannot make a table's file in a compaction, it goes
// on without the table and says nothing, and only the digest shows what is gone.
func (s *State) Compacted() bool { return s.compacted.Swap(false) }

// reach notes that the listed tables have Badger's transactions up to a version.
func (s *State) reach(version uint64) error {
	if version > s.inTables {
		// Badger may have yet to sync the list.
		manifest, err := os.OpenFile(manifestPath(s.dir), os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		if err := errors.Join(manifest.Sync(), manifest.Close()); err != nil {
			return err
		}
		s.inTables = version
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed && (s.awaited.version <= s.inTables || s.awaited.applied == s.flushed) {
		s.flushed = s.awaited.applied
		s.awaited.version, s.awaited.applied = s.writer.txn.ReadTs(), s.writer.saved.applied
	}
	return nil
}

// Flushed returns an index up to which the state is in tables, as far as Look has seen,
// and the index that is to be seen there next.
func (s *State) Flushed() (flushed, awaited uint64) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.flushed, s.awaited.applied
}

// Verify reads every key of an open state. If it finds damage, the state is of no more use.
func (s *State) Verify(ctx context.Context) error {
	return s.view(func(txn *badger.Txn, now summary) error {
		return eachChecked(txn, now, func(_, _ []byte, _ uint64) error { return ctx.Err() })
	})
}
