package kv

import "sync"

// Tally counts what each owner has in a table. It is safe for concurrent use.
type Tally struct {
	mu     sync.Mutex
	owners map[string]amount
}

type amount struct{ keys, bytes int }

// Count starts counting a table.
func Count(s Store, table string) (*Tally, error) {
	t := &Tally{owners: make(map[string]amount)}
	return t, s.Watch(table, Watcher{Replay: true, Sizes: true, Change: t.count, Reset: func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		clear(t.owners)
	}})
}

func (t *Tally) count(c Change) {
	t.mu.Lock()
	defer t.mu.Unlock()
	a := t.owners[c.Key.Owner]
	a.keys += min(len(c.Value), 1) - min(c.Was, 1)
	a.bytes += len(c.Value) - c.Was
	if t.owners[c.Key.Owner] = a; a.keys == 0 {
		delete(t.owners, c.Key.Owner)
	}
}

// Of returns the number of an owner's keys, and the bytes of their values.
func (t *Tally) Of(owner string) (keys, bytes int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.owners[owner].keys, t.owners[owner].bytes
}

// Total returns the number of keys of all owners.
func (t *Tally) Total() (keys int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, a := range t.owners {
		keys += a.keys
	}
	return keys
}
