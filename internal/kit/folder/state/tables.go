package state

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/badger/v4/y"
	"github.com/dgraph-io/ristretto/v2/z"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// This file reads Badger's tables without Badger, which cannot open a folder and leave it
// as it was, and which passes over much that is wrong with one.

func manifestPath(dir string) string { return filepath.Join(dir, badger.ManifestFilename) }

// tableFiles returns the paths of the tables that are there.
func tableFiles(dir string) (paths []string, _ error) {
	files, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, file := range files {
		if _, isTable := table.ParseFileID(file.Name()); isTable {
			paths = append(paths, filepath.Join(dir, file.Name()))
		}
	}
	return paths, err
}

// listedTables returns the paths of the tables that the manifest lists.
func listedTables(dir string) (paths []string, _ *kv.Damage) {
	file, err := os.Open(manifestPath(dir))
	if err != nil {
		return nil, kv.Unreadable(manifestPath(dir), err)
	}
	defer file.Close()
	manifest, _, err := badger.ReplayManifestFile(file, 0, badgerOptions(dir, zap.NewNop()))
	if err != nil {
		return nil, kv.Damaged(manifestPath(dir), "is garbled or cut short")
	}
	for _, id := range slices.Sorted(maps.Keys(manifest.Tables)) {
		paths = append(paths, table.NewFilename(id, dir))
	}
	return paths, nil
}

// openTable maps a table whose index is whole. It is closed with closeTable.
func openTable(path string, options table.Options) (t *table.Table, _ *kv.Damage) {
	if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil, kv.Damaged(path, "is missing, or else %s is out of date", badger.ManifestFilename)
	} else if err == nil && info.Size() == 0 {
		return nil, kv.Damaged(path, "is empty")
	}
	file, err := z.OpenMmapFile(path, os.O_RDONLY, 0)
	if err != nil {
		return nil, kv.Unreadable(path, err)
	}
	options.ReadOnly = true
	err = shield(func() (err error) {
		t, err = table.OpenTable(file, options)
		return err
	})
	if err != nil || t == nil {
		unmap(file)
		return nil, kv.Damaged(path, "is cut short, or its end fails its checksum")
	}
	return t, nil
}

// closeTable does not call the table's own Close, which would sync it.
func closeTable(t *table.Table) { unmap(t.MmapFile) }

func unmap(file *z.MmapFile) {
	_, _ = z.Munmap(file.Data), file.Fd.Close() // it was only read
}

// openWholeTable is openTable for a table all of whose blocks are whole too.
func openWholeTable(path string) (*table.Table, *kv.Damage) {
	t, damage := openTable(path, table.Options{})
	if damage == nil && shield(t.VerifyChecksum) != nil {
		closeTable(t)
		return nil, kv.Damaged(path, "fails a checksum")
	}
	return t, damage
}

// deleted is the bit of Badger's that marks a deletion.
const deleted = 1

// eachNewest visits in order the newest version of each key in some tables, unless that
// is a deletion. The visitor may keep nothing.
func eachNewest(tables []y.Iterator, visit func(key []byte, stored y.ValueStruct) error) error {
	if len(tables) == 0 {
		return nil
	}
	it := table.NewMergeIterator(tables, false)
	defer it.Close()
	var previous []byte
	for it.Rewind(); it.Valid(); it.Next() {
		if y.SameKey(it.Key(), previous) {
			continue
		}
		previous = append(previous[:0], it.Key()...)
		if stored := it.Value(); stored.Meta&deleted == 0 {
			if err := visit(y.ParseKey(previous), stored); err != nil {
				return err
			}
		}
	}
	return nil
}
