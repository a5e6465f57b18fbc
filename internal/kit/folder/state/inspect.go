package state

import (
	"bytes"
	"errors"
	"os"

	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/badger/v4/y"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Inspection is what the tables of a closed state hold.
type Inspection struct {
	Damage []*kv.Damage
	// Applied and Begun are what Position would return.
	Applied, Begun uint64
	Keys           int
}

// Inspect reads the tables of a closed state whole, and changes nothing. They must have the
// entries up to flushed. A folder that is not there is an empty state.
func Inspect(dir string, flushed uint64) (i Inspection, _ error) {
	tables, damage, err := openWholeTables(dir)
	for _, t := range tables {
		defer closeTable(t)
	}
	if i.Damage = damage; err != nil || len(damage) > 0 {
		return i, err
	}
	var iterators []y.Iterator
	for _, t := range tables {
		iterators = append(iterators, t.NewIterator(table.NOCACHE))
	}
	var written summary
	var found digest
	err = shield(func() error {
		return eachNewest(iterators, func(key []byte, stored y.ValueStruct) error {
			r, err := unseal(key, stored.Value, stored.ExpiresAt)
			if found.add(r); bytes.Equal(key, summaryKey) {
				written = decodeSummary(r.payload)
			} else if key[0] == statePrefix && !r.expired() {
				i.Keys++
			}
			return err
		})
	})
	if err == nil {
		err = written.match(found)
	}
	switch i.Applied, i.Begun = written.applied, written.begun; {
	case err != nil:
		i.Damage = append(i.Damage, kv.Damaged(dir, "%v", err))
	case i.Applied < flushed:
		i.Damage = append(i.Damage, kv.Damaged(manifestPath(dir), "is missing, cut short or out of date: its tables end at entry %d, and have had %d", i.Applied, flushed))
	}
	return i, nil
}

// openWholeTables opens the listed tables. One that is not listed is what a crash has left
// of a new or an old one.
func openWholeTables(dir string) (tables []*table.Table, all []*kv.Damage, _ error) {
	present, err := tableFiles(dir)
	if err != nil {
		return nil, nil, err
	}
	listed, damage := listedTables(dir)
	if _, err := os.Stat(manifestPath(dir)); damage != nil && (len(present) > 0 || !errors.Is(err, os.ErrNotExist)) {
		listed, all = present, append(all, damage)
	}
	for _, path := range listed {
		if t, damage := openWholeTable(path); damage != nil {
			all = append(all, damage)
		} else {
			tables = append(tables, t)
		}
	}
	return tables, all, nil
}
