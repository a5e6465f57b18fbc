// Package storage is an aktor's private data: keys with JSON values, and series
// of points in time. Whatever the aktor's language, each use is an operation of
// service/storage or service/timeseries.
package storage

import (
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/page"
)

// The tables, each under the name of a Store.
const (
	valueTable  = "aktor_value"  // by key
	seriesTable = "aktor_series" // by name
	pointTable  = "aktor_point"  // by series, time and order of arrival
	usageTable  = "aktor_usage"  // the bytes of all that
)

const maxName = 512

// Store is the data of one aktor, for its only writer. It is not safe for
// concurrent use.
type Store struct {
	view
	limit int
	now   func() time.Time
}

// Open returns the store with a name, which may hold limit bytes.
func Open(node *cluster.Node, name string, limit int) *Store {
	return &Store{view: view{node: node, owner: name}, limit: limit, now: time.Now}
}

// Erase adds the deletion of a store to a batch.
func Erase(b *cluster.Batch, name string) {
	for _, table := range []string{valueTable, seriesTable, pointTable, usageTable} {
		b.Clear(table, name)
	}
}

// Size returns how many bytes the store with a name holds.
func Size(node *cluster.Node, name string) (int, error) { return Open(node, name, 0).usage() }

func (s *Store) usage() (int, error) {
	text, err := s.get(usageTable, "")
	used, _ := strconv.Atoi(string(text)) // none is zero
	return used, err
}

// spend refuses growth past the limit, and never a shrinking.
func (s *Store) spend(bytes int) error {
	used, err := s.usage()
	switch {
	case err != nil || bytes == 0:
		return err
	case bytes > 0 && used+bytes > s.limit:
		return cluster.Failf(cluster.StatusTooLarge, "an aktor may store %d bytes, and this one has %d; delete some, or see environ.storage", s.limit, used)
	}
	s.put(usageTable, "", strconv.AppendInt(nil, int64(used+bytes), 10))
	return nil
}

// sizeOf is what a key counts for.
func sizeOf(name string, value []byte) int {
	if value == nil {
		return 0
	}
	return len(name) + len(value)
}

func checkName(field, name string) error {
	switch {
	case len(name) > maxName:
		return cluster.Failf(cluster.StatusTooLarge, "%s is longer than %d bytes", field, maxName)
	case name == "" || !utf8.ValidString(name) || strings.Contains(name, "\x00"):
		return cluster.Failf(cluster.StatusInvalid, "%s must be text that is not empty and has no NUL", field)
	}
	return nil
}

// newPage returns an empty page of the size that a caller has asked for.
func newPage[T any](p page.Params) (*page.Page[T], error) {
	limit, err := page.Limit(p.Limit, 1000, 10_000)
	if err != nil {
		return nil, cluster.Failf(cluster.StatusInvalid, "%v", err)
	}
	return page.New[T](limit), nil
}
