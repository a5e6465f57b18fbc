// Package logbook keeps what aktors print, in files on their node.
//
// It rotates them itself. The usual library keeps a goroutine for good for each
// file that it has ever opened, and aktors may come and go by the thousand.
// Each Book has a lock, since an aktor's actor and the reader of its output both write.
package logbook

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

// Shelf is the logs of one node.
type Shelf struct {
	Dir string
	// Size is that at which a file is rotated, and Files how many an aktor has.
	Size, Files int
}

// path returns an aktor's newest file for 0, and older ones above that.
func (s Shelf) path(id string, age int) string {
	const longest = 160
	name := url.QueryEscape(id)
	if len(name) > longest || name != strings.ToLower(name) { // some disks ignore case
		name = fmt.Sprintf("%.*s+%.4x", longest, name, sha256.Sum256([]byte(id)))
	}
	if name += ".log"; age > 0 {
		name += fmt.Sprint(".", age)
	}
	return filepath.Join(s.Dir, name)
}

// Remove deletes an aktor's files.
func (s Shelf) Remove(id string) {
	for age := range s.Files {
		_ = os.Remove(s.path(id, age)) // most are not there
	}
}

// Book writes the log of one aktor. It is safe for concurrent use.
type Book struct {
	shelf  Shelf
	id     string
	failed func(error)

	mu      sync.Mutex
	file    *os.File // nil between writes that are far apart
	size    int
	last    time.Time
	failing bool
}

// Open returns an aktor's book. failed is told when lines begin to be lost.
func (s Shelf) Open(id string, failed func(error)) *Book {
	return &Book{shelf: s, id: id, failed: failed}
}

const (
	timeLayout = "2006-01-02T15:04:05.000000Z"
	// MaxLine is the length at which a line is cut.
	MaxLine = 16 << 10
	// closeAfter keeps a thousand quiet aktors from holding a thousand files open.
	closeAfter = 2 * time.Second
)

// Write adds text as one or more lines. Each has a later time than the one before.
func (b *Book) Write(level, text string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var out bytes.Buffer
	for line := range strings.SplitSeq(strings.TrimRight(text[:min(len(text), 4*MaxLine)], "\r\n"), "\n") {
		now := time.Now().UTC().Truncate(time.Microsecond)
		if !now.After(b.last) {
			now = b.last.Add(time.Microsecond)
		}
		b.last = now
		fmt.Fprintln(&out, now.Format(timeLayout), level, strings.TrimSuffix(line[:min(len(line), MaxLine)], "\r"))
	}
	err := b.append(out.Bytes())
	if err != nil && !b.failing {
		b.failed(err)
	}
	b.failing = err != nil
}

func (b *Book) append(lines []byte) error {
	if err := b.open(); err != nil {
		return err
	}
	if b.size > 0 && b.size+len(lines) > b.shelf.Size {
		if err := cmp.Or(b.rotate(), b.open()); err != nil {
			return err
		}
	}
	n, err := b.file.Write(lines)
	b.size += n
	return err
}

func (b *Book) open() error {
	if b.file != nil {
		return nil
	}
	if err := os.MkdirAll(b.shelf.Dir, 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(b.shelf.path(b.id, 0), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	b.file = file
	time.AfterFunc(closeAfter, b.Close)
	info, err := file.Stat()
	if err == nil {
		b.size = int(info.Size())
	}
	return err
}

func (b *Book) rotate() error {
	b.close()
	err := os.Remove(b.shelf.path(b.id, b.shelf.Files-1))
	for age := b.shelf.Files - 1; age > 0 && !broken(err); age-- {
		err = os.Rename(b.shelf.path(b.id, age-1), b.shelf.path(b.id, age))
	}
	if broken(err) {
		return err
	}
	return nil
}

func broken(err error) bool { return err != nil && !errors.Is(err, fs.ErrNotExist) }

// Close lets go of the file, until the next Write.
func (b *Book) Close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.close()
}

func (b *Book) close() {
	if b.file != nil {
		_ = b.file.Close() // nothing is buffered
		b.file = nil
	}
}
