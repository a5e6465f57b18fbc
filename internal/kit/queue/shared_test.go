package queue_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/internal/kit/kv"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

func reclaim(t *testing.T, table *queue.Table) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { table.Reclaim(ctx) })
	t.Cleanup(func() {
		cancel()
		running.Wait()
	})
}

// contents returns the entries of a queue, and for each its shared and its own data.
func contents(t interface{ Fatal(...any) }, table *queue.Table, owner string) (entries []queue.Entry, texts []string) {
	entries, _, err := new(table.Cursor(owner)).Next(queue.Size{})
	check(t, err)
	for _, e := range entries {
		var shared []byte
		if e.Shared.Name != "" {
			shared, err = table.Shared(e)
			check(t, err)
		}
		texts = append(texts, string(shared)+string(e.Data))
	}
	return entries, texts
}

func TestSharedDataLastsAsLongAsAnEntryHasIt(t *testing.T) {
	node := kittest.Node(t)
	table, err := queue.OpenSharing(node, "q", "shared")
	check(t, err)
	reclaim(t, table)
	owners, want, pushes := []string{"a", "b", "c"}, make(map[string][]string), 0
	rapid.Check(t, func(t *rapid.T) { // each case goes on from the one before
		for range 3 {
			var b kv.Batch
			owner := rapid.SampledFrom(owners).Draw(t, "owner")
			entries, _ := contents(t, table, owner)
			at := rapid.IntRange(0, 1000).Draw(t, "entry") % max(len(entries), 1)
			switch step := rapid.SampledFrom([]string{"push", "delete", "push", "replace", "clear"}).Draw(t, "step"); {
			case step == "push" || len(entries) == 0:
				pushes++
				data := fmt.Sprint(pushes, strings.Repeat("-", 1000))
				shared := table.Share(&b, []byte(data))
				for _, to := range owners[:1+slices.Index(owners, owner)] {
					table.PushShared(&b, to, shared, []byte(to))
					want[to] = append(want[to], data+to)
				}
			case step == "delete":
				b.Delete(entries[at].Key)
				b.Delete(entries[at].Key) // as two connections of one session may
				want[owner] = slices.Delete(want[owner], at, at+1)
			case step == "replace":
				b.Put(entries[at].Key, []byte("{}"))
				want[owner][at] = "{}"
			default:
				b.Clear("q", owner)
				want[owner] = nil
			}
			check(t, node.Write(t.Context(), &b))
		}
		for _, owner := range owners {
			_, got := contents(t, table, owner)
			size, bytes := table.Size(owner), len(strings.Join(got, ""))
			if !slices.Equal(got, want[owner]) || size.Entries != len(got) || size.Bytes < bytes || size.Bytes > bytes+32*len(got) {
				t.Fatalf("%s has %.4q of size %v, want %.4q", owner, got, size, want[owner])
			}
		}
	})
	used := make(map[string]bool)
	for _, owner := range owners {
		for _, text := range want[owner] {
			if text != "{}" {
				used[strings.TrimSuffix(text, owner)] = true
			}
		}
	}
	kittest.Until(t, "the store has only the data that is used", func() bool {
		stored := 0
		check(t, node.ScanTable("shared", func(kv.Key, []byte) bool {
			stored++
			return true
		}))
		return stored == len(used) && table.SharedCount() == stored
	})
}

// replaying lets a test hold up the replay of a snapshot, and tells it of each write.
type replaying struct {
	kv.Store
	watchers []kv.Watcher
	onWrite  func()
}

func (r *replaying) Watch(table string, w kv.Watcher) error {
	r.watchers = append(r.watchers, w)
	return r.Store.Watch(table, w)
}

func (r *replaying) Write(ctx context.Context, b *kv.Batch) error {
	err := r.Store.Write(ctx, b)
	r.onWrite()
	return err
}

func TestDataThatWasLeftByACrashIsReclaimedAndNoOther(t *testing.T) {
	node := kittest.Node(t)
	crashed, err := queue.OpenSharing(node, "q", "shared")
	check(t, err)
	var pushes, removal kv.Batch
	for _, owner := range []string{"done", "waiting"} {
		crashed.PushShared(&pushes, owner, crashed.Share(&pushes, []byte(owner)), []byte("!"))
	}
	check(t, node.Write(t.Context(), &pushes))
	removed, _ := contents(t, crashed, "done")
	removal.Clear("q", "done")
	check(t, node.Write(t.Context(), &removal))

	// Snapshots arrive during the first two attempts, and the replay ends during the third.
	s, writes := &replaying{Store: node}, 0
	replay := func(table string, w kv.Watcher) {
		_ = node.ScanTable(table, func(key kv.Key, value []byte) bool { // a failure shows below
			w.Change(kv.Change{Key: key, Value: value})
			return true
		})
	}
	s.onWrite = func() {
		switch writes++; writes {
		case 1, 2:
			s.watchers[0].Reset()
			replay("shared", s.watchers[1]) // so all data seems unused for now
		case 3:
			replay("q", s.watchers[0])
		}
	}
	table, err := queue.OpenSharing(s, "q", "shared")
	check(t, err)
	reclaim(t, table)
	kittest.Until(t, "some data is deleted", func() bool { return crashed.SharedCount() < 2 })
	kittest.Until(t, "the snapshot is replayed", func() bool { return table.Total() == 1 })
	waiting, texts := contents(t, table, "waiting")
	if gone, err := table.Shared(removed[0]); gone != nil || err != nil || !slices.Equal(texts, []string{"waiting!"}) {
		t.Errorf("the removed entry has %q, %v, and the other %q", gone, err, texts)
	}

	var damage kv.Batch
	damage.Clear("shared", "")
	check(t, node.Write(t.Context(), &damage))
	if _, err := table.Shared(waiting[0]); !errors.Is(err, kv.ErrGarbled) {
		t.Errorf("an entry without its data gave %v", err)
	}
}
