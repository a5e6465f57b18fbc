package store

import (
	"errors"
	"math/bits"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"go.uber.org/zap"
)

// valueLogFrom is the size from which Badger keeps a value in its value log.
// Larger ones in its tables would have compactions hold hundreds of megabytes.
const valueLogFrom = 64 << 10

// badgerOptions trades Badger's half gigabyte of caches for the page cache,
// which the system can take back. Conflicts cannot arise: each key has one
// writer, Raft or the state machine.
func badgerOptions(dir string, log *zap.Logger) badger.Options {
	o := badger.DefaultOptions(dir).
		WithBypassLockGuard(!badgerLocks).
		WithSyncWrites(true).
		WithDetectConflicts(false).
		WithCompression(options.None).
		WithBlockCacheSize(0).
		WithMemTableSize(8 << 20).
		WithNumMemtables(3).
		WithBaseLevelSize(16 << 20).
		WithNumCompactors(2).
		WithValueThreshold(valueLogFrom).
		WithValueLogFileSize(maxBatch + 16<<20).
		WithMetricsEnabled(false).
		WithLogger(badgerLog{log.Named("badger").Sugar()})
	if bits.UintSize == 32 {
		return narrow(o)
	}
	return o
}

// narrow is for 32-bit machines. There, a table that outgrows the first buffer of
// its builder overwrites itself: Ristretto's allocator shifts an int by 32. The
// buffer is twice the table size, rounded up to a power of two, and is reused for
// any other table. A table may use four times its size.
func narrow(o badger.Options) badger.Options {
	o.TableSizeMultiplier = 1
	return o.
		WithBaseTableSize(4<<20 + 1). // for buffers of 16 MiB
		WithMemTableSize(3 << 20).
		// Four tables in level 0 may be merged into one of any size.
		WithNumLevelZeroTables(2).
		WithNumLevelZeroTablesStall(3).
		// The versions of one key are never split, so a table may still be too
		// large while a long read keeps them. It must not replace good ones.
		WithChecksumVerificationMode(options.OnTableRead)
}

// badgerLog keeps Badger's progress reports out of the default log, and its
// notes on each write out of any.
type badgerLog struct{ *zap.SugaredLogger }

func (l badgerLog) Warningf(format string, args ...any) { l.Warnf(format, args...) }
func (l badgerLog) Infof(format string, args ...any)    { l.SugaredLogger.Debugf(format, args...) }
func (badgerLog) Debugf(string, ...any)                 {}

// writer writes in order, in as many transactions as it takes.
type writer struct {
	db  *badger.DB
	txn *badger.Txn
}

func newWriter(db *badger.DB) *writer { return &writer{db: db, txn: db.NewTransaction(true)} }

func (w *writer) set(key, value []byte, expires uint64) error {
	return w.do(func() error { return w.txn.SetEntry(&badger.Entry{Key: key, Value: value, ExpiresAt: expires}) })
}

func (w *writer) delete(key []byte) error { return w.do(func() error { return w.txn.Delete(key) }) }

func (w *writer) do(write func() error) error {
	err := write()
	if !errors.Is(err, badger.ErrTxnTooBig) {
		return err
	}
	if err := w.txn.Commit(); err != nil {
		return err
	}
	w.txn = w.db.NewTransaction(true)
	return write()
}

// finish commits what is left, unless there was an error.
func (w *writer) finish(err error) error {
	defer w.txn.Discard()
	if err != nil {
		return err
	}
	return w.txn.Commit()
}

// get returns a copy of a value, or nil.
func get(txn *badger.Txn, key []byte) ([]byte, error) {
	item, err := txn.Get(key)
	if errors.Is(err, badger.ErrKeyNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return item.ValueCopy(nil)
}

// each visits the keys with a prefix, from a key on.
func each(txn *badger.Txn, prefix, from []byte, visit func(*badger.Item) error) error {
	it := txn.NewIterator(badger.IteratorOptions{Prefix: prefix})
	defer it.Close()
	for it.Seek(from); it.Valid(); it.Next() {
		if err := visit(it.Item()); err != nil {
			return err
		}
	}
	return nil
}
