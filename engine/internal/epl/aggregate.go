package epl

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/expr"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
	"github.com/troupe-run/troupe/engine/internal/memory"
)

// aggregate is one call of count, avg or the like. It is kept up to date as rows
// come and go, and never recomputed from the window.
type aggregate struct {
	name     string // without "ever"
	slot     int
	of       expr.Expr
	filter   expr.Expr
	distinct bool
	ever     bool // no row is ever taken back
	queued   bool // it is an extreme of rows that leave in the order in which they came
	nth      int  // of first and last
}

var (
	// summed keep running totals, and the others a table of their values.
	summed   = []string{"count", "sum", "avg", "stddev"}
	arrayed  = []string{"first", "last", "window"} // in order of arrival
	extremes = []string{"min", "max", "minby", "maxby"}
	others   = []string{"median", "avedev", "fmin", "fmax", "countever", "firstever", "lastever", "minever", "maxever", "minbyever", "maxbyever"}
)

func isAggregate(e *syntax.Expr) bool {
	name := strings.ToLower(e.Name)
	if name == "min" || name == "max" {
		return len(e.Args) == 1 || len(e.Args) == 2 && e.Args[1].Kind == syntax.Named
	}
	return slices.Contains(slices.Concat(summed, arrayed, extremes, others), name)
}

// shareAggregate compiles an aggregate once, though "having" often repeats one.
func (c *compiler) shareAggregate(e *syntax.Expr) expr.Expr {
	if c.Expanding() {
		return c.compileAggregate(e)
	}
	if _, ok := c.shared[e.Source]; !ok {
		c.shared[e.Source] = c.compileAggregate(e)
	}
	return c.shared[e.Source]
}

func (c *compiler) compileAggregate(e *syntax.Expr) expr.Expr {
	a := &aggregate{slot: len(c.aggregates), distinct: e.Distinct, filter: c.Test(nil, nil)}
	// fmin and fmax are min and max, under names that can take a filter.
	a.name, a.ever = strings.CutSuffix(strings.Replace(strings.ToLower(e.Name), "fm", "m", 1), "ever")
	a.ever = a.ever || c.window == nil
	expr.Arity(e, 1, 3)
	for _, arg := range e.Args[1:] {
		switch {
		case arg.Kind == syntax.Named && arg.Name == "filter":
			a.filter = c.Test(arg.Args[0], c.rowScope())
		case arg.Kind == syntax.Number && !a.ever && (a.name == "first" || a.name == "last"):
			a.nth = c.count(arg, 0)
		default:
			expr.Arity(e, 1, 2)
			a.filter = c.Test(arg, c.rowScope())
		}
	}
	if a.name == "window" && a.ever {
		e.Failf("window() needs a window, such as #length(10)")
	}
	if a.distinct && slices.Contains(arrayed, a.name) {
		e.Refuse("distinct in " + e.Name)
	}
	if slices.Contains(extremes, a.name) {
		a.distinct, a.queued = false, !a.ever && c.inOrder
	}
	kind := c.aggregateArgument(a, e.Args[0])
	c.aggregates = append(c.aggregates, a)
	c.sequenced = c.sequenced || a.tabled()
	return expr.Expr{Kind: kind, Eval: func(env *expr.Env) datum.Datum { return env.Past.Aggregate(a.slot) }}
}

// aggregateArgument compiles what is aggregated, and returns the kind of the result.
func (c *compiler) aggregateArgument(a *aggregate, arg *syntax.Expr) datum.Kind {
	switch {
	case arg.Kind == syntax.Star && len(arg.Args) > 0:
		a.of = c.Compile(arg.Args[0], c.rowScope())
	case arg.Kind == syntax.Star && a.name == "count" && !a.distinct:
		a.of = c.Test(nil, nil)
	case arg.Kind == syntax.Star:
		a.of = wholeEvent
	default:
		a.of = c.Compile(arg, c.rowScope())
	}
	switch a.name {
	case "count":
		return datum.Int
	case "window":
		return datum.List
	case "minby", "maxby":
		key := a.of // what is kept is the rank of that, and the event
		a.of = expr.Expr{Kind: datum.List, Eval: func(env *expr.Env) datum.Datum {
			if d := orderable(key, env); !d.IsNull() {
				return datum.OfList([]datum.Datum{datum.OfString(datum.Rank(d, a.name == "maxby")), wholeEvent.Eval(env)})
			}
			return datum.Datum{}
		}}
		return datum.Map
	case "sum":
		return expr.Expect(arg, a.of, datum.Double).Kind
	case "avg", "stddev", "median", "avedev":
		expr.Expect(arg, a.of, datum.Double)
		return datum.Double
	}
	return a.of.Kind
}

