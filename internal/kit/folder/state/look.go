package state

import (
	"bytes"
	"context"
	"errors"
	"math"
	"os"
	"slices"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/badger/v4/y"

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
	seen, newest := make(map[string]seenTable, len(listed)), seenTable{}
	for _, path := range listed {
		t, damage := lookAt(path, s.seen[path], all)
		if damage == nil {
			if seen[path] = t; t.version > newest.version {
				newest = t
			}
			continue
		}
		// A compaction may have deleted the table meanwhile.
		if now, _ := listedTables(s.dir); slices.Contains(now, path) && damage.Certain() {
			return s.fail(damage)
		}
	}
	if damage == nil && len(seen) == len(listed) && newest.version < s.inTables {
		return s.fail(kv.Damaged(manifestPath(s.dir), "is cut short or out of date"))
	}
	for path := range s.seen {
		if _, stays := seen[path]; !stays {
			s.compacted.Store(true)
		}
	}
	if s.seen = seen; newest.version <= s.inTables {
		return nil
	}
	return s.reach(newest)
}

// seenTable is a table that was found whole.
type seenTable struct {
	changed time.Time
	// version is Badger's of the newest summary in it, and applied what that says.
	version, applied uint64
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
	it := t.NewIterator(table.NOCACHE)
	defer it.Close()
	if it.Seek(y.KeyWithTs(summaryKey, math.MaxUint64)); it.Valid() && bytes.Equal(y.ParseKey(it.Key()), summaryKey) {
		if r, err := unseal(summaryKey, it.Value().Value, 0); err == nil { // or else Verify finds it
			now.version, now.applied = y.ParseTs(it.Key()), decodeSummary(r.payload).applied
		}
	}
	return now, nil
}

// Compacted reports whether Look has seen tables replaced since the last call.
//
// That is a reason to Verify. If Badger cannot make a table's file in a compaction, it goes
// on without the table and says nothing, and only the digest shows what is gone.
func (s *State) Compacted() bool { return s.compacted.Swap(false) }

// reach notes how far the tables have come. It first syncs their list, as Badger may have yet to.
func (s *State) reach(newest seenTable) error {
	manifest, err := os.OpenFile(manifestPath(s.dir), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if err := errors.Join(manifest.Sync(), manifest.Close()); err != nil {
		return err
	}
	s.inTables = newest.version
	s.flushed.Store(newest.applied)
	return nil
}

// Flushed returns an index up to which the state is in tables, as far as Look has seen.
func (s *State) Flushed() uint64 { return s.flushed.Load() }

// Verify reads every key of an open state. If it finds damage, the state is of no more use.
func (s *State) Verify(ctx context.Context) error {
	return s.view(func(txn *badger.Txn, now summary) error {
		return eachChecked(txn, now, func(_, _ []byte, _ uint64) error { return ctx.Err() })
	})
}
