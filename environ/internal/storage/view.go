package storage

import (
	"maps"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/cluster"
)

// view is the store with its writer's own changes on top, so that the writer
// need not wait for a commit to read what it wrote.
type view struct {
	node  *cluster.Node
	owner string
	// staged has yet to go into a batch, and flying is in one that has not landed.
	// A nil value is a deletion.
	staged      map[cluster.Key][]byte
	stagedBytes int
	flying      map[cluster.Key]*[]byte
}

func (v *view) key(table, name string) cluster.Key {
	return cluster.Key{Table: table, Owner: v.owner, Name: name}
}

func (v *view) get(table, name string) ([]byte, error) {
	key := v.key(table, name)
	if value, ok := v.staged[key]; ok {
		return value, nil
	}
	if value := v.flying[key]; value != nil {
		return *value, nil
	}
	return v.node.Get(key)
}

func (v *view) put(table, name string, value []byte) {
	if v.staged == nil {
		v.staged = make(map[cluster.Key][]byte)
	}
	key := v.key(table, name)
	old, again := v.staged[key]
	if v.stagedBytes += len(value) - len(old); !again {
		v.stagedBytes += len(table) + len(v.owner) + len(name)
	}
	v.staged[key] = value
}

// scan is cluster.Node.Scan.
func (v *view) scan(table, prefix, after string, visit func(name string, value []byte) bool) error {
	own := make(map[string][]byte)
	note := func(key cluster.Key, value []byte) {
		if key.Table == table && strings.HasPrefix(key.Name, prefix) && key.Name > after {
			own[key.Name] = value
		}
	}
	for key, value := range v.flying {
		note(key, *value)
	}
	for key, value := range v.staged {
		note(key, value)
	}
	names, going := slices.Sorted(maps.Keys(own)), true
	visitOwn := func(until func(name string) bool) {
		for ; going && len(names) > 0 && until(names[0]); names = names[1:] {
			going = own[names[0]] == nil || visit(names[0], own[names[0]])
		}
	}
	err := v.node.Scan(v.key(table, prefix), after, func(key cluster.Key, value []byte) bool {
		visitOwn(func(name string) bool { return name <= key.Name })
		if _, hidden := own[key.Name]; going && !hidden {
			going = visit(key.Name, value)
		}
		return going
	})
	if err == nil {
		visitOwn(func(string) bool { return true })
	}
	return err
}

// Staged returns about how many bytes Flush would add.
func (v *view) Staged() int { return v.stagedBytes }

// Flush moves the staged writes to a batch. landed is to be called once that is
// durable, like any other method.
func (v *view) Flush(b *cluster.Batch) (landed func()) {
	if len(v.staged) == 0 {
		return func() {}
	}
	if v.flying == nil {
		v.flying = make(map[cluster.Key]*[]byte)
	}
	flown := make(map[cluster.Key]*[]byte, len(v.staged))
	for key, value := range v.staged {
		if value == nil {
			b.Delete(key)
		} else {
			b.Put(key, value)
		}
		v.flying[key], flown[key] = &value, &value
	}
	v.Discard()
	return func() {
		for key, value := range flown {
			if v.flying[key] == value {
				delete(v.flying, key)
			}
		}
		if len(v.flying) == 0 {
			v.flying = nil
		}
	}
}

// Discard drops the staged writes.
func (v *view) Discard() { v.staged, v.stagedBytes = nil, 0 }
