// Package wal is the write-ahead log of a data folder: Raft's entries, and a few named
// values. What a call has written is on disk when it returns.
//
// The log is a row of numbered files, the segments, which are only ever appended to. Each
// begins with all the values, so old segments can be deleted. It is not one of the logs
// that exist for Raft, because those take any bad record at the end for a torn write.
// This one can tell a write that was acknowledged from one that was not: see Scan.
package wal

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/troupe-run/troupe/internal/kit/folder/durable"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

// segmentSize is the size past which a new segment is begun.
const segmentSize = 4 << 20

// zeros are written ahead of the records. A sync is then of data alone, and not also of
// the file's size and blocks, which takes about twice as long.
var zeros [256 << 10]byte

type segment struct {
	number  uint32
	size    int64  // of its records
	highest uint64 // of the indexes in it
	file    *os.File
}

// Log is safe for concurrent use.
type Log struct {
	dir string

	// writing is held through each write and its sync, and guards the next fields.
	writing sync.Mutex
	end     place
	zeroed  int64 // the size of the last segment's file
	spoiled bool  // a write has failed, and nothing may follow what it left
	endFile *os.File
	buffer  []byte

	// mu guards the rest, and is never held through a sync. To change segments or values takes both locks.
	mu       sync.RWMutex
	segments []segment
	values   map[string][]byte
	entries  []located // without gaps
}

// Open goes on with a log that has no damage, or makes one. It also sets some values.
func Open(c *Contents, values map[string][]byte) (_ *Log, err error) {
	if len(c.Damage) > 0 {
		return nil, c.Damage[0]
	}
	l := &Log{dir: c.dir, end: c.end, segments: slices.Clone(c.segments), values: maps.Clone(c.values), entries: slices.Clone(c.entries)}
	maps.Copy(l.values, values)
	defer func() {
		if err != nil {
			_ = l.Close() // err is the one that matters
		}
	}()
	if err := os.MkdirAll(l.dir, 0o700); err != nil {
		return nil, err
	}
	for i, s := range l.segments {
		if l.segments[i].file, err = os.OpenFile(segmentPath(l.dir, s.number), os.O_RDWR, 0); err != nil {
			return nil, err
		}
	}
	// A killed run may have left a last write that is whole but not synced. It now counts.
	if n := len(l.segments); n > 0 {
		if err := syncData(l.segments[n-1].file); err != nil {
			return nil, err
		}
	}
	// A new segment leaves behind whatever a crash has torn.
	if err := l.beginSegment(); err != nil {
		return nil, err
	}
	if c.Empty() || c.BadEnd != nil {
		if err := durable.WriteFile(endPath(l.dir), encodeEnd(l.end)); err != nil {
			return nil, err
		}
	}
	if l.endFile, err = os.OpenFile(endPath(l.dir), os.O_WRONLY, 0); err != nil {
		return nil, err
	}
	return l, l.noteEnd()
}

func (l *Log) beginSegment() error {
	begins := place{segment: l.end.segment + 1}
	data := appendRecord(nil, begins, record{kind: kindStart, number: uint64(l.end.offset)})
	for _, name := range slices.Sorted(maps.Keys(l.values)) {
		data = appendRecord(data, begins, record{kind: kindValue, name: name, data: l.values[name]})
	}
	// From here on the new segment may exist, and then has the last word on where the old one ends.
	l.spoiled = true
	path := segmentPath(l.dir, begins.segment)
	if err := durable.WriteFile(path, data); err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.segments = append(l.segments, segment{number: begins.segment, size: int64(len(data)), file: file})
	l.end, l.zeroed, l.spoiled = begins.plus(len(data)), int64(len(data)), false
	return nil
}

func (l *Log) noteEnd() error {
	_, err := l.endFile.WriteAt(encodeEnd(l.end), 0)
	return err
}

