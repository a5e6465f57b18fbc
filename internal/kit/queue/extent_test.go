package queue_test

import (
	"testing"

	"github.com/troupe-run/troupe/internal/kit/kv"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

// stepping counts the deleted keys that lie in the way of scans.
type stepping struct {
	kv.Store
	deleted []string
	steps   int
}

func (s *stepping) Scan(prefix kv.Key, after string, visit func(kv.Key, []byte) bool) error {
	for _, name := range s.deleted {
		if name > after {
			s.steps++
		}
	}
	return s.Store.Scan(prefix, after, visit)
}

func check(t interface{ Fatal(...any) }, err error) {
	if err != nil {
		t.Fatal(err)
	}
}

func TestANewCursorDoesNotStepOverPastEntries(t *testing.T) {
	for _, left := range []int{0, 3} { // a queue that is emptied, and one that never is
		s := &stepping{Store: kittest.Node(t)}
		table, err := queue.Open(s, "q")
		check(t, err)
		reader := table.Cursor("o")
		for range 10 {
			var pushes, deletes kv.Batch
			for range 500 {
				table.Push(&pushes, "o", []byte("{}"))
			}
			check(t, s.Write(t.Context(), &pushes))
			entries, _, err := reader.Next(queue.Size{Entries: table.Size("o").Entries - left})
			check(t, err)
			for _, e := range entries {
				deletes.Delete(e.Key)
				s.deleted = append(s.deleted, e.Name)
			}
			check(t, s.Write(t.Context(), &deletes))
		}
		restarted, err := queue.Open(s, "q")
		check(t, err)
		for _, table := range []*queue.Table{table, restarted} {
			s.steps = 0
			entries, _, err := new(table.Cursor("o")).Next(queue.Size{})
			check(t, err)
			_, err = table.Trim(new(kv.Batch), "o", 0)
			if check(t, err); len(entries) != left || s.steps > 300 {
				t.Errorf("reading and trimming %d of %d entries stepped over %d deleted ones", len(entries), left, s.steps)
			}
		}
	}
}
