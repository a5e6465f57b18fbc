package state

import (
	"bytes"

	"github.com/dgraph-io/badger/v4"
)

// writer gathers writes in an open transaction, so that a key that is written again and
// again reaches Badger once. It saves the transaction when that is full.
type writer struct {
	db      *badger.DB
	txn     *badger.Txn // which has all that was written
	summary summary     // of that
	saved   summary
	// What the transaction holds, counted generously, so that the summary always fits.
	bytes, count int64
}

func (w *writer) dirty() bool { return w.count > 0 || w.summary != w.saved }

// save gives Badger what it lacks. That costs no sync.
func (w *writer) save() error {
	if !w.dirty() {
		return nil
	}
	last := record{key: summaryKey, payload: w.summary.encode()}
	if err := w.txn.Set(last.key, last.seal()); err != nil {
		return err
	}
	err := w.txn.Commit()
	w.txn, w.saved, w.bytes, w.count = w.db.NewTransaction(true), w.summary, 0, 0
	return err
}

// makeRoom comes before each write, and before the summary counts it.
func (w *writer) makeRoom(size int) (err error) {
	const overhead, spare = 32, 1024
	if w.bytes+int64(size)+spare > w.db.MaxBatchSize() || w.count+4 > w.db.MaxBatchCount() {
		err = w.save()
	}
	w.bytes, w.count = w.bytes+int64(size)+overhead, w.count+1
	return err
}

// swap writes a record in place of an old one, which may be the zero one. A record without
// a payload is a deletion. The transaction keeps the key.
func (w *writer) swap(old, r record) error {
	if r.payload == nil && old.key == nil {
		return nil
	}
	if err := w.makeRoom(len(r.key) + len(r.payload)); err != nil {
		return err
	}
	w.summary.remove(old)
	if r.payload == nil {
		return w.txn.Delete(r.key)
	}
	value := r.seal()
	w.summary.add(r)
	return w.txn.SetEntry(&badger.Entry{Key: r.key, Value: value, ExpiresAt: r.expires})
}

// replace sets a key, or deletes it for a nil value.
func (w *writer) replace(key, value []byte, expires uint64) error {
	old, err := getRecord(w.txn, key)
	if err != nil {
		return err
	}
	return w.put(old, key, value, expires)
}

// add sets a key that is known not to exist.
func (w *writer) add(key, value []byte, expires uint64) error {
	return w.put(record{}, key, value, expires)
}

// put writes the pieces first, so that doing it again after a crash finds them all.
func (w *writer) put(old record, key, value []byte, expires uint64) error {
	r := record{key: key, payload: value, expires: expires}
	if len(value) > pieceSize {
		r.payload, r.large = describeLarge(value), true
	}
	for i := range max(r.pieces(), old.pieces()) {
		piece := record{key: pieceKey(key, i), expires: expires}
		if i < r.pieces() {
			piece.payload = value[i*pieceSize : min((i+1)*pieceSize, len(value))]
		}
		oldPiece, err := getRecord(w.txn, piece.key)
		if err == nil {
			err = w.swap(oldPiece, piece)
		}
		if err != nil {
			return err
		}
	}
	return w.swap(old, r)
}

// clear deletes every record.
func (w *writer) clear() error {
	w.summary.applied, w.summary.begun = 0, 0
	if err := w.save(); err != nil {
		return err
	}
	return w.db.View(func(txn *badger.Txn) error {
		return eachRecord(txn, nil, nil, func(old record) error {
			if old.key[0] == localPrefix {
				return nil
			}
			return w.swap(old, record{key: bytes.Clone(old.key)})
		})
	})
}
