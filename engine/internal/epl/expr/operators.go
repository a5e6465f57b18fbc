package expr

import (
	"math"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
)

func (c *Compiler) operator(e *syntax.Expr) Expr {
	switch e.Name {
	case "and", "or":
		return c.logical(e, e.Name == "or")
	case "not":
		return c.apply(e, negation, []Expr{c.Test(e.Args[0], c.scope)})
	case "+", "-", "*", "/", "%":
		return c.arithmetic(e)
	case "&", "|", "^":
		return c.apply(e, bitwise(e.Name), c.all(e.Args))
	case "||":
		return c.apply(e, concatenation, c.all(e.Args))
	case "=", "!=", "is", "<", "<=", ">", ">=":
		return c.compare(e)
	case "in":
		return c.quantified(e, "=", true)
	case "any", "all":
		return c.quantified(e, e.Words[0], e.Name == "any")
	case "between", "outside":
		return c.between(e)
	case "like", "regexp":
		return c.matching(e)
	case "new":
		return c.record(e)
	}
	e.Failf("%s cannot stand here", e.Source)
	return Expr{}
}

// logical compiles "and" and "or", which one value decides: true for "or".
func (c *Compiler) logical(e *syntax.Expr, decisive bool) Expr {
	left, right := c.Test(e.Args[0], c.scope), c.Test(e.Args[1], c.scope)
	return c.fold(e, Expr{Kind: datum.Bool, Eval: func(env *Env) datum.Datum {
		a := left.Eval(env)
		if a.Kind() == datum.Bool && a.True() == decisive {
			return a
		}
		if b := right.Eval(env); b.Kind() == datum.Bool && (b.True() == decisive || a.Kind() == datum.Bool) {
			return b
		}
		return datum.Datum{}
	}}, left, right)
}

var negation = function{kind: datum.Bool, call: func(_ *Env, args []datum.Datum) datum.Datum { return not(args[0]) }}

func not(d datum.Datum) datum.Datum {
	if d.Kind() != datum.Bool {
		return datum.Datum{}
	}
	return datum.OfBool(!d.True())
}

var concatenation = function{kind: datum.String, call: func(env *Env, args []datum.Datum) datum.Datum {
	a, b := args[0].String(), args[1].String()
	if !env.affords(len(a) + len(b)) {
		return datum.Datum{}
	}
	return datum.OfString(a + b)
}}

func (c *Compiler) arithmetic(e *syntax.Expr) Expr {
	left, right, op := c.number(e.Args[0]), c.number(e.Args[1]), e.Name[0]
	kind := datum.Any
	if op == '/' {
		kind = datum.Double
	} else if left.Kind.Numeric() && right.Kind.Numeric() {
		kind = datum.Widen(left.Kind, right.Kind)
	}
	return c.fold(e, Expr{Kind: kind, Eval: func(env *Env) datum.Datum {
		a, b := left.Eval(env).Number(), right.Eval(env).Number()
		if a.IsNull() || b.IsNull() {
			return datum.Datum{}
		}
		if result := datum.Arithmetic(op, a, b); !result.IsNull() {
			return result
		}
		return env.Failf("%s divides a whole number by zero", e.Source)
	}}, left, right)
}

func bitwise(op string) function {
	apply := map[string]func(a, b int64) int64{
		"&": func(a, b int64) int64 { return a & b },
		"|": func(a, b int64) int64 { return a | b },
		"^": func(a, b int64) int64 { return a ^ b },
	}[op]
	return function{kind: datum.Any, call: func(env *Env, args []datum.Datum) datum.Datum {
		switch a, b := args[0], args[1]; {
		case a.Kind() == datum.Bool && b.Kind() == datum.Bool:
			return datum.OfBool(apply(a.Int(), b.Int()) == 1)
		case a.Number().Kind() == datum.Int && b.Number().Kind() == datum.Int:
			return datum.OfInt(apply(a.Number().Int(), b.Number().Int()))
		default:
			return env.Failf("%s takes two whole numbers or two booleans, not %s and %s", op, a.Kind(), b.Kind())
		}
	}}
}

func (c *Compiler) compare(e *syntax.Expr) Expr {
	args := c.all(e.Args)
	left, right, compare := args[0].Eval, args[1].Eval, comparison(e, e.Name, args[0].Kind, args[1].Kind)
	eval := func(env *Env) datum.Datum { return compare(left(env), right(env)) }
	// Among thousands of rules, each closure that is not called is a cache miss saved.
	if d, ok := args[1].Constant(); ok {
		eval = func(env *Env) datum.Datum { return compare(left(env), d) }
	}
	return c.fold(e, Expr{Kind: datum.Bool, Eval: eval}, args...)
}

