package state

import (
	"bytes"
	"errors"
	"slices"

	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/badger/v4/y"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Loss is what a salvage of tables could not read.
type Loss struct {
	// Spans and Files are where keys may be missing or out of date.
	Spans []Span
	Files []string
	// Records is how many fewer there are than were written, if that is known.
	Records uint64
	// Recalled is how many keys were taken from the log instead.
	Recalled int

	written digest
}

// Span is the keys from one to another, in the order of the store.
type Span struct{ From, To kv.Key }

// Salvage fills an empty state with all that can be read of the tables in another folder,
// where it changes nothing. It reports whether that is provably all that they had.
func (s *State) Salvage(dir string) (loss Loss, whole bool, _ error) {
	paths, err := tableFiles(dir)
	if err != nil {
		return loss, false, err
	}
	// A manifest that names a table which is not there may be out of date, so all tables count.
	if listed, damage := listedTables(dir); damage == nil && len(listed) > len(paths) {
		paths = slices.Compact(slices.Sorted(slices.Values(append(paths, listed...))))
	}
	var iterators []y.Iterator
	for _, path := range paths {
		t, damage := openTable(path, table.Options{ChkMode: options.OnBlockRead})
		if damage != nil {
			loss.Files = append(loss.Files, path)
			continue
		}
		defer closeTable(t)
		it, lost := skipBadBlocks(t)
		iterators, loss.Spans = append(iterators, it), append(loss.Spans, lost...)
	}
	var written summary
	err = s.refill(func(putFunc) (uint64, error) {
		err := eachNewest(iterators, func(key []byte, stored y.ValueStruct) error {
			r, err := unseal(bytes.Clone(key), stored.Value, stored.ExpiresAt)
			if err == nil {
				_, err = r.value(finder(s.writer.txn)) // pieces sort before their keys
			}
			switch {
			case errors.Is(err, errBadData):
				loss.Spans = append(loss.Spans, Span{nearestKey(key), nearestKey(key)})
				return nil
			case bytes.Equal(key, summaryKey):
				written = decodeSummary(r.payload)
			case err == nil && key[0] != localPrefix:
				return s.writer.swap(record{}, r)
			}
			return err
		})
		return written.applied, err
	})
	loss.written = written.digest
	loss.Records, whole = s.Lacks(loss)
	return loss, whole, err
}

// nearestKey returns the key of the state that a key of Badger belongs to, or else the zero one.
func nearestKey(raw []byte) kv.Key {
	const shortest = 5
	if len(raw) > 3 && raw[0] == piecePrefix {
		raw = raw[1 : len(raw)-2]
	}
	if len(raw) < shortest || raw[0] != statePrefix {
		return kv.Key{}
	}
	return parseKey(raw)
}

// goodBlocks iterates forwards over the blocks of a table that pass their checksums.
type goodBlocks struct {
	*table.Iterator
	starts [][]byte // the first key of each that is yet to be passed
	valid  bool
}

func skipBadBlocks(t *table.Table) (it *goodBlocks, lost []Span) {
	it = &goodBlocks{Iterator: t.NewIterator(table.NOCACHE)}
	const all = 1 << 30
	starts := append(t.KeySplits(all, nil), string(t.Biggest()))
	for i, start := range starts[:len(starts)-1] {
		if it.move(func() { it.Seek([]byte(start)) }) {
			it.starts = append(it.starts, []byte(start))
		} else {
			lost = append(lost, Span{nearestKey(y.ParseKey([]byte(start))), nearestKey(y.ParseKey([]byte(starts[i+1])))})
		}
	}
	return it, lost
}

func (it *goodBlocks) move(step func()) bool {
	it.valid = shield(func() error { step(); return nil }) == nil && it.Iterator.Valid()
	return it.valid
}

func (it *goodBlocks) Valid() bool { return it.valid }

func (it *goodBlocks) Rewind() {
	it.valid = len(it.starts) > 0 && it.move(func() { it.Seek(it.starts[0]) })
}

func (it *goodBlocks) Next() {
	if len(it.starts) > 0 && bytes.Equal(it.starts[0], it.Key()) {
		it.starts = it.starts[1:]
	}
	if !it.move(it.Iterator.Next) {
		it.Rewind()
	}
}
