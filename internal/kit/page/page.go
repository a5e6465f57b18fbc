// Package page cuts a long list into answers of bounded size.
//
// A request has "limit" and "after", and its answer has "next". Each entry of the
// list has a cursor, which is a text that is not empty. "next" is the cursor of the
// last entry of a page, and is empty on the last page. A caller gives it back as
// "after". A cursor names a place in the list rather than a count, so an entry that
// is there throughout is seen exactly once, whatever else comes and goes.
//
// A Page belongs to the goroutine that fills it.
package page

import (
	"fmt"
	"iter"
	"slices"
	"strings"
)

// Params are embedded in those of an operation that answers with a page.
type Params struct {
	// After is the Next of the page before.
	After string `json:"after"`
	// Limit is the most entries that the page may have. Zero asks for the usual number.
	Limit int `json:"limit"`
}

// Limit returns the limit that applies when a caller has asked for one.
func Limit(asked, usual, most int) (int, error) {
	switch {
	case asked == 0:
		return usual, nil
	case asked < 0 || asked > most:
		return 0, fmt.Errorf("limit must be from 1 to %d", most)
	}
	return asked, nil
}

// Page is a part of a list.
type Page[T any] struct {
	Entries []T
	// Next is empty unless the list has more.
	Next string

	limit int
	last  string // the cursor of the last entry
}

// New returns an empty page with room for a positive number of entries.
func New[T any](limit int) *Page[T] { return &Page[T]{limit: limit} }

// Add takes the next entry of the list, and reports whether there was room for it.
// The entry that finds no room is how the page knows that it is not the last.
func (p *Page[T]) Add(entry T, cursor string) bool {
	if len(p.Entries) == p.limit {
		p.Next = p.last
		return false
	}
	p.Entries, p.last = append(p.Entries, entry), cursor
	return true
}

// Close leaves no more room on a page that has an entry, such as one that has grown too large.
func (p *Page[T]) Close() { p.limit = max(1, len(p.Entries)) }

// Select returns a page of a list that is to be in the order of its cursors, but
// comes in any order. It keeps at most two pages in memory. The limit must be positive.
func Select[T any](p Params, list iter.Seq[T], cursor func(T) string) (entries []T, next string) {
	trim := func() {
		slices.SortFunc(entries, func(a, b T) int { return strings.Compare(cursor(a), cursor(b)) })
		if len(entries) > p.Limit {
			entries, next = entries[:p.Limit], cursor(entries[p.Limit-1])
		}
	}
	for entry := range list {
		if at := cursor(entry); at <= p.After || next != "" && at > next {
			continue
		}
		entries = append(entries, entry)
		if len(entries) > 2*p.Limit {
			trim()
		}
	}
	trim()
	return entries, next
}

// All yields the entries of every page. An error of fetch is the last thing that it yields.
func All[T any](fetch func(after string) (entries []T, next string, err error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for after := ""; ; {
			entries, next, err := fetch(after)
			if err != nil {
				var none T
				yield(none, err)
				return
			}
			for _, entry := range entries {
				if !yield(entry, nil) {
					return
				}
			}
			if next == "" {
				return
			}
			after = next
		}
	}
}
