package state

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/dgraph-io/badger/v4"
	"go.uber.org/zap"
)

// The sizes alternate so that building a table wastes the most memory, which is
// what corrupts it on a 32-bit machine. See narrow.
func TestValuesSurviveFlushesAndCompactions(t *testing.T) {
	const keys = 20_000
	entry := func(n int) (key, value []byte) {
		key = binary.BigEndian.AppendUint64(nil, uint64(n))
		return key, bytes.Repeat(key, []int{1, 1090}[n%2])
	}
	options := badgerOptions(t.TempDir(), zap.NewNop())
	use := func(do func(*badger.DB) error) {
		db, err := badger.Open(options)
		if err == nil {
			defer db.Close()
			err = do(db)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	use(func(db *badger.DB) (err error) {
		w, order := writer{db: db, txn: db.NewTransaction(true)}, rand.New(rand.NewPCG(1, 0)).Perm(keys/2)
		for i := 0; i < keys && err == nil; i++ {
			key, value := entry(2*order[i/2] + i%2)
			err = w.add(key, value, 0)
		}
		return errors.Join(err, w.save())
	})
	use(func(db *badger.DB) error {
		txn := db.NewTransaction(false)
		defer txn.Discard()
		for n := range keys {
			key, want := entry(n)
			if got, err := get(txn, key); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("key %d holds %.16x, of %d bytes; error: %v", n, got, len(got), err)
			}
		}
		return nil
	})
}
