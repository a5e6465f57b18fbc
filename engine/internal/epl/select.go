package epl

import (
	"cmp"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/memory"
	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// group is the aggregates of the rows that share the values of "group by".
type group struct {
	Rows   int     `json:"rows"`
	Totals []total `json:"totals"`
	// Last stands for the group in a result that no event caused.
	Last input `json:"last,omitzero"`

	key string
}

// result is a row for the rule, until the output clause lets it go.
type result struct {
	stream.Row
	Group string `json:"group,omitzero"`
	Rank  string `json:"rank,omitzero"`
}

func (t *turn) groups() memory.Table[group] {
	return memory.Open[group](t.Space, string(aggregateStage)+"groups")
}

func (t *turn) load(key string) *group {
	g, ok := t.groups().Get(key)
	if g.key = key; !ok {
		g.Totals = make([]total, len(t.aggregates))
	}
	return &g
}

// update takes the rows that have entered and left the window at one moment.
func (t *turn) update(entered, left []row) {
	dropped := func(r row) bool { return r.Dropped }
	entered, left = slices.DeleteFunc(entered, dropped), slices.DeleteFunc(left, dropped)
	if len(entered)+len(left) == 0 {
		return
	}
	var results []result
	var changed []*group
	var byKey map[string]*group
	if t.aggregated() {
		changed, byKey = t.regroup(entered, left)
	}
	switch {
	case t.leaving:
		t.Notef("the rule fires when events leave its window, and none does")
		for _, r := range left {
			results = t.appendResult(results, r.input, nil)
		}
	case t.perEvent:
		for _, r := range entered {
			results = t.appendResult(results, r.input, byKey[r.Group])
		}
	default:
		for _, g := range changed {
			results = t.appendResult(results, g.Last, g)
		}
	}
	t.deliver(results, len(entered), len(left))
}

// regroup brings the aggregates up to date, and returns the groups that changed.
func (t *turn) regroup(entered, left []row) (changed []*group, byKey map[string]*group) {
	byKey = make(map[string]*group, 1)
	apply := func(r row, sign int) {
		g := byKey[r.Group]
		if g == nil {
			g = t.load(r.Group)
			byKey[r.Group], changed = g, append(changed, g)
		}
		if g.Rows += sign; sign > 0 && (!t.perEvent || t.output != nil) {
			g.Last = r.input
		}
		for _, a := range t.aggregates {
			a.apply(t, g, r, sign)
		}
	}
	for _, r := range entered {
		apply(r, 1)
	}
	for _, r := range left {
		apply(r, -1)
	}
	lasting := slices.ContainsFunc(t.aggregates, func(a *aggregate) bool { return a.ever })
	for _, g := range changed {
		if g.Rows > 0 || lasting {
			t.groups().Put(g.key, *g)
		} else {
			t.groups().Delete(g.key)
		}
	}
	return changed, byKey
}

// overall returns the result as it stands, of a statement that has only one.
func (t *turn) overall() []result {
	if !t.single() {
		return nil
	}
	g := t.load("")
	return t.appendResult(nil, g.Last, g)
}

// appendResult evaluates the columns, if "having" holds.
func (t *turn) appendResult(results []result, in input, g *group) []result {
	t.env.Event, t.group = in.Event, g
	if !t.holds(t.having) {
		return results
	}
	members := make([]value.Member, 0, len(*t.columns))
	for _, c := range *t.columns {
		switch v := c.Eval(&t.env).JSON(); {
		case c.name == "" && v.Kind() == value.KindObject:
			members = append(members, v.Members()...)
		case c.name != "" && (!c.optional || v.Kind() != value.KindNull):
			members = append(members, value.Member{Key: c.name, Value: v})
		}
	}
	r := result{Row: stream.Row{Columns: value.Object(members...), Subject: in.subject()}, Rank: t.rank(t.orderBy)}
	if g != nil {
		r.Group = g.key
	}
	if t.faulted() || !t.Budget.Keep(len(members)) {
		return results
	}
	return append(results, r)
}

// deliver passes results on, with how many rows entered and left to cause them.
func (t *turn) deliver(results []result, entered, left int) {
	if t.output == nil {
		t.emit(results)
	} else {
		t.output.take(t, results, entered, left)
	}
}

// emit gives the rule results that leave together.
func (t *turn) emit(results []result) {
	if t.distinct {
		seen := make(map[string]bool)
		results = slices.DeleteFunc(results, func(r result) bool {
			key := r.Columns.String()
			repeated := seen[key]
			seen[key] = true
			return repeated
		})
	}
	if t.orderBy != nil {
		slices.SortStableFunc(results, func(a, b result) int { return strings.Compare(a.Rank, b.Rank) })
	}
	if len(results) > 0 {
		t.Notef(`"limit" leaves the row out`)
	}
	if results = results[min(t.offset, len(results)):]; t.limit >= 0 {
		results = results[:min(t.limit, len(results))]
	}
	for _, r := range results {
		t.Rows = append(t.Rows, r.Row)
	}
}

// current returns a result for each group, or for each row of the window.
func (t *turn) current() (results []result) {
	if t.single() {
		return t.overall()
	}
	if !t.perEvent {
		return t.appendGroups(nil)
	}
	var rows []row
	for _, name := range t.Space.Tables(rowsTable) {
		rows = append(rows, memory.Open[row](t.Space, name).Values()...)
	}
	slices.SortFunc(rows, func(a, b row) int { return cmp.Compare(a.Serial, b.Serial) })
	for _, r := range rows {
		if !r.Dropped {
			results = t.appendResult(results, r.input, t.load(r.Group))
		}
	}
	return results
}

// appendGroups adds a result for each group that has none.
func (t *turn) appendGroups(results []result) []result {
	has := make(map[string]bool)
	for _, r := range results {
		has[r.Group] = true
	}
	for _, c := range t.groups().Under("") {
		if !has[c.Key] {
			g := t.load(c.Key)
			results = t.appendResult(results, g.Last, g)
		}
	}
	return results
}
