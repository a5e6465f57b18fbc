package state

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string) *State {
	t.Helper()
	s, err := Open(dir, Options{})
	check(t, err)
	t.Cleanup(func() { _ = s.Close() }) // it may be closed already, or have failed
	return s
}

func closeState(t *testing.T, s *State) {
	t.Helper()
	check(t, s.Close())
}

func key(name string) kv.Key { return kv.Key{Table: "t", Owner: "o", Name: name} }

func command(index uint64, fill func(*kv.Batch)) *raft.Log {
	b := new(kv.Batch)
	fill(b)
	return &raft.Log{Index: index, Data: Entry{Node: "n", Sequence: index, Batches: [][]byte{kv.Encoded(b)}}.Encode()}
}

func apply(t *testing.T, s *State, logs ...*raft.Log) {
	t.Helper()
	_, _, err := s.Apply(logs, nil)
	check(t, err)
}

func contents(t *testing.T, s *State) map[string][]byte {
	t.Helper()
	all := make(map[string][]byte)
	check(t, s.Scan(key(""), "", func(k kv.Key, value []byte) bool { all[k.Name] = value; return true }))
	return all
}

func whole(t *testing.T, dir string) Inspection {
	t.Helper()
	found, err := Inspect(dir, 0)
	if check(t, err); len(found.Damage) > 0 {
		t.Fatal(found.Damage[0])
	}
	return found
}

// randomWrite adds a write to a batch, and makes it in a model.
func randomWrite(random *rand.Rand, b *kv.Batch, model map[string][]byte) {
	name := fmt.Sprint(random.IntN(12))
	size := []int{1, 100, pieceSize, pieceSize + 1, 5*pieceSize - 7}[random.IntN(5)]
	value := bytes.Repeat([]byte{byte(random.Uint32())}, size)
	switch n := random.IntN(40); {
	case n < 24:
		b.Put(key(name), value)
		model[name] = value
	case n < 28:
		b.PutUntil(key(name), value, time.Now().Add(time.Hour))
		model[name] = value
	case n < 32:
		b.PutUntil(key(name), value, time.Now().Add(-time.Hour))
		delete(model, name)
	case n < 39:
		b.Delete(key(name))
		delete(model, name)
	default:
		b.Clear("t", "o")
		clear(model)
	}
}

// A crash keeps the tables alone, and they may end with any transaction, also within an entry.
func TestAnyCrashLeavesAWholeStateThatTheLogCompletes(t *testing.T) {
	t.Parallel()
	random, dir := rand.New(rand.NewPCG(3, 4)), t.TempDir()
	s, model, partial := open(t, dir), make(map[string][]byte), 0
	var log []*raft.Log
	for range 12 {
		for range 1 + random.IntN(5) {
			log = append(log, command(uint64(len(log)+1), func(b *kv.Batch) {
				for range 1 + random.IntN(20) {
					randomWrite(random, b, model)
				}
			}))
			apply(t, s, log[len(log)-1])
		}
		s.Fail(io.EOF) // so that the open transaction is lost
		closeState(t, s)
		if found := whole(t, dir); found.Begun > found.Applied {
			partial++
		}
		s = open(t, dir)
		if apply(t, s, log...); !maps.EqualFunc(contents(t, s), model, bytes.Equal) {
			t.Fatalf("after entry %d the keys are %v; want %v", len(log), slices.Sorted(maps.Keys(contents(t, s))), slices.Sorted(maps.Keys(model)))
		}
		check(t, s.Verify(t.Context()))
	}
	if partial == 0 {
		t.Error("no crash fell within an entry")
	}

	var dump bytes.Buffer
	check(t, s.Dump(&dump))
	other := open(t, t.TempDir())
	apply(t, other, command(1, func(b *kv.Batch) { b.Put(key("replaced"), make([]byte, 3*pieceSize)) }))
	check(t, other.Restore(&dump))
	if check(t, other.Verify(t.Context())); !maps.EqualFunc(contents(t, other), model, bytes.Equal) {
		t.Error("a restored dump differs")
	}
}

func TestAnEntryThatWasCutShortIsFinishedWithItsVerdicts(t *testing.T) {
	dir := t.TempDir()
	large := command(5, func(b *kv.Batch) {
		b.Expect(key("00000"), nil)
		for i := range 30_000 {
			b.Put(key(fmt.Sprintf("%05d", i)), bytes.Repeat([]byte("x"), 100))
		}
	})
	s := open(t, dir)
	apply(t, s, large)
	s.Fail(io.EOF)
	closeState(t, s)
	s = open(t, dir)
	if n := len(contents(t, s)); n == 0 || n == 30_000 {
		t.Fatalf("%d keys were written before the crash; the test needs some", n)
	}
	if apply(t, s, large); len(contents(t, s)) != 30_000 {
		t.Errorf("%d keys after the replay", len(contents(t, s)))
	}
}

func TestAFullDiskIsOnlyRead(t *testing.T) {
	s, err := Open(t.TempDir(), Options{Full: func() bool { return true }})
	check(t, err)
	defer closeState(t, s)
	apply(t, s, command(1, func(b *kv.Batch) { b.Put(key("a"), []byte("a")) }))
	if got := contents(t, s); string(got["a"]) != "a" || s.db.MaxVersion() != 0 {
		t.Errorf("a scan gave %q, and Badger has had %d writes", got, s.db.MaxVersion())
	}
}

func TestFlushedIsHowFarTheTablesHaveCome(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := open(t, dir)
	var flushed uint64
	for index := uint64(1); flushed == 0; index++ {
		apply(t, s, command(index, func(b *kv.Batch) { b.Put(key(fmt.Sprint(index)), make([]byte, 50_000)) }))
		check(t, s.Look(false))
		flushed = s.Flushed()
	}
	if found := whole(t, dir); found.Applied != flushed {
		t.Errorf("the tables end at %d, and Flushed is %d", found.Applied, flushed)
	}
}

