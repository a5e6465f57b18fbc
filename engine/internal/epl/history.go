package epl

import (
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/expr"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
	"github.com/troupe-run/troupe/engine/internal/memory"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// history is how much of the past a statement's calls of prev and prior read.
type history struct {
	usesWindow bool
	prior      int // the furthest that any call looks back
	// filtersFirst says that prior sees only what passes "where", as it does in
	// Esper if there is no window and "where" has no prior of its own.
	filtersFirst bool
}

func looksBack(call *syntax.Expr) bool {
	return slices.Contains([]string{"prior", "prev", "prevtail", "prevwindow", "prevcount"}, strings.ToLower(call.Name))
}

// misplaced is the Special of a clause that has neither aggregates nor a past.
func misplaced(e *syntax.Expr) (expr.Expr, bool) {
	if isAggregate(e) {
		e.Failf("the aggregate %s can stand only in select, having and order by, and not within another", e.Name)
	} else if looksBack(e) {
		e.Failf("%s cannot stand here", e.Name)
	}
	return expr.Expr{}, false
}

// anyCall is the Special for a declared expression, whose uses will tell if its
// calls are in the right place.
func anyCall(e *syntax.Expr) (expr.Expr, bool) {
	null := func(*expr.Env) datum.Datum { return datum.Datum{} }
	return expr.Expr{Kind: datum.Any, Eval: null}, isAggregate(e) || looksBack(e)
}

// eventScope is for expressions of one input by itself.
func (c *compiler) eventScope() *expr.Scope {
	scope := c.inputs
	scope.Special = misplaced
	return &scope
}

// rowScope is for expressions of one input, which may look back.
func (c *compiler) rowScope() *expr.Scope {
	scope := c.inputs
	scope.Special = c.lookBack
	return &scope
}

func (c *compiler) lookBack(e *syntax.Expr) (expr.Expr, bool) {
	if !looksBack(e) {
		return misplaced(e)
	}
	name := strings.ToLower(e.Name)
	if w := c.window; w != nil && w.batches() || name != "prior" && (w == nil || w.unique != nil || w.order != nil) {
		e.Failf("%s needs a window that slides in order of arrival, such as #length(2)", e.Name)
	}
	past, steps := expr.Window, &syntax.Expr{Kind: syntax.Number, Name: "1"}
	switch name {
	case "prior":
		expr.Arity(e, 2, 2)
		past, c.prior = expr.Arrivals, max(c.prior, c.count(e.Args[0], 0), 1)
	case "prevwindow", "prevcount":
		expr.Arity(e, 1, 1)
	case "prevtail":
		steps.Name = "0"
	}
	expr.Arity(e, 1, 2)
	c.usesWindow = c.usesWindow || past == expr.Window
	of := e.Args[len(e.Args)-1]
	if len(e.Args) == 2 {
		steps = e.Args[0]
	}
	if of.Kind == syntax.Number { // prev(x, 1) is prev(1, x)
		of, steps = e.Args[0], of
	}
	return backward(name, past, expr.Expect(steps, c.Compile(steps, c.eventScope()), datum.Double), c.Compile(of, c.eventScope())), true
}

func backward(name string, past expr.History, steps, of expr.Expr) expr.Expr {
	at := func(env *expr.Env, n int) datum.Datum {
		earlier, current := env.Past.Back(past, n), env.Event
		if earlier.Kind() == value.KindNull || !env.Budget.Keep(len(earlier.Members())) {
			return datum.Datum{}
		}
		defer func() { env.Event = current }()
		env.Event = earlier
		return of.Eval(env)
	}
	switch name {
	case "prevcount":
		return expr.Expr{Kind: datum.Int, Eval: func(env *expr.Env) datum.Datum { return datum.OfInt(env.Past.Kept(past)) }}
	case "prevwindow":
		return expr.Expr{Kind: datum.List, Eval: func(env *expr.Env) datum.Datum {
			items := make([]datum.Datum, env.Past.Kept(past))
			for i := range items {
				items[i] = at(env, i)
			}
			return datum.OfList(items)
		}}
	}
	return expr.Expr{Kind: of.Kind, Eval: func(env *expr.Env) datum.Datum {
		switch n := steps.Eval(env).Number(); {
		case n.IsNull():
			return n
		case name == "prevtail":
			return at(env, env.Past.Kept(past)-1-int(n.Int()))
		default:
			return at(env, int(n.Int()))
		}
	}}
}

func (t *turn) past(h expr.History) memory.Table[row] {
	if h == expr.Arrivals {
		return memory.Open[row](t.Space, "arrivals")
	}
	return t.recent
}

// arrive keeps an input for prior.
func (t *turn) arrive(in input) {
	if t.env.Event = in.Event; t.prior == 0 || t.filtersFirst && !t.holds(t.where) {
		return
	}
	arrivals := t.past(expr.Arrivals)
	if arrivals.Put(t.serial(), row{input: input{Event: in.Event}}); arrivals.Len()-1 > t.prior {
		arrivals.Delete(arrivals.At(0).Key)
	}
}

// Kept implements expr.Past.
func (t *turn) Kept(h expr.History) int {
	if t.past(h) == (memory.Table[row]{}) {
		return 0
	}
	return t.past(h).Len()
}

// Back implements expr.Past.
func (t *turn) Back(h expr.History, n int) value.Value {
	switch kept := t.Kept(h); {
	case t.back != nil:
		return t.back(n)
	case n < 0 || n >= kept:
		return value.Value{}
	default:
		return t.past(h).Read(t.past(h).At(kept - 1 - n)).Event
	}
}
