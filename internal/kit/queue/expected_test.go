package queue_test

import (
	"testing"

	"github.com/troupe-run/troupe/internal/kit/kv"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

func TestAQueueIsInUseFromItsFirstReservation(t *testing.T) {
	node := kittest.Node(t)
	table, err := queue.Open(node, "test")
	if err != nil {
		t.Fatal(err)
	}
	expect := func(entries, queues int) {
		t.Helper()
		if got := table.Expected("a").Entries; got != entries || table.Queues() != queues {
			t.Fatalf("%d entries are expected in %d queues, want %d in %d", got, table.Queues(), entries, queues)
		}
	}
	expect(0, 0)
	release, _ := table.Reserve("a", 1, queue.Size{})
	expect(1, 1)
	var b kv.Batch
	table.Push(&b, "a", []byte{1})
	table.Push(&b, "b", []byte{1})
	if err := node.Write(t.Context(), &b); err != nil {
		t.Fatal(err)
	}
	expect(2, 2)
	release()
	expect(1, 2)
}