// argument returns what the current event gives to a, or nil for nothing.
func (a *aggregate) argument(env *expr.Env) *datum.Datum {
	if !a.filter.Eval(env).True() {
		return nil
	}
	var d datum.Datum
	switch a.name {
	case "first", "last", "window":
		return new(a.of.Eval(env))
	case "count":
		if d = a.of.Eval(env); !d.IsNull() && !a.distinct {
			d = datum.OfInt(1)
		}
	case "min", "max", "minby", "maxby":
		d = orderable(a.of, env)
	default:
		d = a.of.Eval(env).Number()
	}
	if d.IsNull() {
		return nil
	}
	return &d
}

// tabled reports whether a needs every value. An extreme, a first and a last
// need only one if no row is taken back.
func (a *aggregate) tabled() bool {
	return a.name == "median" || a.name == "avedev" || !a.ever && !slices.Contains(summed, a.name)
}

func (a *aggregate) table(what string, g *group) string {
	return string(aggregateStage) + what + strconv.Itoa(a.slot) + "/" + g.key
}

func (a *aggregate) values(t *turn, g *group) memory.Table[datum.Datum] {
	return memory.Open[datum.Datum](t.Space, a.table("values", g))
}

func (a *aggregate) rank(d datum.Datum) string {
	switch a.name {
	case "first", "last", "window":
		return ""
	case "minby", "maxby":
		return d.Items()[0].String()
	}
	return datum.Rank(d, a.name == "max")
}

// apply adds a row to a group, or with the sign -1 takes it back.
func (a *aggregate) apply(t *turn, g *group, r row, sign int) {
	if r.Args[a.slot] == nil || sign < 0 && a.ever {
		return
	}
	d, tie, state := *r.Args[a.slot], r.Serial, &g.Totals[a.slot]
	if a.distinct {
		if tie = datum.Key(d); !tally(memory.Open[int](t.Space, a.table("distinct", g)), tie, sign) {
			return
		}
	}
	state.N += int64(sign)
	switch {
	case a.queued && sign > 0:
		a.enqueue(a.values(t, g), r.Serial, d)
	case a.queued:
		a.values(t, g).Delete(r.Serial)
	case a.tabled() && sign > 0:
		a.values(t, g).Put(a.rank(d)+tie, d)
	case a.tabled():
		a.values(t, g).Delete(a.rank(d) + tie)
	case a.name == "count":
	case slices.Contains(summed, a.name):
		state.add(d, sign, a.name == "stddev")
	case state.N == 1 || a.name == "last" || a.rank(d) < a.rank(state.Kept):
		state.Kept = d
	}
}

// enqueue adds a value, and drops those that it beats: they will leave before it,
// and so can never be the extreme. That leaves the extreme first.
func (a *aggregate) enqueue(values memory.Table[datum.Datum], serial string, d datum.Datum) {
	rank := a.rank(d)
	for last := values.At(values.Len() - 1); last != nil && a.rank(values.Read(last)) > rank; last = values.At(values.Len() - 1) {
		values.Delete(last.Key)
	}
	values.Put(serial, d)
}

// tally counts a key, and reports whether it has just come or gone.
func tally(counts memory.Table[int], key string, sign int) bool {
	before, _ := counts.Get(key)
	if before+sign == 0 {
		counts.Delete(key)
	} else {
		counts.Put(key, before+sign)
	}
	return before == 0 || before+sign == 0
}

// Aggregate implements expr.Past.
func (t *turn) Aggregate(slot int) datum.Datum {
	a, state := t.aggregates[slot], &t.group.Totals[slot]
	switch {
	case a.name == "count":
		return datum.OfInt(state.N)
	case state.N == 0:
		return datum.Datum{}
	case a.name == "sum":
		return state.sum().As(a.of.Kind)
	case a.name == "avg":
		return datum.OfDouble(state.sum().Float() / float64(state.N))
	case a.name == "stddev":
		return state.deviation()
	}
	d := state.Kept
	if a.tabled() {
		d = a.read(t, a.values(t, t.group))
	}
	if strings.HasSuffix(a.name, "by") {
		return d.Items()[1]
	}
	return d
}

func (a *aggregate) read(t *turn, values memory.Table[datum.Datum]) datum.Datum {
	at, n := func(i int) datum.Datum { return values.Read(values.At(i)) }, values.Len()
	switch a.name {
	case "last":
		return at(n - 1 - a.nth)
	case "median":
		return datum.OfDouble((at((n-1)/2).Float() + at(n/2).Float()) / 2)
	case "window", "avedev":
		if !t.Budget.Keep(n) {
			return datum.Datum{}
		}
		if a.name == "avedev" {
			return meanDeviation(values.Values())
		}
		return datum.OfList(values.Values())
	}
	return at(a.nth)
}

func meanDeviation(all []datum.Datum) datum.Datum {
	var sum, deviations float64
	n := float64(len(all))
	for _, d := range all {
		sum += d.Float()
	}
	for _, d := range all {
		deviations += math.Abs(d.Float() - sum/n)
	}
	return datum.OfDouble(deviations / n)
}
