package mirror_test

import (
	"errors"
	"fmt"
	"maps"
	"strconv"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/internal/kit/kv"
	"github.com/troupe-run/troupe/internal/kit/mirror"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

// rewindable is a real store whose watcher the test can tell of a snapshot.
type rewindable struct {
	kv.Store
	watcher kv.Watcher
	deaf    bool // changes are missed, as by a node that is away
}

func (r *rewindable) Watch(table string, w kv.Watcher) error {
	r.watcher = w
	w.Change = func(c kv.Change) {
		if !r.deaf {
			r.watcher.Change(c)
		}
	}
	return r.Store.Watch(table, w)
}

func (r *rewindable) installSnapshot(table string) error {
	r.deaf = false
	r.watcher.Reset()
	return r.Scan(kv.Key{Table: table}, "", func(key kv.Key, value []byte) bool {
		r.watcher.Change(kv.Change{Key: key, Value: value})
		return true
	})
}

func TestAMirrorEqualsItsTableAndTellsOfEachChange(t *testing.T) {
	node, tables := kittest.Node(t), 0
	rapid.Check(t, func(t *rapid.T) {
		tables++
		table, store := fmt.Sprint("t", tables), &rewindable{Store: node}
		want, told := make(map[kv.Key]int), make(map[kv.Key]int)
		var m mirror.Mirror[int]
		var wronglyDropped []kv.Key
		err := m.Follow(store, mirror.Config[int]{Table: table, Decode: mirror.JSON[int], Log: zap.NewNop(), Changed: func(key kv.Key, _, after *int) {
			if delete(told, key); after != nil {
				told[key] = *after
			} else if _, there := want[key]; there {
				wronglyDropped = append(wronglyDropped, key)
			}
		}})
		for range rapid.IntRange(1, 8).Draw(t, "writes") {
			var b kv.Batch
			key := kv.Key{Table: table, Name: rapid.SampledFrom([]string{"a", "b", "c"}).Draw(t, "name")}
			if n := rapid.IntRange(0, 3).Draw(t, "value"); n == 0 {
				delete(want, key)
				b.Delete(key)
			} else {
				want[key] = n
				b.Put(key, strconv.AppendInt(nil, int64(n), 10))
			}
			store.deaf = rapid.Bool().Draw(t, "away")
			if err = errors.Join(err, node.Write(t.Context(), &b)); store.deaf {
				err = errors.Join(err, store.installSnapshot(table))
			}
			same := maps.EqualFunc(m.All(), want, func(got *int, want int) bool { return *got == want })
			if err != nil || !same || !maps.Equal(told, want) || m.Len() != len(want) || wronglyDropped != nil {
				t.Fatalf("want %v; told %v; dropped %v; %v", want, told, wronglyDropped, err)
			}
		}
	})
}

func TestARecordThatCannotBeReadIsLoggedAndLeavesTheOneBefore(t *testing.T) {
	node, key := kittest.Node(t), kv.Key{Table: "t", Name: "n"}
	core, logs := observer.New(zap.ErrorLevel)
	var m mirror.Mirror[int]
	var b kv.Batch
	b.Put(key, []byte("1"))
	b.Put(key, []byte("{"))
	if err := errors.Join(m.Follow(node, mirror.Config[int]{Table: "t", Decode: mirror.JSON[int], Log: zap.New(core)}), node.Write(t.Context(), &b)); err != nil {
		t.Fatal(err)
	}
	if got := m.Get(key); got == nil || *got != 1 || logs.Len() != 1 {
		t.Errorf("got %v and %d errors", got, logs.Len())
	}
}
