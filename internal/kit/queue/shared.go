package queue

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/troupe-run/troupe/internal/kit/kv"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// Data that goes into many queues is stored once, in a second table, and each entry
// refers to it. The data and all its entries are written in one batch, so no reference
// is ever added later. Nothing about references is stored: each node counts them from
// the entries, however those are deleted, and Reclaim deletes data that has none.

// Reference names shared data. The zero Reference names none.
type Reference struct {
	Name  string
	Bytes int
}

// An entry that has a reference starts with referenceMark, which no JSON does. The
// whole reference must be within what kv.Former keeps.
const (
	referenceMark = '&'
	nameLength    = 16
)

func parseEntry(value []byte) (_ Reference, own []byte) {
	if len(value) == 0 || value[0] != referenceMark {
		return Reference{}, value
	}
	r := kv.Reader{Data: value[1:]}
	reference := Reference{string(r.Field()), int(r.Number())}
	return reference, r.Data
}

// sharing is the state of a table whose entries may have references. Table.mu guards it.
type sharing struct {
	table      string
	references map[string]int      // by the name of the data
	unused     map[string]struct{} // data in the store with no reference that this node has seen
	resets     int                 // how often a snapshot has voided those two
	wake       chan struct{}       // unused has grown
}

// OpenSharing is Open for queues of JSON that may keep shared data in a second table.
func OpenSharing(store kv.Store, table, sharedTable string) (*Table, error) {
	t, err := open(store, table, &sharing{
		table: sharedTable, references: make(map[string]int), unused: make(map[string]struct{}), wake: make(chan struct{}, 1),
	})
	if err != nil {
		return nil, err
	}
	return t, store.Watch(sharedTable, kv.Watcher{Replay: true, Change: func(c kv.Change) {
		t.mu.Lock()
		defer t.mu.Unlock()
		if c.Value == nil {
			delete(t.sharing.unused, c.Key.Name)
		} else {
			t.sharing.count(c.Key.Name, 0)
		}
	}})
}

// count changes the number of references to data.
func (s *sharing) count(name string, change int) {
	if s.references[name] += change; s.references[name] > 0 {
		delete(s.unused, name)
		return
	}
	delete(s.references, name)
	s.unused[name] = struct{}{}
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// follow counts the references that a change of an entry adds and removes, and returns
// by how many shared bytes its queue grows.
func (s *sharing) follow(c kv.Change) (grown int) {
	added, _ := parseEntry(c.Value)
	removed, _ := parseEntry(kv.Former(c))
	if added.Name != "" {
		s.count(added.Name, 1)
	}
	if removed.Name != "" {
		s.count(removed.Name, -1)
	}
	return added.Bytes - removed.Bytes
}

func (s *sharing) key(name string) kv.Key { return kv.Key{Table: s.table, Name: name} }

// Share stores data for entries that PushShared adds to the same batch.
func (t *Table) Share(b *kv.Batch, data []byte) Reference {
	r := Reference{rand.Text()[:nameLength], len(data)}
	b.Put(t.sharing.key(r.Name), data)
	return r
}

// PushShared is Push of an entry that has shared data beside its own. Both count
// towards the size of the queue.
func (t *Table) PushShared(b *kv.Batch, owner string, shared Reference, own []byte) {
	value := kv.AppendField(append(make([]byte, 0, 2*nameLength+len(own)), referenceMark), shared.Name)
	t.Push(b, owner, append(binary.AppendUvarint(value, uint64(shared.Bytes)), own...))
}

// Shared returns the shared data of an entry. It returns nil if the entry has been
// removed since it was read, and its data has gone too.
func (t *Table) Shared(e Entry) ([]byte, error) {
	data, err := t.store.Get(t.sharing.key(e.Shared.Name))
	if data != nil || err != nil {
		return data, err
	}
	value, err := t.store.Get(e.Key)
	if reference, _ := parseEntry(value); reference == e.Shared {
		return nil, fmt.Errorf("the entry %s in the queue of %s has lost its data: %w", e.Name, e.Owner, kv.ErrGarbled)
	}
	return nil, err
}

// SharedCount returns how many pieces of shared data the store has.
func (t *Table) SharedCount() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.sharing.references) + len(t.sharing.unused)
}

// Reclaim deletes shared data soon after its last entry, until ctx ends. Each node runs
// it, so it does not matter which of them is lost.
func (t *Table) Reclaim(ctx context.Context) {
	const gatherFor = 250 * time.Millisecond
	for {
		select {
		case <-t.sharing.wake:
		case <-ctx.Done():
			return
		}
		for retry.Sleep(ctx, gatherFor) {
			if t.reclaim(ctx) {
				break
			}
		}
	}
}

// reclaim reports whether it has deleted all that was unused when it began.
func (t *Table) reclaim(ctx context.Context) (done bool) {
	const perBatch = 1000
	s := t.sharing
	t.mu.Lock()
	candidates, resets := slices.Collect(maps.Keys(s.unused)), s.resets
	t.mu.Unlock()
	if len(candidates) == 0 {
		return true
	}
	// Data also seems unused while this node has yet to be told of the rest of its batch, or
	// of a snapshot. A write of its own, which changes nothing, is applied after all that.
	var barrier kv.Batch
	barrier.Delete(s.key(""))
	if t.store.Write(ctx, &barrier) != nil {
		return false
	}
	for names := range slices.Chunk(candidates, perBatch) {
		var b kv.Batch
		t.mu.Lock()
		for _, name := range names {
			if _, unused := s.unused[name]; unused {
				b.Delete(s.key(name))
			}
		}
		current := s.resets == resets
		t.mu.Unlock()
		if !current || t.store.Write(ctx, &b) != nil {
			return false
		}
	}
	return true
}
