package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/internal/kit/folder"
	"github.com/troupe-run/troupe/internal/kit/folder/state"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// open returns a store that has applied its log, and the function that closes it.
func open(tb testing.TB, dir string) (*Store, func()) {
	tb.Helper()
	s, err := Open(Config{Dir: dir, Log: zap.NewNop()})
	check(tb, err)
	stop := sync.OnceFunc(func() { check(tb, s.Close()) })
	tb.Cleanup(stop)
	write(tb, s, func(b *Batch) { b.Delete(Key{Table: "none"}) })
	return s, stop
}

func batch(fill func(*Batch)) *Batch {
	b := new(Batch)
	fill(b)
	return b
}

func write(tb testing.TB, s *Store, fill func(*Batch)) {
	tb.Helper()
	check(tb, s.Write(tb.Context(), batch(fill)))
}

func key(name string) Key { return Key{Table: "t", Owner: "o", Name: name} }

func wantValues(t *testing.T, s *Store, want string) {
	t.Helper()
	var values []string
	check(t, s.Scan(key(""), "", func(_ Key, value []byte) bool {
		values = append(values, string(value))
		return true
	}))
	if got := strings.Join(values, " "); got != want {
		t.Errorf("the store has %q; want %q", got, want)
	}
}

func TestBatchesSeeEachOtherAndFailWhole(t *testing.T) {
	s, _ := open(t, t.TempDir())
	outcomes := make(chan error, 4)
	s.machine.applying.Lock() // so that the later ones share an entry
	for _, fill := range []func(*Batch){
		func(b *Batch) { b.Put(key("z"), []byte("first")) },
		func(b *Batch) { b.Expect(key("a"), nil); b.Put(key("a"), []byte("won")) },
		func(b *Batch) { b.Put(key("b"), []byte("lost")); b.Expect(key("a"), nil) },
		func(b *Batch) { b.Expect(key("a"), []byte("won")); b.Put(key("c"), []byte("followed")) },
	} {
		check(t, s.Commit(batch(fill), func(err error) { outcomes <- err }))
	}
	s.machine.applying.Unlock()
	for i, want := range []error{nil, nil, ErrConflict, nil} {
		if err := <-outcomes; !errors.Is(err, want) {
			t.Errorf("batch %d: %v; want %v", i, err, want)
		}
	}
	wantValues(t, s, "won followed first")
}

func TestAKeyThatBadgerWouldRefuseNeverReachesTheLog(t *testing.T) {
	s, _ := open(t, t.TempDir())
	if err := s.Write(t.Context(), batch(func(b *Batch) { b.Put(key(strings.Repeat("k", 65_000)), []byte("v")) })); !errors.Is(err, ErrTooLarge) {
		t.Fatalf("got %v", err)
	}
	write(t, s, func(b *Batch) { b.Put(key(strings.Repeat("k", state.MaxKey-2)), []byte("v")) })
}

func TestAppendClearAndTally(t *testing.T) {
	dir := t.TempDir()
	s, stop := open(t, dir)
	write(t, s, func(b *Batch) {
		b.Put(key("old"), []byte("old"))
		b.Put(Key{Table: "t", Owner: "other"}, []byte("other"))
		b.Clear("t", "o")
		b.Append("t", "o", []byte("1"))
		b.Append("t", "o", []byte("2"))
		b.PutUntil(key("expired"), []byte("expired"), time.Now().Add(-time.Hour))
	})
	stop()
	s, _ = open(t, dir)
	tally, err := kv.Count(s, "t")
	check(t, err)
	write(t, s, func(b *Batch) { b.Append("t", "o", []byte("three")); b.Delete(key("never there")) })
	wantValues(t, s, "1 2 three")
	if keys, size := tally.Of("o"); keys != 3 || size != 7 {
		t.Errorf("the tally is %d keys, %d bytes", keys, size)
	}
}

