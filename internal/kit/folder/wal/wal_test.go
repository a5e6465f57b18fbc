package wal

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/hashicorp/raft"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func scan(t *testing.T, dir string) *Contents {
	t.Helper()
	c, err := Scan(dir)
	check(t, err)
	return c
}

func open(t *testing.T, dir string) *Log {
	t.Helper()
	l, err := Open(scan(t, dir), nil)
	check(t, err)
	t.Cleanup(func() { _ = l.Close() }) // it may be closed already
	return l
}

func entry(index uint64, text string) *raft.Log {
	return &raft.Log{Index: index, Term: 1, Data: []byte(text)}
}

func texts(t *testing.T, c *Contents) string {
	t.Helper()
	var all []string
	check(t, c.Each(0, func(e *raft.Log) error { all = append(all, string(e.Data)); return nil }))
	return strings.Join(all, " ")
}

func TestALogIsWhatWasWrittenThroughDropsTrimsAndRestarts(t *testing.T) {
	random, dir := rand.New(rand.NewPCG(1, 2)), t.TempDir()
	l, model, value := open(t, dir), make(map[uint64][]byte), []byte(nil)
	var last, trimmed uint64
	for step := range 400 {
		switch n := random.IntN(20); {
		case n < 12:
			size := []int{0, 10, 1000, 400_000}[random.IntN(4)]
			last++
			model[last] = append(fmt.Append(nil, step), make([]byte, size)...)
			check(t, l.Append(&raft.Log{Index: last, Data: model[last]}))
		case n < 14 && last > trimmed+2:
			last -= 2
			check(t, l.DropFrom(last+1))
		case n < 16:
			value = fmt.Append(nil, step)
			check(t, l.Set("v", value))
		case n < 18 && last > trimmed+3:
			trimmed = last - 3
			l.Release(trimmed)
			check(t, l.Trim(trimmed, 1<<30))
		case n == 19:
			check(t, l.Close())
			l = open(t, dir)
		}
		first, end := l.Bounds()
		if end != last || first > trimmed+1 || !bytes.Equal(l.Value("v"), value) {
			t.Fatalf("step %d: entries %d to %d and %q; want %d to %d and %q", step, first, end, l.Value("v"), trimmed+1, last, value)
		}
		for index := max(first, 1); index <= end; index++ {
			if e, err := l.Entry(index); err != nil || !bytes.Equal(e.Data, model[index]) {
				t.Fatalf("step %d: entry %d is %.10q, %v", step, index, e.Data, err)
			}
		}
	}
	if l.segments[0].number < 10 {
		t.Errorf("only %d segments were trimmed", l.segments[0].number-1)
	}
}

// twoSegments returns a closed log, and the size of the records in each of its files.
func twoSegments(t *testing.T) (dir string, sizes map[string]int) {
	dir = t.TempDir()
	check(t, open(t, dir).Append(entry(1, "one"), entry(2, "two")))
	l := open(t, dir)
	check(t, l.Append(entry(3, "three")))
	check(t, l.Append(entry(4, "four"), entry(5, "five")))
	sizes = make(map[string]int)
	for _, s := range l.segments {
		sizes[segmentPath(dir, s.number)] = int(s.size)
		check(t, os.Truncate(segmentPath(dir, s.number), s.size+20)) // fewer zeros are quicker to scan
	}
	return dir, sizes
}

func TestEveryFlipAndEveryCutOfWhatWasSyncedIsDamage(t *testing.T) {
	dir, sizes := twoSegments(t)
	for path, size := range sizes {
		whole, err := os.ReadFile(path)
		check(t, err)
		for at := range size {
			flipped := slices.Clone(whole)
			flipped[at] ^= 1 << (at % 8)
			for harm, data := range map[string][]byte{"flipped": flipped, "cut": whole[:at]} {
				check(t, os.WriteFile(path, data, 0o600))
				if damage := scan(t, dir).Damage; len(damage) != 1 || damage[0].File != path {
					t.Fatalf("%s, %s at byte %d: %v", path, harm, at, damage)
				}
			}
		}
		check(t, os.WriteFile(path, whole, 0o600))
	}
}

func TestATornWriteIsNoDamage(t *testing.T) {
	dir, _ := twoSegments(t)
	l := open(t, dir)
	check(t, l.Append(entry(6, "six")))
	synced := l.end
	check(t, l.Append(entry(7, "seven"), entry(8, "eight")))
	path := segmentPath(dir, synced.segment)
	whole, err := os.ReadFile(path)
	check(t, err)
	whole = whole[:l.end.offset]
	check(t, os.WriteFile(endPath(dir), encodeEnd(synced), 0o600))
	const acknowledged = "one two three four five six"
	for at := int(synced.offset); at < len(whole); at++ {
		holed := slices.Clone(whole) // a disk may keep the end of a write and lose its beginning
		clear(holed[synced.offset : at+1])
		for _, data := range [][]byte{whole[:at], holed} {
			check(t, os.WriteFile(path, data, 0o600))
			if c := scan(t, dir); len(c.Damage) > 0 || !strings.HasPrefix(texts(t, c), acknowledged) {
				t.Fatalf("torn at byte %d: %q, %v", at, texts(t, c), c.Damage)
			}
		}
	}

	// What is left of the torn write never comes back.
	whole[synced.offset+headerSize] ^= 1
	check(t, os.WriteFile(path, whole, 0o600))
	check(t, open(t, dir).Append(entry(7, "SEVEN")))
	if c := scan(t, dir); len(c.Damage) > 0 || texts(t, c) != acknowledged+" SEVEN" {
		t.Errorf("after a restart: %q, %v", texts(t, c), c.Damage)
	}
}

func TestALaterWriteVouchesForAnEarlierOneAfterAPowerCut(t *testing.T) {
	dir, _ := twoSegments(t)
	check(t, os.WriteFile(endPath(dir), encodeEnd(place{segment: 1}), 0o600))
	path := segmentPath(dir, 2)
	data, err := os.ReadFile(path)
	check(t, err)
	check(t, os.WriteFile(path, bytes.Replace(data, []byte("three"), []byte("tree!"), 1), 0o600))
	if c := scan(t, dir); len(c.Damage) != 1 || c.LostEnd || texts(t, c) != "one two four five" {
		t.Errorf("%q, %v", texts(t, c), c.Damage)
	}
}

func TestAFailedWriteLeavesNothingBehind(t *testing.T) {
	dir := t.TempDir()
	l := open(t, dir)
	check(t, l.Append(entry(1, "one")))
	check(t, l.segments[0].file.Close())
	if l.Append(entry(2, "lost")) == nil {
		t.Fatal("a closed file was written")
	}
	check(t, l.Append(entry(2, "two")))
	if c := scan(t, dir); len(c.Damage) > 0 || texts(t, c) != "one two" {
		t.Errorf("%q, %v", texts(t, c), c.Damage)
	}
}

func FuzzRecord(f *testing.F) {
	f.Add(appendRecord(nil, place{}, entryRecord(entry(1, "one"))))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, size, _ := readRecord(data, place{}); size > len(data) {
			t.Errorf("a record of %d bytes in %d", size, len(data))
		}
	})
}
