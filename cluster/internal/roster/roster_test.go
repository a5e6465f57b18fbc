package roster

import (
	"errors"
	"flag"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/cluster/internal/store"
)

// world is nodes that report truthfully.
type world struct {
	roster  *Roster
	reports map[string]Report
	silent  map[string]bool
}

func (w *world) step(t *rapid.T) {
	before := w.roster
	w.roster = before.Revise(slices.Sorted(maps.Keys(w.reports)), w.reports, func(id string) bool { return w.silent[id] })
	for i, p := range w.roster.Partitions {
		was := before.Partitions[i]
		restarted := w.roster.Members[was.Owner].Incarnation != before.Members[was.Owner].Incarnation
		released := w.reports[was.Owner].Released[i] == was.Epoch
		switch {
		case p.Epoch == was.Epoch && (p.Owner != was.Owner || restarted && was.Owner != "" || was.Next != "" && p.Next != was.Next):
			t.Fatalf("partition %d went from %+v to %+v within an epoch", i, was, p)
		case p.Epoch != was.Epoch && was.Owner != "" && !w.silent[was.Owner] && !restarted && !released:
			t.Fatalf("partition %d was taken from %s, which may still serve it", i, was.Owner)
		}
	}
}

// settle lets every handover finish, and returns how many partitions moved.
func (w *world) settle(t *rapid.T) (moved int) {
	before := w.roster
	for range 4 {
		w.step(t)
		for i, p := range w.roster.Partitions {
			if p.Next != "" {
				w.reports[p.Owner].Released[i] = p.Epoch
			}
		}
	}
	for i, p := range w.roster.Partitions {
		if p.Owner != before.Partitions[i].Owner {
			moved++
		}
	}
	return moved
}

func (w *world) start(id string) {
	member := Member{ID: id, Up: true, Incarnation: w.reports[id].Member.Incarnation + 1}
	w.reports[id], w.silent[id] = Report{member, map[int]uint64{}}, false
}

func TestPartitionsAreSharedFairlyAndNeverTwice(t *testing.T) {
	if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.nofailfile", "true")); err != nil {
		t.Fatal(err)
	}
	rapid.Check(t, func(t *rapid.T) {
		w := &world{new(Roster), map[string]Report{}, map[string]bool{}}
		w.start("steady")
		for range rapid.IntRange(1, 12).Draw(t, "events") {
			id := rapid.SampledFrom([]string{"a", "b", "c", "d"}).Draw(t, "node")
			switch report, known := w.reports[id]; {
			case !known || rapid.Bool().Draw(t, "restart"):
				w.start(id)
			case rapid.Bool().Draw(t, "die"):
				w.silent[id] = true
			default:
				report.Member.Draining = true
				w.reports[id] = report
			}
			w.step(t)
		}
		w.settle(t)
		w.start("newcomer")
		moved, takers := w.settle(t), w.roster.Takers()
		share := store.Partitions / len(takers)
		if moved != w.roster.Owned("newcomer") {
			t.Fatalf("%d partitions moved for a node that took %d", moved, w.roster.Owned("newcomer"))
		}
		owned := 0
		for _, id := range takers {
			n := w.roster.Owned(id)
			if owned += n; n != share && n != share+1 {
				t.Fatalf("%s owns %d partitions among %v", id, n, takers)
			}
		}
		if owned != store.Partitions {
			t.Fatalf("the takers own %d partitions", owned)
		}
	})
}