func equal(a, b datum.Datum) datum.Datum {
	if a.IsNull() || b.IsNull() {
		return datum.Datum{}
	}
	return datum.OfBool(datum.Equal(a, b))
}

// comparison returns an operator for values of two kinds, if they can be compared.
func comparison(e *syntax.Expr, op string, left, right datum.Kind) func(a, b datum.Datum) datum.Datum {
	open := func(k datum.Kind) bool { return k == datum.Any || k == datum.Null }
	if !open(left) && !open(right) && left != right && (!left.Numeric() || !right.Numeric()) {
		e.Failf("%s compares %s with %s; cast one of them", e.Source, left, right)
	}
	switch op {
	case "is":
		return func(a, b datum.Datum) datum.Datum { return datum.OfBool(datum.Equal(a, b)) }
	case "=":
		return equal
	case "!=":
		return func(a, b datum.Datum) datum.Datum { return not(equal(a, b)) }
	}
	textual := left == datum.String || right == datum.String
	// What the operator gives for less, equal and greater.
	holds := [3]bool{op[0] == '<', strings.HasSuffix(op, "="), op[0] == '>'}
	return func(a, b datum.Datum) datum.Datum {
		a, b, ok := alike(a, b, textual)
		if !ok {
			return datum.Datum{}
		}
		return datum.OfBool(!isNaN(a) && !isNaN(b) && holds[datum.Order(a, b)+1])
	}
}

// alike readies two values for being ordered. Devices send numbers as text, so
// two that spell numbers are numbers, unless the statement says they are text.
func alike(a, b datum.Datum, textual bool) (_, _ datum.Datum, ok bool) {
	texts := a.Kind() == datum.String && b.Kind() == datum.String
	if x, y := a.Number(), b.Number(); !x.IsNull() && !y.IsNull() && (!textual || !texts) {
		return x, y, true
	}
	return a, b, texts || a.Kind() == datum.Time && b.Kind() == datum.Time
}

func isNaN(d datum.Datum) bool { return math.IsNaN(d.Float()) }

// quantified compares a value with each of a list, in which a collection stands
// for its items, until one comparison is decisive: true for "any".
func (c *Compiler) quantified(e *syntax.Expr, op string, decisive bool) Expr {
	args := c.all(e.Args)
	compare := make([]func(a, b datum.Datum) datum.Datum, len(args))
	for i, arg := range args {
		if arg.Kind == datum.List {
			arg.Kind = datum.Any
		}
		compare[i] = comparison(e, op, args[0].Kind, arg.Kind)
	}
	return c.fold(e, Expr{Kind: datum.Bool, Eval: func(env *Env) datum.Datum {
		subject, otherwise := args[0].Eval(env), datum.OfBool(!decisive)
		for i := 1; i < len(args); i++ {
			items := []datum.Datum{args[i].Eval(env)}
			if items[0].Kind() == datum.List {
				items = items[0].Items()
			}
			env.spend(len(items))
			for _, item := range items {
				if verdict := compare[i](subject, item); verdict.IsNull() {
					otherwise = verdict
				} else if verdict.True() == decisive {
					return verdict
				}
			}
		}
		return otherwise
	}}, args...)
}

// between takes its bounds in either order, and is false if anything is null.
func (c *Compiler) between(e *syntax.Expr) Expr {
	args := c.all(e.Args)
	ops := map[string]string{"[": ">=", "(": ">", "]": "<=", ")": "<"}
	above, below := comparison(e, ops[e.Words[0]], args[0].Kind, args[1].Kind), comparison(e, ops[e.Words[1]], args[0].Kind, args[2].Kind)
	reversed := comparison(e, ">", args[1].Kind, args[2].Kind)
	return c.apply(e, function{kind: datum.Bool, nulls: true, call: func(_ *Env, args []datum.Datum) datum.Datum {
		low, high := args[1], args[2]
		if reversed(low, high).True() {
			low, high = high, low
		}
		a, b := above(args[0], low), below(args[0], high)
		return datum.OfBool(!a.IsNull() && !b.IsNull() && (a.True() && b.True()) == (e.Name == "between"))
	}}, args)
}
