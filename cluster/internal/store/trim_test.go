// Badger's collector reads its memtable's newest version without a lock, which
// the race detector reports whenever a write is under way.
//go:build !race

package store

import (
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestLargeValuesDoNotPileUp(t *testing.T) {
	dir := t.TempDir()
	s, _ := open(t, dir)
	const written = 600 << 20
	value := make([]byte, 4<<20)
	for range written / len(value) {
		write(t, s, func(b *Batch) { b.Put(key("large"), value) })
	}
	size := func() (total int64) {
		logs, err := filepath.Glob(filepath.Join(dir, "db", "*.vlog"))
		check(t, err)
		for _, path := range logs {
			if info, err := os.Stat(path); err == nil { // or it has just been collected
				total += info.Size()
			}
		}
		return total
	}
	for deadline := time.Now().Add(30 * time.Second); size() > written; time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("the value log has %d bytes", size())
		}
	}
}
