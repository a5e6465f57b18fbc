package engine_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/troupe-run/troupe/engine"
)

// sample is an event, with when it came.
type sample struct {
	ID string   `json:"id"`
	V  *float64 `json:"v,omitempty"`
	N  int      `json:"n"`
	at time.Duration
}

// naive gives the samples that a window holds, from all that ever came.
type naive func(all []sample, now time.Duration) []sample

func last(n int) naive {
	return func(all []sample, _ time.Duration) []sample { return all[max(len(all)-n, 0):] }
}

func since(age time.Duration) naive {
	return func(all []sample, now time.Duration) []sample {
		return slices.DeleteFunc(slices.Clone(all), func(r sample) bool { return r.at+age <= now })
	}
}

func perID(window naive) naive {
	return func(all []sample, now time.Duration) (held []sample) {
		for _, id := range []string{"a", "b", "c"} {
			held = append(held, window(slices.DeleteFunc(slices.Clone(all), func(r sample) bool { return r.ID != id }), now)...)
		}
		return inOrder(held)
	}
}

func inOrder(held []sample) []sample {
	return slices.SortedFunc(slices.Values(held), func(a, b sample) int { return a.N - b.N })
}

func greatest(n int) naive {
	return func(all []sample, _ time.Duration) []sample {
		size := func(r sample) float64 { return *cmp.Or(r.V, new(math.Inf(-1))) }
		sorted := slices.SortedStableFunc(slices.Values(all), func(a, b sample) int { return cmp.Compare(size(b), size(a)) })
		return inOrder(sorted[:min(n, len(sorted))])
	}
}

func naiveWindows(n int) map[string]naive {
	age := time.Duration(n) * time.Second
	return map[string]naive{
		"#keepall":                                     last(math.MaxInt),
		fmt.Sprintf("#length(%d)", n):                  last(n),
		fmt.Sprintf("#time(%d sec)", n):                since(age),
		fmt.Sprintf("#sort(%d, v desc)", n):            greatest(n),
		"#unique(id)":                                  perID(last(1)),
		fmt.Sprintf("#groupwin(id)#length(%d)", n):     perID(last(n)),
		fmt.Sprintf("#groupwin(id)#time(%d)", n):       since(age),
		fmt.Sprintf("#ext_timed(n * 1000, %d sec)", n): last(n),
		fmt.Sprintf("#unique(id)#time(%d)", n): func(all []sample, now time.Duration) []sample {
			return since(age)(perID(last(1))(all, now), now)
		},
		fmt.Sprintf("#length_batch(%d)", n): func(all []sample, now time.Duration) []sample {
			return last(n)(all[:len(all)/n*n], now)
		},
		fmt.Sprintf("#time_batch(%d)", n): func(all []sample, now time.Duration) []sample {
			return slices.DeleteFunc(slices.Clone(all), func(r sample) bool { return (r.at-all[0].at)/age != (now-all[0].at)/age-1 })
		},
	}
}

const figures = "{count(*), count(distinct v), sum(v), avg(v), stddev(v), min(v), max(v), median(v), first(n), last(n)}"

// recompute returns the figures, with NaN for null.
func recompute(held []sample) []float64 {
	var values []float64
	var sum, squares float64
	for _, r := range held {
		if r.V != nil {
			values, sum = append(values, *r.V), sum+*r.V
		}
	}
	slices.Sort(values)
	n, null := len(values), math.NaN()
	for _, v := range values {
		squares += math.Pow(v-sum/float64(n), 2)
	}
	all := []float64{float64(len(held)), float64(len(slices.Compact(slices.Clone(values)))), null, null, null, null, null, null, null, null}
	if n > 0 {
		copy(all[2:], []float64{sum, sum / float64(n), math.Sqrt(squares / float64(n-1)), values[0], values[n-1], (values[(n-1)/2] + values[n/2]) / 2})
	}
	if len(held) > 0 {
		all[8], all[9] = float64(held[0].N), float64(held[len(held)-1].N)
	}
	return all
}

// The latest row of each group must always be what its window, recomputed from
// all events, gives. Meanwhile the location crashes, and events are rolled back.
func TestWindowsAgreeWithRecomputation(t *testing.T) {
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 0))
		size, grouped := 1+random.IntN(6), seed%2 == 1
		for window, model := range naiveWindows(size) {
			text := fmt.Sprintf("select '' as g, %s as f from iotEvent%s where n %% 5 != 3", figures, window)
			if grouped {
				text = fmt.Sprintf("select id as g, %s as f from iotEvent%s where n %% 5 != 3 group by id", figures, window)
			}
			trial := windowTrial{site: newSite(t, engine.Options{}), random: rand.New(rand.NewPCG(seed, 1)), latest: map[string][]*float64{}}
			trial.rule("r", epl(text, "({g, f})"))
			for step := range 80 {
				trial.step()
				if err := trial.check(model, grouped); err != nil {
					t.Fatalf("seed %d, step %d of %s: %v", seed, step, text, err)
				}
			}
		}
	}
}

type windowTrial struct {
	*site
	random  *rand.Rand
	all     []sample
	elapsed time.Duration
	latest  map[string][]*float64
}

func (w *windowTrial) step() {
	r := sample{ID: string(rune('a' + w.random.IntN(3))), N: len(w.all), at: w.elapsed}
	if w.random.IntN(6) > 0 {
		r.V = new(float64(w.random.IntN(30)-10) / 10)
	}
	event, _ := json.Marshal(r)
	switch w.random.IntN(10) {
	case 0:
		w.restart()
	case 1: // the event is lost: by a rollback, or by a crash before its commit
		tx := w.location.Begin(w.t.Context(), engine.Caller{})
		if _, err := tx.Ingest(engine.Event{Data: event}); err != nil || w.random.IntN(2) == 0 {
			tx.Rollback()
		} else {
			w.restart()
		}
	case 2, 3, 4:
		d := time.Duration(w.random.IntN(8)) * 500 * time.Millisecond
		w.elapsed, *w.now = w.elapsed+d, w.now.Add(d)
		for due := w.location.Due(); !due.IsZero() && !due.After(*w.now); due = w.location.Due() {
			if w.note(must(w.site, (*engine.Tx).Advance)); w.random.IntN(4) == 0 {
				w.restart()
			}
		}
	default:
		w.all = append(w.all, r)
		w.note(w.ingest(string(event)))
	}
}

func (w *windowTrial) note(result *engine.Result) {
	for _, v := range result.Values {
		var row struct {
			G string
			F []*float64
		}
		if err := json.Unmarshal(v, &row); err != nil {
			w.t.Fatal(err)
		}
		w.latest[row.G] = row.F
	}
}

func (w *windowTrial) check(model naive, grouped bool) error {
	groups := []string{""}
	if grouped {
		groups = []string{"a", "b", "c"}
	}
	for _, g := range groups {
		held := slices.DeleteFunc(slices.Clone(model(w.all, w.elapsed)), func(r sample) bool { return r.N%5 == 3 || grouped && r.ID != g })
		got, want := w.latest[g], recompute(held)
		same := func(got *float64, want float64) bool {
			return got == nil && math.IsNaN(want) || got != nil && math.Abs(*got-want) < 1e-9
		}
		if (got != nil || len(held) > 0) && !slices.EqualFunc(got, want, same) {
			shown, _ := json.Marshal(got)
			return fmt.Errorf("the group %q has %s; want %v", g, shown, want)
		}
	}
	return nil
}
