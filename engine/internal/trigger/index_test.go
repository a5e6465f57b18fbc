package trigger

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// TestMain seeds the property tests. -rapid.seed and -rapid.checks override it.
func TestMain(m *testing.M) {
	for name, setting := range map[string]string{"rapid.seed": "1", "rapid.checks": "300", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, setting); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// plain is an item with its whole history, and no index.
type plain struct {
	types    []string
	modified int
	history  []entry
	state    State
}

type entry struct {
	event   string
	outcome Outcome
	at      int
}

// newest returns the zero entry for an event that has not happened.
func (p *plain) newest(event string) entry {
	for _, e := range slices.Backward(p.history) {
		if e.event == event && e.outcome == Withdrawn {
			break
		} else if e.event == event {
			return e
		}
	}
	return entry{}
}

func (p *plain) matches(id string, t Trigger) bool {
	ok := len(t.Items) == 0 || slices.Contains(t.Items, id)
	for _, name := range t.Types {
		ok = ok && slices.Contains(p.types, name)
	}
	for want, events := range map[Outcome][]string{Success: t.Success, Failure: t.Failure, "": t.Future} {
		for _, event := range events {
			ok = ok && p.newest(event).outcome == want
		}
	}
	for _, event := range t.Old {
		ok = ok && p.newest(event).at < p.modified
	}
	return ok
}

var (
	someIDs    = []string{"a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l"}
	someTypes  = []string{"scan", "clip"}
	someEvents = []string{"x", "y", "z"}
)

func subset(t *rapid.T, of []string, most int) []string {
	if rapid.Bool().Draw(t, "empty") {
		return nil
	}
	return slices.Sorted(slices.Values(rapid.SliceOfNDistinct(rapid.SampledFrom(of), 0, most, rapid.ID).Draw(t, "names")))
}

func drawSelection(t *rapid.T) Selection {
	s := Selection{Trigger: Trigger{
		Items: subset(t, someIDs, 8), Types: subset(t, someTypes, 2),
		Success: subset(t, someEvents, 2), Failure: subset(t, someEvents, 1), Future: subset(t, someEvents, 2), Old: subset(t, someEvents, 2),
	}}
	if hidden := subset(t, someIDs, 3); hidden != nil {
		s.Admit = func(id string) bool { return !slices.Contains(hidden, id) }
	}
	return s
}

func TestIndexAgreesWithAScan(t *testing.T) {
	matched := 0
	rapid.Check(t, func(t *rapid.T) {
		var index Index
		var views []*View
		items, clock := make(map[string]*plain), 0
		scan := func(s Selection) []string {
			return slices.DeleteFunc(slices.Sorted(maps.Keys(items)), func(id string) bool {
				return !items[id].matches(id, s.Trigger) || s.Admit != nil && !s.Admit(id)
			})
		}
		move := func(id string, to State) {
			stored, err := index.State([]byte(to.String()))
			if err != nil {
				t.Fatal(err)
			}
			index.Move(id, items[id].state, stored)
			items[id].state = stored
		}
		record := func(t *rapid.T) {
			id, event := rapid.SampledFrom(someIDs).Draw(t, "id"), rapid.SampledFrom(someEvents).Draw(t, "event")
			if p := items[id]; p != nil {
				clock++
				e := entry{event, rapid.SampledFrom([]Outcome{Success, Success, Failure, Withdrawn}).Draw(t, "outcome"), clock}
				if rapid.Bool().Draw(t, "begun before the last change") {
					e.at = p.modified - 1
				}
				p.history = append(p.history, e)
				move(id, p.state.After(event, e.outcome, e.at < p.modified))
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				for _, id := range subset(t, someIDs, 6) {
					if items[id] == nil {
						items[id] = new(plain)
					}
					clock++
					items[id].types, items[id].modified = subset(t, someTypes, 2), clock
					move(id, items[id].state.Changed(items[id].types))
				}
			},
			"record": func(t *rapid.T) {
				for range 6 {
					record(t)
				}
			},
			"delete": func(t *rapid.T) {
				if id := rapid.SampledFrom(someIDs).Draw(t, "id"); items[id] != nil {
					index.Move(id, items[id].state, State{})
					delete(items, id)
				}
			},
			"watch": func(t *rapid.T) { views = append(views, index.Watch(drawSelection(t))) },
			"": func(t *rapid.T) {
				s, limit := drawSelection(t), rapid.IntRange(1, 4).Draw(t, "limit")
				var paged []string
				for page := index.Find(s, "", limit); len(page) > 0; page = index.Find(s, page[len(page)-1], limit) {
					paged = append(paged, page[:min(limit, len(page))]...)
				}
				if matched += len(paged); !slices.Equal(paged, scan(s)) || index.Len() != len(items) {
					t.Fatalf("%+v finds %v of %d, and a scan %v of %d", s, paged, index.Len(), scan(s), len(items))
				}
				for _, v := range views {
					if got, want := slices.Sorted(v.Round("f")), scan(v.Selection); !slices.Equal(got, want) || v.Len() != len(want) {
						t.Fatalf("the view of %+v has %v, and a scan %v", v.Trigger, got, want)
					}
				}
			},
		})
	})
	if matched < 1000 {
		t.Errorf("only %d items matched, which proves little", matched)
	}
}

func TestSetKeepsItsOrderAcrossBlocks(t *testing.T) {
	var s set
	model, random := make(map[string]bool), rand.New(rand.NewPCG(1, 2))
	for _, adding := range []float64{0.9, 0.5, 0, 0, 0.9} {
		for range 20_000 {
			if id := fmt.Sprint(random.IntN(5000)); random.Float64() < adding {
				s.add(id)
				model[id] = true
			} else {
				s.remove(id)
				delete(model, id)
			}
		}
		want := slices.DeleteFunc(slices.Sorted(maps.Keys(model)), func(id string) bool { return id <= "25" })
		if got := slices.Collect(s.after("25")); !slices.Equal(got, want) || s.size != len(model) {
			t.Fatalf("the set has %d ids and yields %d; want %d and %d", s.size, len(got), len(model), len(want))
		}
	}
}

func TestRoundGoesOnFromTheLast(t *testing.T) {
	var index Index
	for _, id := range someIDs[:4] {
		index.Move(id, State{}, State{}.Changed(nil))
	}
	if got := slices.Collect(index.Watch(Selection{}).Round("b")); !slices.Equal(got, []string{"c", "d", "a", "b"}) {
		t.Errorf("got %v", got)
	}
}

// BenchmarkFind looks for the items that lack their last step, among others
// that have had every step.
func BenchmarkFind(b *testing.B) {
	waiting := State{}.Changed(someTypes).After("x", Success, false)
	done := waiting.After("y", Success, false)
	for _, size := range [][2]int{{10_000, 100}, {100_000, 100}, {1_000_000, 100}, {1_000_000, 1000}, {1_000_000, 10_000}} {
		items, ready := size[0], size[1]
		b.Run(fmt.Sprintf("items=%d/ready=%d", items, ready), func(b *testing.B) {
			var index Index
			for n := range items {
				state := done
				if n%(items/ready) == 0 {
					state = waiting
				}
				index.Move(fmt.Sprint("item-", n), State{}, state)
			}
			for b.Loop() {
				if found := index.Find(Selection{Trigger: Trigger{Success: []string{"x"}, Future: []string{"y"}}}, "", 10_000); len(found) != ready {
					b.Fatalf("found %d", len(found))
				}
			}
		})
	}
}
