package queue

import "github.com/troupe-run/troupe/internal/kit/kv"

// Entry is one value in a queue. The names of a queue's entries sort in the order
// in which they were pushed.
type Entry struct {
	kv.Key
	Data []byte
	// Shared names the data that the entry has in common with others, if it has any.
	Shared Reference
}

// Cursor reads one queue from oldest to newest, each entry once. It belongs to one goroutine.
// One that a Table has made skips the entries that were removed, and knows of references.
type Cursor struct {
	Store        kv.Store
	Table, Owner string
	// After is the name of the last entry that was read.
	After string

	of *Table // or nil
}

// Next returns the entries that have not been read, until they reach a limit. more
// says that they did, so that the queue may have others. It reads them all before it
// returns, so a slow reader holds up no store.
func (c *Cursor) Next(limit Size) (entries []Entry, more bool, err error) {
	after := c.After
	if c.of != nil {
		start, last := c.of.Span(c.Owner)
		if last <= after {
			return nil, false, nil
		}
		after = max(after, start)
	}
	var size Size
	err = c.Store.Scan(kv.Key{Table: c.Table, Owner: c.Owner}, after, func(key kv.Key, data []byte) bool {
		e := Entry{Key: key, Data: data}
		if c.of != nil && c.of.sharing != nil {
			e.Shared, e.Data = parseEntry(data)
		}
		entries, size = append(entries, e), size.plus(Size{1, len(data) + e.Shared.Bytes})
		return !size.Reaches(limit)
	})
	if err != nil || len(entries) == 0 {
		return nil, false, err
	}
	c.After = entries[len(entries)-1].Name
	return entries, size.Reaches(limit), nil
}

// Follow has grown called with the owner of each queue of a table that may have a new
// entry, and all called when any may. They are called while the store waits, and must
// not block.
func Follow(store kv.Store, table string, grown func(owner string), all func()) error {
	return store.Watch(table, kv.Watcher{Reset: all, Change: func(c kv.Change) {
		if c.Value != nil {
			grown(c.Key.Owner)
		}
	}})
}
