// Package queue is the one durable, bounded queue.
//
// A [Table] has a queue for each owner. An entry is pushed in the batch of whatever
// caused it, and removed in the batch of whatever it caused, so a crash neither loses
// nor doubles one. A reader that takes entries at its own pace follows them with a
// [Cursor]. One that delivers them to others puts them in [Lanes], which say what to
// send when: in order within a lane, fairly among hosts, and with pauses after failures.
// Data that many queues get at once can be stored once: see [OpenSharing].
package queue

import (
	"sync"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

// Size is an amount of entries. As a limit, a field that is zero limits nothing.
type Size struct{ Entries, Bytes int }

func (s Size) plus(more Size) Size { return Size{s.Entries + more.Entries, s.Bytes + more.Bytes} }

// Reaches reports whether s is at or past a limit.
func (s Size) Reaches(limit Size) bool {
	return limit.Entries > 0 && s.Entries >= limit.Entries || limit.Bytes > 0 && s.Bytes >= limit.Bytes
}

// Table is the queues in one table of the store. It is safe for concurrent use.
type Table struct {
	store kv.Store
	name  string

	mu       sync.Mutex
	extents  map[string]*extent // of each queue that has an entry, by owner
	total    int                // of their entries
	reserved map[string]Size    // by owner: what this node has pushed and the store may not show yet
	sharing  *sharing           // nil if entries have no references
}

// Open starts counting the queues in a table. Whoever wakes the readers of those queues
// must watch the table after this, so that a Cursor knows of an entry by then.
func Open(store kv.Store, table string) (*Table, error) { return open(store, table, nil) }

func open(store kv.Store, table string, s *sharing) (*Table, error) {
	t := &Table{store: store, name: table, extents: make(map[string]*extent), reserved: make(map[string]Size), sharing: s}
	return t, store.Watch(table, kv.Watcher{Replay: true, Sizes: true, Change: t.count, Reset: t.reset})
}

func (t *Table) count(c kv.Change) {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.extents[c.Key.Owner]
	if e == nil {
		e = new(extent)
		t.extents[c.Key.Owner] = e
	}
	switch {
	case c.Was == 0 && c.Value != nil:
		e.add(c.Key.Name)
		t.total++
	case c.Was > 0 && c.Value == nil && e.Entries > 0:
		e.remove(c.Key.Name)
		t.total--
	}
	if e.Bytes += len(c.Value) - c.Was; t.sharing != nil {
		e.Bytes += t.sharing.follow(c)
	}
	if e.Entries == 0 {
		delete(t.extents, c.Key.Owner)
	}
}

func (t *Table) reset() {
	t.mu.Lock()
	defer t.mu.Unlock()
	clear(t.extents)
	if t.total = 0; t.sharing != nil {
		clear(t.sharing.references)
		clear(t.sharing.unused)
		t.sharing.resets++
	}
}

// Key returns where an entry is. Deleting that key removes it.
func (t *Table) Key(owner, name string) kv.Key {
	return kv.Key{Table: t.name, Owner: owner, Name: name}
}

// Push adds an entry to the end of a queue when the batch is applied.
func (t *Table) Push(b *kv.Batch, owner string, data []byte) { b.Append(t.name, owner, data) }

// Size returns what the store has in a queue.
func (t *Table) Size(owner string) Size {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.size(owner)
}

func (t *Table) size(owner string) Size {
	if e := t.extents[owner]; e != nil {
		return e.Size
	}
	return Size{}
}

// Span returns two names: the entries of a queue come after the first, and none comes
// after the last. Both are empty if the queue is.
func (t *Table) Span(owner string) (after, last string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.extents[owner]; e != nil {
		return e.start(), e.last
	}
	return "", ""
}

// Expected is Size together with what has been reserved. An entry that has just been
// stored counts twice until its release, and there is no moment at which it is missed.
func (t *Table) Expected(owner string) Size {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.reserved[owner].plus(t.size(owner))
}

// Queues returns the number of queues that have or expect an entry.
func (t *Table) Queues() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := len(t.extents)
	for owner := range t.reserved {
		if t.extents[owner] == nil {
			n++
		}
	}
	return n
}

// Total returns the number of entries in all queues.
func (t *Table) Total() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.total
}

// Owners returns the number of entries in each queue that has any.
func (t *Table) Owners() map[string]int {
	t.mu.Lock()
	defer t.mu.Unlock()
	counts := make(map[string]int, len(t.extents))
	for owner, e := range t.extents {
		counts[owner] = e.Entries
	}
	return counts
}

// Reserve takes room for one entry, unless the queue has reached the limit. It keeps
// entries that are on their way to the disk from overfilling the queue together.
// release is to be called once the batch with the entry has ended.
func (t *Table) Reserve(owner string, bytes int, limit Size) (release func(), ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.reserved[owner].plus(t.size(owner)).Reaches(limit) {
		return nil, false
	}
	t.reserved[owner] = t.reserved[owner].plus(Size{1, bytes})
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.reserved[owner] = t.reserved[owner].plus(Size{-1, -bytes}); t.reserved[owner].Entries == 0 {
			delete(t.reserved, owner)
		}
	}, true
}

// Cursor returns one at the start of a queue.
func (t *Table) Cursor(owner string) Cursor {
	return Cursor{Store: t.store, Table: t.name, Owner: owner, of: t}
}

// Trim removes the oldest entries of a queue so that at most keep of those in the
// store are left, and returns how many go.
func (t *Table) Trim(b *kv.Batch, owner string, keep int) (removed int, _ error) {
	excess := t.Size(owner).Entries - max(keep, 0)
	if excess <= 0 {
		return 0, nil
	}
	after, _ := t.Span(owner)
	err := t.store.Scan(t.Key(owner, ""), after, func(key kv.Key, _ []byte) bool {
		b.Delete(key)
		removed++
		return removed < excess
	})
	return removed, err
}
