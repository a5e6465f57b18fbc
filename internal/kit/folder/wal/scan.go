package wal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

func segmentPath(dir string, number uint32) string {
	return filepath.Join(dir, fmt.Sprintf("%08d.log", number))
}

// The file "end" has the place up to which the log was last synced, and a checksum. It is
// written after each sync and before any acknowledgement, so a log that ends earlier has
// lost something. It is not synced itself: after a power cut it only proves less.
func endPath(dir string) string { return filepath.Join(dir, "end") }

func encodeEnd(end place) []byte {
	return binary.BigEndian.AppendUint32(end.append(make([]byte, 0, 12)), end.checksum(0))
}

func readEnd(dir string) (place, *kv.Damage) {
	data, err := os.ReadFile(endPath(dir))
	if err != nil {
		return place{}, kv.Unreadable(endPath(dir), err)
	}
	if len(data) >= 8 {
		if end := (place{binary.BigEndian.Uint32(data), binary.BigEndian.Uint32(data[4:])}); bytes.Equal(data, encodeEnd(end)) {
			return end, nil
		}
	}
	return place{}, kv.Damaged(endPath(dir), "fails its checksum")
}

// Contents is all that could be read of a log.
type Contents struct {
	// Damage is where the log has lost something that was synced. A write that a crash
	// has torn is no damage, and is left out.
	Damage []*kv.Damage
	// LostEnd says that some of the damage is after the last entry that could be read.
	LostEnd bool
	// BadEnd is the damage of the file that says where the log ends. Open mends it.
	BadEnd *kv.Damage

	dir      string
	segments []segment
	end      place
	values   map[string][]byte
	// entries are in the order of their indexes, which have gaps only where there is damage.
	entries []located
}

// located is where an entry is.
type located struct {
	index uint64
	place
	size uint32
}

// Scan reads a log through, and changes nothing. A folder that is not there is an empty log.
func Scan(dir string) (*Contents, error) {
	c := &Contents{dir: dir, values: make(map[string][]byte)}
	numbers, err := listSegments(dir)
	if err != nil {
		return nil, err
	}
	synced, badEnd := readEnd(dir)
	if len(numbers) == 0 && badEnd != nil {
		return c, nil
	}
	c.BadEnd = badEnd
	if len(numbers) == 0 {
		numbers = append(numbers, synced.segment)
	}
	for number, last := slices.Min(numbers), max(slices.Max(numbers), synced.segment); number <= last; number++ {
		c.scanSegment(number, number == last, synced)
	}
	return c, nil
}

func listSegments(dir string) (numbers []uint32, _ error) {
	files, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, file := range files {
		number, err := strconv.ParseUint(strings.TrimSuffix(file.Name(), ".log"), 10, 32)
		if err == nil && filepath.Base(segmentPath(dir, uint32(number))) == file.Name() {
			numbers = append(numbers, uint32(number))
		}
	}
	return numbers, err
}

func (c *Contents) scanSegment(number uint32, last bool, synced place) {
	path := segmentPath(c.dir, number)
	data, err := os.ReadFile(path)
	if err != nil {
		c.Damage, c.LostEnd = append(c.Damage, kv.Unreadable(path, err)), true
		return
	}
	// needed is how much of the segment must be there. A segment is made whole or not at all.
	needed, size := 1, len(data)
	if end, known := c.endOf(number); known {
		needed, data = end, data[:min(end, len(data))]
	} else if synced.segment == number {
		needed = int(synced.offset)
	}
	c.segments = append(c.segments, segment{number: number})
	at, broken := place{segment: number}, false
	for int(at.offset) < len(data) {
		r, length, _ := readRecord(data[at.offset:], at)
		if length > 0 {
			c.take(r, at, length)
			at = at.plus(length)
			continue
		}
		next, vouched := nextRecord(data, at)
		if int(next.offset) == len(data) || last && !vouched && int(at.offset) >= needed {
			break
		}
		c.Damage = append(c.Damage, kv.Damaged(path, "fails its checksum at byte %d", at.offset))
		at, broken, c.LostEnd = next, true, true
	}
	c.end, c.segments[len(c.segments)-1].size = at, int64(at.offset)
	c.LostEnd = c.LostEnd || int(at.offset) < needed
	switch {
	case broken || int(at.offset) >= needed:
	case size < needed:
		c.Damage = append(c.Damage, kv.Damaged(path, "is cut short after %d bytes", size))
	default:
		c.Damage = append(c.Damage, kv.Damaged(path, "fails its checksum at byte %d", at.offset))
	}
}

