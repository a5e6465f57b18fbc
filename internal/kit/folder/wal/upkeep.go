package wal

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"slices"
	"time"

	"github.com/troupe-run/troupe/internal/kit/folder/durable"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Release moves the first of Bounds past an index, but not past the last entry. The entries
// stay on disk until Trim, so after a restart they may be in Bounds again.
func (l *Log) Release(index uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.release(index)
}

func (l *Log) release(index uint64) {
	if first, last := bounds(l.entries); first < last && index >= first {
		l.entries = slices.Clone(l.entries[min(index+1, last)-first:])
	}
}

// Size returns the bytes of the segments that have an entry after an index.
func (l *Log) Size(after uint64) (bytes int64) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, s := range l.segments {
		if s.highest > after {
			bytes += s.size
		}
	}
	return bytes
}

// Trim deletes the oldest segments while they have no entry after an index. Those that
// have one in Bounds go only while the log is larger than keep.
func (l *Log) Trim(index uint64, keep int64) error {
	for {
		s, found := l.takeOldest(index, l.Size(0) > keep)
		if !found {
			return nil
		}
		// Each removal is synced, or a crash could leave a gap, which would be taken for damage.
		if err := errors.Join(s.file.Close(), durable.Remove(segmentPath(l.dir, s.number))); err != nil {
			return err
		}
	}
}

func (l *Log) takeOldest(index uint64, tooLarge bool) (oldest segment, found bool) {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	oldest = l.segments[0]
	inBounds := len(l.entries) > 0 && l.entries[0].segment == oldest.number
	switch {
	case len(l.segments) == 1 || l.spoiled:
		return oldest, false
	case len(l.entries) > 0 && l.entries[len(l.entries)-1].segment == oldest.number:
		return oldest, false // Raft reads the term of the last entry
	case oldest.highest > index || inBounds && !tooLarge:
		return oldest, false
	}
	if inBounds {
		beyond := slices.IndexFunc(l.entries, func(e located) bool { return e.segment != oldest.number })
		l.release(l.entries[beyond].index - 1)
	}
	l.segments = l.segments[1:]
	return oldest, true
}

// Look returns the damage of a segment that has been removed, replaced or cut short, and
// reads those that have changed since a time.
func (l *Log) Look(since time.Time) error {
	l.mu.RLock()
	segments := slices.Clone(l.segments)
	l.mu.RUnlock()
	for _, s := range segments {
		path := segmentPath(l.dir, s.number)
		named, err := os.Stat(path)
		open, openErr := s.file.Stat()
		switch {
		case openErr != nil: // it has been trimmed
		case err != nil:
			return kv.Unreadable(path, err)
		case !os.SameFile(named, open):
			return kv.Damaged(path, "has been replaced")
		case named.Size() < s.size:
			return kv.Damaged(path, "is cut short after %d bytes", named.Size())
		case !named.ModTime().Before(since):
			if err := s.verify(path); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s segment) verify(path string) error {
	file := bufio.NewReaderSize(io.NewSectionReader(s.file, 0, s.size), 64<<10)
	var data []byte
	for at := (place{segment: s.number}); int64(at.offset) < s.size; at = at.plus(len(data)) {
		header, err := file.Peek(headerSize)
		if err == nil {
			size := int(min(headerSize+int64(binary.BigEndian.Uint32(header)&^beginsWrite), s.size-int64(at.offset)))
			data = slices.Grow(data[:0], size)[:size]
			_, err = io.ReadFull(file, data)
		}
		if errors.Is(err, os.ErrClosed) { // it has been trimmed
			return nil
		} else if err != nil {
			return kv.Unreadable(path, err)
		}
		if _, size, _ := readRecord(data, at); size == 0 {
			return kv.Damaged(path, "fails its checksum at byte %d", at.offset)
		}
	}
	return nil
}
