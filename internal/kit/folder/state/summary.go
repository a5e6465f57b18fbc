package state

import (
	"encoding/binary"
	"fmt"

	"github.com/dgraph-io/badger/v4"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// summary ends every transaction, so it describes whichever of them a crash has left.
type summary struct {
	applied uint64 // the index of the last entry that the state has whole
	begun   uint64 // that of an entry of which it may have a part; else applied
	digest
}

var summaryKey = []byte{localPrefix, 's'}

// digest sums up the records that do not expire. A record's own checksum shows that it has
// changed. Only the digest shows that it has vanished, or that an older one has come back.
type digest struct{ records, checksums uint64 }

func (d *digest) add(r record) {
	if r.key != nil && r.expires == 0 && r.key[0] != localPrefix {
		d.records, d.checksums = d.records+1, d.checksums+uint64(r.checksum)
	}
}

func (d *digest) remove(r record) {
	var gone digest
	gone.add(r)
	d.records, d.checksums = d.records-gone.records, d.checksums-gone.checksums
}

// match returns an error unless what was found is what was written.
func (d digest) match(found digest) error {
	switch {
	case found.records != d.records:
		return fmt.Errorf("%w: it has %d records, and should have %d", errBadData, found.records, d.records)
	case found != d:
		return fmt.Errorf("%w: some records are out of date", errBadData)
	}
	return nil
}

func (s summary) encode() (data []byte) {
	for _, n := range []uint64{s.applied, s.begun, s.records, s.checksums} {
		data = binary.AppendUvarint(data, n)
	}
	return data
}

// decodeSummary takes no data for the summary of an empty state.
func decodeSummary(data []byte) summary {
	r := kv.Reader{Data: data}
	return summary{r.Number(), r.Number(), digest{r.Number(), r.Number()}}
}

// eachChecked visits every key of the state, and fails unless all is as the summary says.
func eachChecked(txn *badger.Txn, want summary, put putFunc) error {
	var found digest
	err := eachRecord(txn, nil, nil, func(r record) error {
		if found.add(r); r.key[0] != statePrefix {
			return nil
		}
		value, err := r.value(finder(txn))
		if err != nil || value == nil {
			return err
		}
		return put(r.key, value, r.expires)
	})
	if err != nil {
		return err
	}
	return want.match(found)
}
