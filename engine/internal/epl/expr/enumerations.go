package expr

import (
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
)

// entry is an item of a collection, with what a lambda made of it.
type entry struct{ item, key datum.Datum }

// enumeration is a method of collections that takes a lambda.
type enumeration struct {
	kind   datum.Kind
	lambda use
	reduce func([]entry) datum.Datum
}

// use is what an enumeration does with its lambda.
type use uint8

const (
	required   use = iota
	mapsOrNot      // without one, each item is its own key
	testsOrNot     // without one, each key is true
)

var enumerations = map[string]enumeration{
	"where":      {datum.List, required, func(all []entry) datum.Datum { return items(passing(all)) }},
	"selectfrom": {datum.List, required, func(all []entry) datum.Datum { return datum.OfList(keys(all)) }},
	"anyof":      {datum.Bool, required, func(all []entry) datum.Datum { return datum.OfBool(len(passing(all)) > 0) }},
	"allof":      {datum.Bool, required, func(all []entry) datum.Datum { return datum.OfBool(len(passing(all)) == len(all)) }},
	"takewhile": {datum.List, required, func(all []entry) datum.Datum {
		return items(all[:slices.IndexFunc(append(all, entry{}), fails)])
	}},
	"countof": {datum.Int, testsOrNot, func(all []entry) datum.Datum { return datum.OfInt(len(passing(all))) }},
	"firstof": {datum.Any, testsOrNot, func(all []entry) datum.Datum { return first(passing(all)).item }},
	"lastof":  {datum.Any, testsOrNot, func(all []entry) datum.Datum { slices.Reverse(all); return first(passing(all)).item }},

	"min":         {datum.Any, mapsOrNot, func(all []entry) datum.Datum { return extreme(all, 1).key }},
	"max":         {datum.Any, mapsOrNot, func(all []entry) datum.Datum { return extreme(all, -1).key }},
	"minby":       {datum.Any, required, func(all []entry) datum.Datum { return extreme(all, 1).item }},
	"maxby":       {datum.Any, required, func(all []entry) datum.Datum { return extreme(all, -1).item }},
	"orderby":     {datum.List, mapsOrNot, func(all []entry) datum.Datum { return items(sorted(all, 1)) }},
	"orderbydesc": {datum.List, mapsOrNot, func(all []entry) datum.Datum { return items(sorted(all, -1)) }},
	"sumof":       {datum.Any, mapsOrNot, func(all []entry) datum.Datum { sum, _ := total(all); return sum }},
	"average":     {datum.Double, mapsOrNot, average},
	"distinctof":  {datum.List, mapsOrNot, func(all []entry) datum.Datum { unique, _ := tally(all); return items(unique) }},

	"mostfrequent":  {datum.Any, mapsOrNot, func(all []entry) datum.Datum { return frequent(all, slices.Max) }},
	"leastfrequent": {datum.Any, mapsOrNot, func(all []entry) datum.Datum { return frequent(all, slices.Min) }},
	"aggregate":     {},
}

func (c *Compiler) enumeration(e *syntax.Expr, en enumeration) Expr {
	receiver := Expect(e.Args[0], c.compile(e.Args[0]), datum.List)
	if strings.EqualFold(e.Name, "aggregate") {
		return c.reduction(e, receiver)
	}
	arity(e, len(e.Args)-1, 0, 1)
	key := lambda(func(_ *Env, args ...datum.Datum) datum.Datum { return args[0] })
	if len(e.Args) == 2 || en.lambda == required {
		key = c.lastLambda(e, 3)
	} else if en.lambda == testsOrNot {
		key = func(*Env, ...datum.Datum) datum.Datum { return datum.OfBool(true) }
	}
	return Expr{Kind: en.kind, Eval: func(env *Env) datum.Datum {
		list := receiver.Eval(env)
		if list.Kind() != datum.List || !env.spend(size(list)) {
			return datum.Datum{}
		}
		all := make([]entry, size(list))
		for i, item := range list.Items() {
			all[i] = entry{item, key(env, item, datum.OfInt(i), datum.OfInt(len(all)))}
		}
		if len(e.Args) == 2 && !env.affordsAll(keys(all)...) {
			return datum.Datum{}
		}
		return en.reduce(all)
	}}
}

func (c *Compiler) lastLambda(e *syntax.Expr, parameters int) lambda {
	last := e.Args[len(e.Args)-1]
	if last.Kind != syntax.Lambda {
		e.Failf("%s takes a lambda, such as x => x > 1", e.Name)
	}
	return c.lambda(last, parameters)
}

// reduction compiles list.aggregate(start, (result, item) => ...).
func (c *Compiler) reduction(e *syntax.Expr, receiver Expr) Expr {
	arity(e, len(e.Args)-1, 2, 2)
	start, step := c.compile(e.Args[1]), c.lastLambda(e, 3)
	return Expr{Kind: datum.Any, Eval: func(env *Env) datum.Datum {
		list := receiver.Eval(env)
		if list.Kind() != datum.List {
			return datum.Datum{}
		}
		result := start.Eval(env)
		for i, item := range list.Items() {
			result = step(env, result, item, datum.OfInt(i))
		}
		return result
	}}
}

func fails(e entry) bool { return !e.key.True() }

func passing(all []entry) []entry { return slices.DeleteFunc(all, fails) }

func first(all []entry) entry { return append(all, entry{})[0] }

func items(all []entry) datum.Datum {
	list := make([]datum.Datum, len(all))
	for i, e := range all {
		list[i] = e.item
	}
	return datum.OfList(list)
}

func keys(all []entry) []datum.Datum {
	list := make([]datum.Datum, len(all))
	for i, e := range all {
		list[i] = e.key
	}
	return list
}

func sorted(all []entry, direction int) []entry {
	slices.SortStableFunc(all, func(a, b entry) int { return direction * datum.Order(a.key, b.key) })
	return all
}

func extreme(all []entry, direction int) (best entry) {
	for _, e := range all {
		if present(e.key) && (best.key.IsNull() || direction*order(e.key, best.key) < 0) {
			best = e
		}
	}
	return best
}

func total(all []entry) (sum datum.Datum, count int) {
	for _, e := range all {
		if n := e.key.Number(); present(n) {
			if count++; count > 1 {
				n = datum.Arithmetic('+', sum, n)
			}
			sum = n
		}
	}
	return sum, count
}

func average(all []entry) datum.Datum {
	sum, count := total(all)
	if count == 0 {
		return sum
	}
	return datum.OfDouble(sum.Float() / float64(count))
}

// tally returns the first entry with each key, and how many have it.
func tally(all []entry) (unique []entry, counts []int) {
	places := make(map[string]int)
	for _, e := range all {
		key := datum.Key(e.key)
		if _, seen := places[key]; !seen {
			places[key], unique, counts = len(unique), append(unique, e), append(counts, 0)
		}
		counts[places[key]]++
	}
	return unique, counts
}

func frequent(all []entry, pick func([]int) int) datum.Datum {
	unique, counts := tally(all)
	if len(unique) == 0 {
		return datum.Datum{}
	}
	return unique[slices.Index(counts, pick(counts))].key
}