// write appends records with one sync. The caller holds writing.
func (l *Log) write(records ...record) error {
	if l.spoiled || l.end.offset > segmentSize {
		if err := l.beginSegment(); err != nil {
			return err
		}
	}
	data, begins, sizes := l.buffer[:0], l.end, make([]int, len(records))
	for i, r := range records {
		before := len(data)
		data = appendRecord(data, begins, r)
		sizes[i] = len(data) - before
	}
	if cap(data) <= len(zeros) {
		l.buffer = data
	}
	if err := l.writeAndSync(data); err != nil {
		l.spoiled = true
		return fmt.Errorf("cannot write the log: %w", err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	current := &l.segments[len(l.segments)-1]
	for i, r := range records {
		switch r.kind {
		case kindValue:
			l.values[r.name] = bytes.Clone(r.data)
		case kindEntry:
			l.entries, current.highest = append(l.entries, located{r.number, l.end, uint32(sizes[i])}), max(current.highest, r.number)
		case kindDrop:
			l.entries = dropFrom(l.entries, r.number)
		case kindStart:
		}
		l.end = l.end.plus(sizes[i])
	}
	current.size = int64(l.end.offset)
	return l.noteEnd()
}

func (l *Log) writeAndSync(data []byte) error {
	file, end := l.segments[len(l.segments)-1].file, int64(l.end.offset)+int64(len(data))
	if _, err := file.WriteAt(data, int64(l.end.offset)); err != nil {
		return err
	}
	if end > l.zeroed && len(data) < len(zeros)/4 {
		if _, err := file.WriteAt(zeros[:], end); err != nil {
			return err
		}
		l.zeroed = end + int64(len(zeros))
	}
	l.zeroed = max(l.zeroed, end)
	return syncData(file)
}

// Append adds entries with consecutive indexes. If they do not follow the last, they
// replace those from their first index on; or all, if they would leave a gap.
func (l *Log) Append(entries ...*raft.Log) error {
	if len(entries) == 0 {
		return nil
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	records := make([]record, 0, len(entries)+1)
	if _, last := l.Bounds(); entries[0].Index > last+1 {
		records = append(records, record{kind: kindDrop})
	} else if entries[0].Index <= last {
		records = append(records, record{kind: kindDrop, number: entries[0].Index})
	}
	for _, e := range entries {
		records = append(records, entryRecord(e))
	}
	return l.write(records...)
}

// DropFrom removes the entries from an index on.
func (l *Log) DropFrom(index uint64) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	return l.write(record{kind: kindDrop, number: index})
}

// Set gives a name a value.
func (l *Log) Set(name string, value []byte) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	return l.write(record{kind: kindValue, name: name, data: value})
}

// Value returns a named value, which must not be changed, or nil.
func (l *Log) Value(name string) []byte {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.values[name]
}

// Bounds returns the indexes of the first and the last entry, or zeros.
func (l *Log) Bounds() (first, last uint64) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return bounds(l.entries)
}

// Entry reads an entry and checks it. It returns raft.ErrLogNotFound for one out of Bounds.
func (l *Log) Entry(index uint64) (raft.Log, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	first, last := bounds(l.entries)
	if index < first || index > last || index == 0 {
		return raft.Log{}, raft.ErrLogNotFound
	}
	e := l.entries[index-first]
	data := make([]byte, e.size)
	if _, err := l.segments[e.segment-l.segments[0].number].file.ReadAt(data, int64(e.offset)); errors.Is(err, os.ErrClosed) {
		return raft.Log{}, err
	} else if err != nil {
		return raft.Log{}, kv.Unreadable(segmentPath(l.dir, e.segment), err)
	}
	r, size, _ := readRecord(data, e.place)
	if size == 0 {
		return raft.Log{}, kv.Damaged(segmentPath(l.dir, e.segment), "fails its checksum at byte %d", e.offset)
	}
	return r.entry(), nil
}

// Close closes the files.
func (l *Log) Close() (err error) {
	l.writing.Lock()
	defer l.writing.Unlock()
	if l.endFile != nil {
		err = errors.Join(l.endFile.Sync(), l.endFile.Close())
	}
	for _, s := range l.segments {
		if s.file != nil {
			err = errors.Join(err, s.file.Close())
		}
	}
	return err
}
