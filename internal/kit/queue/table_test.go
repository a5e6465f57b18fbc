package queue_test

import (
	"errors"
	"fmt"
	"strconv"
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/internal/kit/kv"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

func TestAQueueGivesEachEntryOnceInOrderAndKeepsItsBound(t *testing.T) {
	node, owners := kittest.Node(t), 0
	table, err := queue.Open(node, "q")
	if err != nil {
		t.Fatal(err)
	}
	rapid.Check(t, func(t *rapid.T) {
		owners++
		owner, limit := strconv.Itoa(owners), queue.Size{Entries: rapid.IntRange(1, 6).Draw(t, "limit")}
		cursor := table.Cursor(owner)
		var want []string
		for round := range rapid.IntRange(1, 4).Draw(t, "rounds") {
			var b kv.Batch
			var releases []func()
			for i := range rapid.IntRange(0, 5).Draw(t, "pushes") {
				data := fmt.Sprint(round, "-", i)
				release, ok := table.Reserve(owner, len(data), limit)
				if ok != (len(want) < limit.Entries) {
					t.Fatalf("with %d of %d entries, there was room: %t", len(want), limit.Entries, ok)
				} else if ok {
					table.Push(&b, owner, []byte(data))
					want, releases = append(want, data), append(releases, release)
				}
			}
			err := node.Write(t.Context(), &b)
			for _, release := range releases {
				release()
			}
			most := rapid.IntRange(1, 4).Draw(t, "page")
			entries, _, readErr := cursor.Next(queue.Size{Entries: most})
			if len(entries) != min(most, len(want)) {
				t.Fatalf("read %d of %v", len(entries), want)
			}
			b = kv.Batch{}
			for _, entry := range entries {
				if string(entry.Data) != want[0] {
					t.Fatalf("got %s, want %s", entry.Data, want[0])
				}
				want = want[1:]
				b.Delete(entry.Key)
			}
			if err = errors.Join(err, readErr, node.Write(t.Context(), &b)); err != nil || table.Size(owner).Entries != len(want) {
				t.Fatalf("it has %v, want %v; %v", table.Size(owner), want, err)
			}
		}
	})
}

func TestTrimDropsTheOldest(t *testing.T) {
	node := kittest.Node(t)
	table, err := queue.Open(node, "q")
	var pushes, trim kv.Batch
	for _, data := range []string{"a", "b", "c"} {
		table.Push(&pushes, "o", []byte(data))
	}
	err = errors.Join(err, node.Write(t.Context(), &pushes))
	removed, trimErr := table.Trim(&trim, "o", 1)
	err = errors.Join(err, trimErr, node.Write(t.Context(), &trim))
	left, _, readErr := new(table.Cursor("o")).Next(queue.Size{})
	if errors.Join(err, readErr) != nil || removed != 2 || len(left) != 1 || string(left[0].Data) != "c" {
		t.Errorf("removed %d, and left %v; %v", removed, left, err)
	}
}
