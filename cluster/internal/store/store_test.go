package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/hashicorp/raft"
	"go.uber.org/zap"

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
	write(t, s, func(b *Batch) { b.Put(key(strings.Repeat("k", maxKey-2)), []byte("v")) })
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
	send := func(e entry, value string) receipt {
		e.batches = [][]byte{kv.Encoded(batch(func(b *Batch) { b.Append("t", "o", []byte(value)) }))}
		outcome, err := s.propose(t.Context(), e.encode())
		check(t, err)
		return outcome
	}
	first := send(entry{node: "n", sequence: 7}, "once")
	if again := send(entry{node: "n", sequence: 7}, "twice"); again.Index != first.Index {
		t.Errorf("the receipts are %v and %v", first, again)
	}
	send(entry{node: "n", sequence: 6}, "straggler")
	send(entry{term: s.Term() + 1}, "deposed")
	wantValues(t, s, "once")
}

func TestAnEntryThatWasCutShortIsFinishedWithItsVerdicts(t *testing.T) {
	f, err := openFolder(t.TempDir(), zap.NewNop())
	check(t, err)
	defer f.db.Close()
	large := batch(func(b *Batch) {
		b.Expect(key("00000"), nil)
		for i := range 30_000 {
			b.Put(key(fmt.Sprintf("%05d", i)), bytes.Repeat([]byte("x"), 100))
		}
	})
	log := &raft.Log{Index: 5, Data: entry{node: "n", sequence: 1, batches: [][]byte{kv.Encoded(large)}}.encode()}
	count := func(m *machine) (n int) {
		check(t, m.scanTable("t", 0, Partitions, func(Key, []byte) bool { n++; return true }))
		return n
	}

	m, err := newMachine(f.db, new(disk))
	check(t, err)
	crashing := application{machine: m, writer: newWriter(f.db)}
	_, err = crashing.apply(log)
	check(t, err)
	crashing.txn.Discard()
	if n := count(m); n == 0 || n == 30_000 {
		t.Fatalf("%d keys were written before the crash; the test needs some", n)
	}
	if m.Apply(log); count(m) != 30_000 {
		t.Errorf("%d keys after the replay", count(m))
	}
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

func TestADiskWithNoRoomAtAllIsOnlyRead(t *testing.T) {
	f, err := openFolder(t.TempDir(), zap.NewNop())
	check(t, err)
	defer f.db.Close()
	m, err := newMachine(f.db, &disk{dir: f.dir, reserve: math.MaxInt64, log: zap.NewNop()})
	check(t, err)
	m.Apply(&raft.Log{Index: 1, Data: entry{node: "n", sequence: 1, batches: [][]byte{kv.Encoded(batch(func(b *Batch) { b.Put(key("a"), []byte("a")) }))}}.encode()})

	wantValues(t, &Store{machine: m}, "a")
	if err := (raftLog{f.db, m.disk}).StoreLog(new(raft.Log)); !errors.Is(err, ErrFull) || f.db.MaxVersion() != 0 {
		t.Errorf("the log gave %v, and Badger has had %d writes", err, f.db.MaxVersion())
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
		if Restore(dir, bytes.NewReader(backup.Bytes()[:cut])) == nil {
			t.Fatalf("a backup that was cut at byte %d was restored", cut)
		}
	}
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a failed restore left a folder: %v", err)
	}
	check(t, Restore(dir, bytes.NewReader(backup.Bytes())))
	if Restore(dir, bytes.NewReader(backup.Bytes())) == nil {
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
	entries := 0
	check(t, s.db.View(func(txn *badger.Txn) error {
		return each(txn, []byte{logPrefix}, nil, func(*badger.Item) error { entries++; return nil })
	}))
	if entries != 10 {
		t.Errorf("the log has %d entries", entries)
	}
	stop()
	s, _ = open(t, dir)
	wantValues(t, s, "99")
}

func FuzzEntry(f *testing.F) {
	f.Add(entry{node: "n", sequence: 1, batches: [][]byte{kv.Encoded(batch(func(b *Batch) { b.Put(key("a"), []byte("v")) }))}}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := decodeEntry(data)
		if err != nil {
			return
		}
		if again, err := decodeEntry(e.encode()); err != nil || !slices.EqualFunc(again.batches, e.batches, bytes.Equal) {
			t.Fatalf("%v became %v, %v", e, again, err)
		}
		for _, ops := range e.batches {
			_, _ = kv.DecodeOps(ops) // it must not panic
		}
	})
}
