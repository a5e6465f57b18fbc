package state

import (
	"math/bits"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"go.uber.org/zap"
)

// badgerOptions trades Badger's half gigabyte of caches for the page cache, which the
// system can take back. Conflicts cannot arise, since there is one writer.
//
// Badger's own logs, the .mem and .vlog files, are neither synced nor read again: see
// Open. Its checks of the blocks that it reads are off, because it takes a bad block for
// an empty one. Each record has a checksum of its own instead.
func badgerOptions(dir string, log *zap.Logger) badger.Options {
	o := badger.DefaultOptions(dir).
		WithBypassLockGuard(true). // the data folder is locked
		WithSyncWrites(false).
		WithDetectConflicts(false).
		WithCompression(options.None).
		WithBlockCacheSize(0).
		WithMemTableSize(8 << 20).
		WithNumMemtables(2).
		WithBaseLevelSize(16 << 20).
		WithNumCompactors(2).
		WithValueThreshold(2 * pieceSize). // which no record reaches
		WithValueLogFileSize(1 << 20).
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
