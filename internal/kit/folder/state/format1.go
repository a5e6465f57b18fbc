package state

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/dgraph-io/badger/v4"
	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Format1 is the Badger of a data folder of format 1, which is read once to upgrade it. It
// holds the log too, has no checksums of ours, and depends on its .mem and .vlog files.
type Format1 struct {
	dir string
	db  *badger.DB
}

// The keys of format 1 that are not of the state.
var (
	format1Log     = []byte{'l'} // then the index in eight bytes
	format1Applied = []byte{localPrefix, 'a'}
	format1Raft    = []byte{localPrefix, 'r'} // then the name of a value
)

// InspectFormat1 returns what damage can be told in format 1, and changes nothing.
func InspectFormat1(dir string) ([]*kv.Damage, error) {
	tables, damage, err := openWholeTables(dir)
	for _, t := range tables {
		closeTable(t)
	}
	if err != nil || len(damage) > 0 {
		return damage, err
	}
	if _, damage := listedTables(dir); damage != nil {
		return []*kv.Damage{damage}, nil
	}
	files, err := os.ReadDir(dir)
	present, _ := tableFiles(dir)
	crashed := slices.ContainsFunc(files, leftOpen)
	if !crashed && (len(present) > len(tables) || len(tables) == 0) {
		damage = append(damage, kv.Damaged(manifestPath(dir), "is cut short, or a .mem file is missing"))
	}
	return damage, err
}

// leftOpen reports whether a file is one that Badger deletes, or cuts to its contents, when it is closed.
func leftOpen(file os.DirEntry) bool {
	const openValueLog = 128 << 20
	info, err := file.Info()
	return filepath.Ext(file.Name()) == ".mem" || err == nil && filepath.Ext(file.Name()) == ".vlog" && info.Size() == openValueLog
}

// OpenFormat1 opens a folder in which InspectFormat1 has found no damage.
func OpenFormat1(dir string, log *zap.Logger) (*Format1, error) {
	files, err := os.ReadDir(dir)
	for _, file := range files {
		// This is what a kill leaves while Badger makes or deletes a file, and Badger stops at it.
		if info, statErr := file.Info(); statErr == nil && info.Size() == 0 && slices.Contains([]string{".mem", ".vlog"}, filepath.Ext(file.Name())) {
			err = errors.Join(err, os.Remove(filepath.Join(dir, file.Name())))
		}
	}
	if err != nil {
		return nil, err
	}
	// No compaction runs, since one that loses a table could not be found out: see Compacted.
	db, err := badger.Open(badgerOptions(dir, log).WithSyncWrites(true).WithVerifyValueChecksum(true).
		WithNumCompactors(0).WithNumLevelZeroTablesStall(math.MaxInt32).WithValueLogFileSize(64 << 20))
	return &Format1{dir, db}, err
}

// Close closes it.
func (f *Format1) Close() error { return f.db.Close() }

func (f *Format1) each(prefix []byte, put putFunc) error {
	return f.db.View(func(txn *badger.Txn) error {
		it := txn.NewIterator(badger.IteratorOptions{Prefix: prefix})
		defer it.Close()
		for it.Rewind(); it.Valid(); it.Next() {
			item := it.Item()
			value, err := item.ValueCopy(nil)
			if err == nil && len(value) == 0 && item.ValueSize() > 0 { // Badger only logs why
				err = kv.Damaged(filepath.Join(f.dir, "*.vlog"), "has lost a value")
			}
			if err == nil {
				err = put(item.Key(), value, item.ExpiresAt())
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// Applied returns the index of the last entry in the state.
func (f *Format1) Applied() (index uint64, err error) {
	err = f.each(format1Applied, func(_, value []byte, _ uint64) error {
		index, _ = binary.Uvarint(value)
		return nil
	})
	return index, err
}

// Dump writes the state.
func (f *Format1) Dump(w io.Writer) error {
	index, err := f.Applied()
	if err != nil {
		return err
	}
	return writeDump(w, index, func(put putFunc) error { return f.each([]byte{statePrefix}, put) })
}

// RaftValues returns Raft's term and vote, by name.
func (f *Format1) RaftValues() (map[string][]byte, error) {
	values := make(map[string][]byte)
	return values, f.each(format1Raft, func(key, value []byte, _ uint64) error {
		values[string(key[len(format1Raft):])] = value
		return nil
	})
}

// EachEntry visits the log in order.
func (f *Format1) EachEntry(visit func(*raft.Log) error) error {
	return f.each(format1Log, func(key, value []byte, _ uint64) error {
		r := kv.Reader{Data: value}
		entry := &raft.Log{Index: binary.BigEndian.Uint64(key[1:]), Term: r.Number(), Type: raft.LogType(r.Number())}
		if entry.Data = r.Data; r.Err != nil {
			return r.Err
		}
		return visit(entry)
	})
}
