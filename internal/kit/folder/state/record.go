package state

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"runtime/debug"
	"time"

	"github.com/dgraph-io/badger/v4"
)

// A record is a key of Badger. Its value is a payload, a byte that says whether the payload
// stands for a large value, and a checksum of those, of the key and of the expiry.
type record struct {
	key, payload []byte
	large        bool   // the payload has only the checksum and the size of a value, which is in pieces
	expires      uint64 // UNIX seconds; zero for never
	checksum     uint32
}

// pieceSize is the most that a record holds. Larger records would have compactions hold
// hundreds of megabytes, or go to Badger's value log, which it does not check.
const pieceSize = 64 << 10

const trailerSize = 5

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// errBadData is what is wrong with a record. Which file it is in takes Inspect to find out.
var errBadData = errors.New("does not hold what was written to it")

func checksum(key, value []byte, expires uint64) uint32 {
	return crc32.Update(crc32.Update(uint32(expires)^uint32(expires>>32)^uint32(len(key)), castagnoli, key), castagnoli, value)
}

// seal returns the value of a record, which is a copy, and sets its checksum.
func (r *record) seal() []byte {
	value := append(append(make([]byte, 0, len(r.payload)+trailerSize), r.payload...), 0)
	if r.large {
		value[len(r.payload)] = 1
	}
	r.checksum = checksum(r.key, value, r.expires)
	return binary.BigEndian.AppendUint32(value, r.checksum)
}

// unseal checks a record, which then shares the key and the value.
func unseal(key, value []byte, expires uint64) (record, error) {
	n := len(value) - trailerSize
	if n < 0 || binary.BigEndian.Uint32(value[n+1:]) != checksum(key, value[:n+1], expires) {
		return record{}, fmt.Errorf("%w: a record fails its checksum", errBadData)
	}
	return record{key, value[:n:n], value[n] == 1, expires, binary.BigEndian.Uint32(value[n+1:])}, nil
}

// describeLarge returns the payload that stands for a large value.
func describeLarge(value []byte) []byte {
	return binary.AppendUvarint(binary.BigEndian.AppendUint32(nil, crc32.Checksum(value, castagnoli)), uint64(len(value)))
}

// size returns that of the whole value.
func (r record) size() int {
	if r.large {
		size, _ := binary.Uvarint(r.payload[crc32.Size:])
		return int(size)
	}
	return len(r.payload)
}

func (r record) pieces() int {
	if !r.large {
		return 0
	}
	return (r.size() + pieceSize - 1) / pieceSize
}

func (r record) expired() bool { return r.expires != 0 && r.expires <= uint64(time.Now().Unix()) }

// value returns the whole value, or nil if it has just expired.
func (r record) value(find func(key []byte) (record, error)) ([]byte, error) {
	if !r.large {
		return r.payload, nil
	}
	value := make([]byte, 0, r.size())
	for i := range r.pieces() {
		piece, err := find(pieceKey(r.key, i))
		if err != nil {
			return nil, err
		}
		value = append(value, piece.payload...)
	}
	switch {
	case bytes.Equal(describeLarge(value), r.payload):
		return value, nil
	case r.expired():
		return nil, nil
	}
	return nil, fmt.Errorf("%w: a large value lacks a piece", errBadData)
}

// shield turns into an error the panics and the memory faults that Badger meets in a file
// that is damaged or cut short. Only Badger's own code is to be run in it.
func shield(read func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			err = fmt.Errorf("%w: a table is garbled or cut short", errBadData)
		}
	}()
	return read()
}

func readItem(item *badger.Item, key []byte) (record, error) {
	value, err := item.ValueCopy(nil)
	if err != nil {
		return record{}, err
	}
	return unseal(key, value, item.ExpiresAt())
}

// getRecord returns a copy of a record, or the zero one.
func getRecord(txn *badger.Txn, key []byte) (r record, err error) {
	err = shield(func() error {
		item, err := txn.Get(key)
		if err == nil {
			r, err = readItem(item, key)
		} else if errors.Is(err, badger.ErrKeyNotFound) {
			return nil
		}
		return err
	})
	return r, err
}

func finder(txn *badger.Txn) func([]byte) (record, error) {
	return func(key []byte) (record, error) { return getRecord(txn, key) }
}

// get returns a copy of a value, or nil.
func get(txn *badger.Txn, key []byte) ([]byte, error) {
	r, err := getRecord(txn, key)
	if err != nil || len(r.payload) == 0 {
		return nil, err
	}
	return r.value(finder(txn))
}

// eachRecord visits the records with a prefix, from a key on. The visitor may keep a
// record's payload, but not its key.
func eachRecord(txn *badger.Txn, prefix, from []byte, visit func(record) error) error {
	it := txn.NewIterator(badger.IteratorOptions{Prefix: prefix})
	defer it.Close()
	var r record
	step := func() (err error) {
		if r.key == nil {
			it.Seek(from)
		} else {
			it.Next()
		}
		if r = (record{}); it.Valid() {
			r, err = readItem(it.Item(), it.Item().Key())
		}
		return err
	}
	for {
		if err := shield(step); err != nil || r.key == nil {
			return err
		}
		if err := visit(r); err != nil {
			return err
		}
	}
}