func TestAnEntrySentTwiceIsAppliedOnce(t *testing.T) {
	s, _ := open(t, t.TempDir())
	send := func(e state.Entry, value string) state.Receipt {
		e.Batches = [][]byte{kv.Encoded(batch(func(b *Batch) { b.Append("t", "o", []byte(value)) }))}
		outcome, err := s.propose(t.Context(), e.Encode())
		check(t, err)
		return outcome
	}
	first := send(state.Entry{Node: "n", Sequence: 7}, "once")
	if again := send(state.Entry{Node: "n", Sequence: 7}, "twice"); again.Index != first.Index {
		t.Errorf("the receipts are %v and %v", first, again)
	}
	send(state.Entry{Node: "n", Sequence: 6}, "straggler")
	send(state.Entry{Term: s.Term() + 1}, "deposed")
	wantValues(t, s, "once")
}

func TestAFullDiskTakesOnlyDeletions(t *testing.T) {
	dir := t.TempDir()
	s, stop := open(t, dir)
	write(t, s, func(b *Batch) { b.Put(key("a"), []byte("a")); b.Put(key("b"), []byte("b")) })
	stop()

	free, err := freeBytes(dir)
	check(t, err)
	full, err := Open(Config{Dir: dir, Log: zap.NewNop(), Reserve: free + free/2})
	check(t, err)
	if err := full.Write(t.Context(), batch(func(b *Batch) { b.Put(key("c"), []byte("c")) })); !errors.Is(err, ErrFull) {
		t.Errorf("a write gave %v", err)
	}
	write(t, full, func(b *Batch) { b.Delete(key("a")) })
	check(t, full.Close())
	s, _ = open(t, dir)
	wantValues(t, s, "b")

}

func TestADiskWithNoRoomAtAllTakesNoEntry(t *testing.T) {
	s, _ := open(t, t.TempDir())
	log := raftLog{s.folder, &disk{dir: s.disk.dir, reserve: math.MaxInt64, log: zap.NewNop()}}
	if err := log.StoreLog(new(raft.Log)); !errors.Is(err, ErrFull) {
		t.Errorf("the log gave %v", err)
	}
}

func TestBackupAndRestore(t *testing.T) {
	s, _ := open(t, t.TempDir())
	for range 5 {
		write(t, s, func(b *Batch) { b.Append("t", "o", []byte("old")) })
	}
	var backup bytes.Buffer
	check(t, s.Backup(&backup))

	dir := filepath.Join(t.TempDir(), "new")
	for cut := range backup.Len() {
		if folder.Restore(dir, bytes.NewReader(backup.Bytes()[:cut])) == nil {
			t.Fatalf("a backup that was cut at byte %d was restored", cut)
		}
	}
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a failed restore left a folder: %v", err)
	}
	check(t, folder.Restore(dir, bytes.NewReader(backup.Bytes())))
	if folder.Restore(dir, bytes.NewReader(backup.Bytes())) == nil {
		t.Error("a folder was restored over")
	}
	restored, stop := open(t, dir)
	write(t, restored, func(b *Batch) { b.Append("t", "o", []byte("new")) })
	stop()
	restored, _ = open(t, dir)
	wantValues(t, restored, "old old old old old new")
}

func TestTheLogIsCut(t *testing.T) {
	dir := t.TempDir()
	s, stop := open(t, dir)
	settings := s.raft.ReloadableConfig()
	settings.TrailingLogs = 10
	check(t, s.raft.ReloadConfig(settings))
	for i := range 100 {
		write(t, s, func(b *Batch) { b.Put(key("k"), fmt.Append(nil, i)) })
	}
	check(t, s.raft.Snapshot().Error())
	if first, last := s.folder.Log.Bounds(); last-first+1 != 10 {
		t.Errorf("the log has the entries %d to %d", first, last)
	}
	stop()
	s, _ = open(t, dir)
	wantValues(t, s, "99")
}