// oneTable returns a state with 2,000 keys in one table, and that table.
func oneTable(t *testing.T) (s *State, path string, data []byte) {
	s = open(t, t.TempDir())
	apply(t, s, command(1, func(b *kv.Batch) {
		for n := range 2000 {
			b.Put(key(fmt.Sprintf("%04d", n)), fmt.Appendf(nil, "value %04d", n))
		}
	}))
	check(t, s.Flush())
	paths, _ := filepath.Glob(filepath.Join(s.dir, "*.sst"))
	data, err := os.ReadFile(paths[0])
	check(t, err)
	return s, paths[0], data
}

func overwrite(t *testing.T, path string, at int, data []byte) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	check(t, err)
	_, err = file.WriteAt(data, int64(at))
	check(t, errors.Join(err, file.Close()))
}

func wantDamage(t *testing.T, err error, text string) {
	t.Helper()
	if _, damaged := errors.AsType[*kv.Damage](err); !damaged || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v; want damage with %q", err, text)
	}
}

func TestAReadNeverReturnsAChangedValue(t *testing.T) {
	s, path, data := oneTable(t)
	overwrite(t, path, bytes.Index(data, []byte("value 1000")), []byte("V"))
	_, err := s.Get(key("1000"))
	wantDamage(t, err, "a record fails its checksum")
	_, err = s.Get(key("0001"))
	wantDamage(t, err, "a record fails its checksum")
}

func TestAReadOfATableThatWasCutIsAnError(t *testing.T) {
	s, path, _ := oneTable(t)
	check(t, os.Truncate(path, 0))
	_, err := s.Get(key("1000"))
	wantDamage(t, err, s.dir)
}

// Badger takes a block of zeros for an empty one, and a compaction then writes a table
// without it whose checksums are all right.
func TestKeysThatHaveVanishedAreMissed(t *testing.T) {
	s, _, _ := oneTable(t)
	check(t, s.writer.txn.Delete(encodeKey(key("1000"))))
	check(t, s.Flush())
	wantDamage(t, s.Dump(io.Discard), "has 2000 records, and should have 2001")
	closeState(t, s)
	found, err := Inspect(s.dir, 0)
	if check(t, err); len(found.Damage) != 1 {
		t.Fatal(found.Damage)
	}
	wantDamage(t, found.Damage[0], "has 2000 records, and should have 2001")
}

func TestSalvageLosesOnlyABadBlockAndNamesItsKeys(t *testing.T) {
	s, path, data := oneTable(t)
	closeState(t, s)
	overwrite(t, path, bytes.Index(data, []byte("value 1000")), []byte("V"))
	saved := open(t, t.TempDir())
	loss, whole, err := saved.Salvage(s.dir)
	check(t, err)
	left := contents(t, saved)
	if whole || len(loss.Spans) != 1 || loss.Records > 200 || len(left) != 2000-int(loss.Records) {
		t.Fatalf("%d keys are left, and the loss is %+v", len(left), loss)
	}
	for n := range 2000 {
		name, span := fmt.Sprintf("%04d", n), loss.Spans[0]
		if lost := name >= span.From.Name && name < span.To.Name; lost != (left[name] == nil) || !lost && string(left[name]) != "value "+name {
			t.Fatalf("key %s holds %q, and the loss is %+v", name, left[name], span)
		}
	}
}

func TestACompactionAsksForAVerification(t *testing.T) {
	s, _, _ := oneTable(t)
	if check(t, s.Look(false)); s.Compacted() {
		t.Error("no table has been replaced")
	}
	apply(t, s, command(2, func(b *kv.Batch) { b.Delete(key("1000")) }))
	check(t, errors.Join(s.Flush(), s.Look(false)))
	if !s.Compacted() || s.Compacted() {
		t.Error("a compaction should be reported once")
	}
}

func TestAListThatIsCutBetweenTwoTablesIsDamage(t *testing.T) {
	s := open(t, t.TempDir())
	empty, err := os.Stat(manifestPath(s.dir))
	check(t, err)
	apply(t, s, command(1, func(b *kv.Batch) { b.Put(key("a"), []byte("a")) }))
	check(t, errors.Join(s.Flush(), s.Look(false), os.Truncate(manifestPath(s.dir), empty.Size())))
	wantDamage(t, s.Look(false), "MANIFEST is cut short")
}

func TestALongReadOfAFullDiskHoldsUpNoOther(t *testing.T) {
	s, err := Open(t.TempDir(), Options{Full: func() bool { return true }})
	check(t, err)
	defer closeState(t, s)
	apply(t, s, command(1, func(b *kv.Batch) { b.Put(key("a"), []byte("a")) }))
	check(t, s.Scan(key(""), "", func(kv.Key, []byte) bool {
		check(t, s.Look(false))
		if value, err := s.Get(key("a")); err != nil || string(value) != "a" {
			t.Errorf("%q, %v", value, err)
		}
		return true
	}))
}

func TestAReleaseThatWasKilledWhileItClosedHasNoDamage(t *testing.T) {
	s, path, data := oneTable(t)
	closeState(t, s)
	check(t, os.WriteFile(filepath.Join(filepath.Dir(path), "000099.sst"), data, 0o600)) // of a compaction
	for size, want := range map[int64]int{128 << 20: 0, 20: 1} {
		check(t, os.Truncate(filepath.Join(s.dir, "000001.vlog"), size))
		if damage, err := InspectFormat1(s.dir); err != nil || len(damage) != want {
			t.Errorf("with a value log of %d bytes: %v, %v", size, damage, err)
		}
	}
}
