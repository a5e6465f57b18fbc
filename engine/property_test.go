package engine

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/query"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// TestMain seeds the property tests. -rapid.seed and -rapid.checks override it.
func TestMain(m *testing.M) {
	for name, setting := range map[string]string{"rapid.seed": "1", "rapid.checks": "500", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, setting); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// The vocabulary is small, so that random patterns often match. One of its
// strings is past the term length, and one looks like a variable.
var (
	scalars   = []value.Value{value.Int(1), value.Int(2), value.String("a"), value.String("a long string"), {}}
	variables = []string{"?x", "?x", "?y", "?y", "?z", "?", "??o"}
)

func drawObject(t *rapid.T, depth int, pattern bool) value.Value {
	keys := []string{"a", "b", "c"}
	if pattern {
		keys = []string{"a", "a", "b", "b", "c", "?x"}
	}
	members := make([]value.Member, rapid.IntRange(1, 3).Draw(t, "members")-boolInt(pattern && rapid.Bool().Draw(t, "fewer")))
	for i := range members {
		members[i] = value.Member{Key: rapid.SampledFrom(keys).Draw(t, "key"), Value: drawValue(t, depth, pattern)}
	}
	return value.Object(members...)
}

func boolInt(b bool) int {
	if b {
		return 1
	}
	return 0
}

func drawValue(t *rapid.T, depth int, pattern bool) value.Value {
	switch shape := rapid.IntRange(0, 9).Draw(t, "shape"); {
	case shape < 5 && pattern:
		return value.String(rapid.SampledFrom(variables).Draw(t, "variable"))
	case shape == 0:
		return value.String("?x")
	case shape == 9 && depth > 0:
		return drawObject(t, depth-1, pattern)
	case (shape == 8 || shape < 3) && depth > 0:
		items := make([]value.Value, rapid.IntRange(0, 2).Draw(t, "items"))
		for i := range items {
			items[i] = drawValue(t, depth-1, pattern)
		}
		return value.Array(items...)
	default:
		return rapid.SampledFrom(scalars).Draw(t, "scalar")
	}
}

// churn adds, replaces and removes documents, and returns those that are left.
func churn(t *rapid.T, tx *Tx, pattern bool, add func(id string, v value.Value) (string, error)) map[string]value.Value {
	left := map[string]value.Value{}
	for range rapid.IntRange(5, 30).Draw(t, "changes") {
		id := fmt.Sprint(rapid.IntRange(0, 15).Draw(t, "id"))
		var err error
		if _, held := left[id]; held && rapid.Bool().Draw(t, "remove") {
			delete(left, id)
			err = tx.Remove(id)
		} else {
			left[id] = drawObject(t, 2, pattern)
			_, err = add(id, left[id])
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return left
}

func sortedRows(rows []match.Bindings) []string {
	texts := make([]string, len(rows))
	for i, row := range rows {
		texts[i] = row.Object().String()
	}
	slices.Sort(texts)
	return texts
}

// property checks f, and fails if too few of its cases matched anything.
func property(t *testing.T, f func(*rapid.T, *Tx) (matched bool)) {
	t.Helper()
	e := New(Options{Limits: Limits{TermLength: 4}})
	cases, matches := 0, 0
	rapid.Check(t, func(t *rapid.T) {
		cases++
		matches += boolInt(f(t, e.Location("l").Begin(context.Background(), Caller{})))
	})
	if matches < cases/5 {
		t.Errorf("only %d of %d cases matched anything", matches, cases)
	}
}

func TestRuleIndexAgreesWithAScan(t *testing.T) {
	property(t, func(t *rapid.T, tx *Tx) bool {
		patterns := churn(t, tx, true, func(id string, v value.Value) (string, error) {
			return tx.AddRule(id, fmt.Appendf(nil, `{"when":{"pattern":%s},"action":{"type":"emit","parameters":{"type":"t"}}}`, v))
		})
		event := drawObject(t, 2, false)
		var want []string
		for _, id := range slices.Sorted(maps.Keys(patterns)) {
			if rows, _ := tx.match(patterns[id], event); len(rows) > 0 {
				want = append(want, id)
			}
		}
		if result, err := tx.ingest(event, "", ""); err != nil || !slices.Equal(result.Fired, want) {
			t.Fatalf("%s among %s fired %v, %v; want %v", event, patterns, result, err, want)
		}
		return len(want) > 0
	})
}

// scan is a query.World without an index.
type scan struct {
	query.World
	facts map[string]value.Value
}

func (s scan) Search(found []match.Bindings, m *match.Matcher, p *match.Pattern, given match.Bindings) (_ []match.Bindings, err error) {
	for _, fact := range s.facts {
		if found, err = m.Append(found, p, fact, given); err != nil {
			return nil, err
		}
	}
	return found, nil
}

func drawQuery(t *rapid.T, depth int) value.Value {
	one := func(key string, v value.Value) value.Value { return value.Object(value.Member{Key: key, Value: v}) }
	parts := func(least int) value.Value {
		items := make([]value.Value, rapid.IntRange(least, 3).Draw(t, "parts"))
		for i := range items {
			items[i] = drawQuery(t, depth-1)
		}
		return value.Array(items...)
	}
	switch shape := rapid.IntRange(0, 14).Draw(t, "query"); {
	case depth == 2 || depth == 1 && shape == 14:
		return one("and", parts(2))
	case depth == 1 && shape == 13:
		return one("or", parts(1)).With("shortCircuit", value.Bool(rapid.Bool().Draw(t, "shortCircuit")))
	case depth == 1 && shape == 12:
		return one("not", drawQuery(t, 0))
	case shape == 11:
		return one("code", value.String(rapid.SampledFrom([]string{"typeof y === 'undefined'", "({x: 1})"}).Draw(t, "code")))
	default:
		return one("pattern", drawObject(t, 1, true))
	}
}

func TestFactIndexAndPlannerAgreeWithAScan(t *testing.T) {
	property(t, func(t *rapid.T, tx *Tx) bool {
		facts := churn(t, tx, false, func(id string, v value.Value) (string, error) { return tx.addFact(id, v, "") })
		matched := false
		for range 5 {
			condition := drawQuery(t, 2)
			plain := query.Runner{World: scan{tx.direct(), facts}, Matcher: tx.matcher(), AsWritten: true}
			want, err := plain.Run(query.Parse(form.New("q", condition)), []match.Bindings{nil})
			if err != nil || len(want) > 2000 {
				continue
			}
			got, err := tx.direct().query(condition)
			if err != nil || !slices.Equal(sortedRows(got), sortedRows(want)) {
				t.Fatalf("%s over %s\n got %v, %v\nwant %v", condition, facts, sortedRows(got), err, sortedRows(want))
			}
			matched = matched || len(want) > 0
		}
		return matched
	})
}

func TestPlannerStartsWithTheRarestPattern(t *testing.T) {
	tx := New(Options{}).Location("l").Begin(t.Context(), Caller{})
	for i := range 500 {
		if _, err := tx.AddFact("", fmt.Appendf(nil, `{"device":%d,"alarm":%t}`, i, i == 7)); err != nil {
			t.Fatal(err)
		}
	}
	got, err := tx.Query([]byte(`{"and":[{"pattern":{"device":"?d"}},{"pattern":{"device":"?d","alarm":true}}]}`))
	if candidates := tx.location.stats.FactCandidates; err != nil || string(got) != `[{"?d":7}]` || candidates != 2 {
		t.Errorf("got %s, %v from %d candidates; want one answer from 2", got, err, candidates)
	}
}

func TestPlannerKeepsTheOrderOfPatternsThatShareASet(t *testing.T) {
	tx := New(Options{}).Location("l").Begin(t.Context(), Caller{})
	for _, fact := range []string{`{"needs":["a"]}`, `{"needs":["z"]}`, `{"has":["a","b"]}`} {
		if _, err := tx.AddFact("", []byte(fact)); err != nil {
			t.Fatal(err)
		}
	}
	got, err := tx.Query([]byte(`{"and":[{"pattern":{"needs":"?s"}},{"pattern":{"has":"?s"}}]}`))
	if err != nil || string(got) != `[{"?s":["a"]}]` {
		t.Errorf("got %s, %v", got, err)
	}
}