// endOf returns where a segment ends, as the next one says.
func (c *Contents) endOf(number uint32) (end int, known bool) {
	file, err := os.Open(segmentPath(c.dir, number+1))
	if err != nil {
		return 0, false // if that is damage, it is reported in its turn
	}
	defer file.Close()
	data := make([]byte, 64)
	n, _ := file.Read(data)
	r, size, _ := readRecord(data[:n], place{segment: number + 1})
	return int(min(r.number, math.MaxInt32)), size > 0 && r.kind == kindStart
}

// nextRecord finds the first valid record after a place that has none, or the end of the
// data. It also reports whether a later write shows that the place had been synced.
func nextRecord(data []byte, from place) (next place, vouched bool) {
	next = place{from.segment, uint32(len(data))}
	for at := from; int(at.offset) < len(data) && !vouched; {
		_, size, firstOfWrite := readRecord(data[at.offset:], at)
		if size > 0 && at.before(next) {
			next = at
		}
		at, vouched = at.plus(max(size, 1)), firstOfWrite
	}
	return next, vouched
}

func (c *Contents) take(r record, at place, size int) {
	switch r.kind {
	case kindValue:
		c.values[r.name] = bytes.Clone(r.data)
	case kindEntry:
		c.entries = append(dropFrom(c.entries, r.number), located{r.number, at, uint32(size)})
		c.LostEnd = false
		current := &c.segments[len(c.segments)-1]
		current.highest = max(current.highest, r.number)
	case kindDrop:
		c.entries = dropFrom(c.entries, r.number)
	case kindStart:
	}
}

func dropFrom(entries []located, index uint64) []located {
	for len(entries) > 0 && entries[len(entries)-1].index >= index {
		entries = entries[:len(entries)-1]
	}
	return entries
}

// Empty reports whether there is no log at all.
func (c *Contents) Empty() bool { return len(c.segments) == 0 && len(c.Damage) == 0 }

// Value returns a named value, or nil.
func (c *Contents) Value(name string) []byte { return c.values[name] }

// Bounds returns the indexes of the first and the last entry, or zeros.
func (c *Contents) Bounds() (first, last uint64) { return bounds(c.entries) }

func bounds(entries []located) (first, last uint64) {
	if len(entries) == 0 {
		return 0, 0
	}
	return entries[0].index, entries[len(entries)-1].index
}

// EarlierFile returns the path of the segment before the first.
func (c *Contents) EarlierFile() string { return segmentPath(c.dir, c.segments[0].number-1) }

// Each visits in order the entries after an index.
func (c *Contents) Each(after uint64, visit func(*raft.Log) error) (err error) {
	var data []byte
	var loaded uint32
	for _, e := range c.entries {
		if e.index <= after {
			continue
		}
		if e.segment != loaded {
			if data, err = os.ReadFile(segmentPath(c.dir, e.segment)); err != nil {
				return err
			}
			loaded = e.segment
		}
		r, size, _ := readRecord(data[min(int(e.offset), len(data)):], e.place)
		if size == 0 {
			return kv.Damaged(segmentPath(c.dir, e.segment), "has changed while it was read")
		}
		if err := visit(new(r.entry())); err != nil {
			return err
		}
	}
	return nil
}
