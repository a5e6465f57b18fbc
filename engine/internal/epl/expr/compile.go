package expr

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Compiler compiles the expressions of one statement. It reports faults by
// [syntax.Pos.Failf].
type Compiler struct {
	Declared []*syntax.Declaration
	Zone     *time.Location

	scope *Scope
	names *binding
	nodes int
	slots int
}

// Scope says what names mean in one clause.
type Scope struct {
	// Self are the names of the event itself, and Tags those of Env.Tags.
	Self, Tags []string
	// Fields, unless nil, are the only properties that the event can have.
	Fields []string
	// Lists are the tags and fields that hold several events.
	Lists []string
	// Aliases are the columns that may be referred to.
	Aliases []syntax.Column
	// Special, if set, may compile a call in its own way.
	Special func(*syntax.Expr) (Expr, bool)
	// Read, if set, is told the path of each property that is read.
	Read func(path string)
}

// maxNodes bounds a statement in which declared expressions multiply.
const maxNodes = 50_000

// Compile compiles an expression.
func (c *Compiler) Compile(e *syntax.Expr, scope *Scope) Expr {
	outer := c.scope
	c.scope = scope
	defer func() { c.scope = outer }()
	return c.compile(e)
}

// CompileAll compiles a list of expressions.
func (c *Compiler) CompileAll(list []*syntax.Expr, scope *Scope) []Expr {
	compiled := make([]Expr, len(list))
	for i, e := range list {
		compiled[i] = c.Compile(e, scope)
	}
	return compiled
}

// Test compiles a condition. One that is nil always holds.
func (c *Compiler) Test(e *syntax.Expr, scope *Scope) Expr {
	if e == nil {
		return constant(datum.OfBool(true))
	}
	return Expect(e, c.Compile(e, scope), datum.Bool)
}

// Expect fails if an expression can never be of the kind. Double stands for
// any number.
func Expect(e *syntax.Expr, compiled Expr, kind datum.Kind) Expr {
	switch k := compiled.Kind; {
	case k == kind || k == datum.Any || k == datum.Null || kind == datum.Double && k.Numeric():
	case kind == datum.Double:
		e.Failf("%s is %s, where a number is needed", e.Source, k)
	default:
		e.Failf("%s is %s, where %s is needed", e.Source, k, kind)
	}
	return compiled
}

func (c *Compiler) all(list []*syntax.Expr) []Expr { return c.CompileAll(list, c.scope) }

func (c *Compiler) number(e *syntax.Expr) Expr { return Expect(e, c.compile(e), datum.Double) }

func (c *Compiler) compile(e *syntax.Expr) Expr {
	if c.nodes++; c.nodes > maxNodes {
		e.Failf("%w", form.TooLarge("a statement may have %d terms, with its declared expressions written out", maxNodes))
	}
	switch e.Kind {
	case syntax.Keyword:
		if e.Name == "null" {
			return constant(datum.Datum{})
		}
		return constant(datum.OfBool(e.Name == "true"))
	case syntax.Number:
		return constant(literal(e))
	case syntax.String:
		return constant(datum.OfString(e.Name))
	case syntax.Period:
		return c.period(e)
	case syntax.Name:
		return c.name(e)
	case syntax.Member:
		return c.member(e)
	case syntax.Index:
		return c.apply(e, subscript, c.all(e.Args))
	case syntax.Call:
		return c.call(e)
	case syntax.Method:
		return c.method(e)
	case syntax.Operator:
		return c.operator(e)
	case syntax.Case:
		return c.cases(e)
	case syntax.Array:
		return c.apply(e, array, c.all(e.Args))
	case syntax.Named:
		e.Refuse("the named parameter " + e.Name)
	}
	e.Failf("%s cannot stand here", e.Source)
	return Expr{}
}

func literal(e *syntax.Expr) datum.Datum {
	text := strings.ToLower(e.Name)
	hexadecimal := strings.Contains(text, "x")
	if !hexadecimal && strings.ContainsAny(text, ".efd") {
		f, ok := datum.ParseFloat(text, 64)
		if !ok {
			e.Failf("%s is no number", e.Name)
		}
		if strings.HasSuffix(text, "f") {
			return datum.OfFloat(f)
		}
		return datum.OfDouble(f)
	}
	base := 10
	if hexadecimal {
		base = 0
	}
	n, err := strconv.ParseInt(strings.TrimSuffix(text, "l"), base, 64)
	if err != nil {
		e.Failf("%s is too large for a whole number", e.Name)
	}
	return datum.OfInt(n)
}

// fold evaluates now what depends only on constants.
func (c *Compiler) fold(e *syntax.Expr, compiled Expr, args ...Expr) Expr {
	if slices.ContainsFunc(args, func(arg Expr) bool { return !arg.constant }) {
		return compiled
	}
	// What takes more than this is left to each event, which has a budget.
	const steps = 256
	env := Env{Zone: c.Zone, Budget: &match.Budget{Steps: steps}}
	d := compiled.Eval(&env)
	if env.Budget.Check(0) != nil {
		return compiled
	}
	if env.Fault != nil {
		e.Failf("%w", env.Fault)
	}
	folded := constant(d)
	if d.IsNull() {
		folded.Kind = compiled.Kind
	}
	return folded
}

var millisPer = map[string]float64{"millisecond": 1, "second": 1e3, "minute": 60e3, "hour": 3600e3, "day": 86400e3, "week": 604800e3}

func (c *Compiler) period(e *syntax.Expr) Expr {
	amounts := make([]Expr, len(e.Args))
	for i, arg := range e.Args {
		amounts[i] = c.number(arg)
	}
	return c.apply(e, function{kind: datum.Period, numeric: true, call: func(_ *Env, args []datum.Datum) datum.Datum {
		var months, millis float64
		for i, unit := range e.Words {
			months += args[i].Float() * map[string]float64{"month": 1, "year": 12}[unit]
			millis += args[i].Float() * millisPer[unit]
		}
		return datum.OfPeriod(int32(max(min(months, math.MaxInt32), math.MinInt32)), datum.OfDouble(math.Round(millis)).Int())
	}}, amounts)
}

func (c *Compiler) cases(e *syntax.Expr) Expr {
	args := c.all(e.Args)
	last := len(args) - 1
	results := []Expr{args[last]}
	for i := 0; i < last; i += 2 {
		Expect(e.Args[i], args[i], datum.Bool)
		results = append(results, args[i+1])
	}
	kind := common(results)
	return c.fold(e, Expr{Kind: kind, Eval: func(env *Env) datum.Datum {
		for i := 0; i < last; i += 2 {
			if args[i].Eval(env).True() {
				return args[i+1].Eval(env).As(kind)
			}
		}
		return args[last].Eval(env).As(kind)
	}}, args...)
}

// common returns the kind of an expression that gives one of several.
func common(choices []Expr) (kind datum.Kind) {
	for _, e := range choices {
		switch {
		case e.Kind == datum.Null || e.Kind == kind:
		case kind == datum.Null:
			kind = e.Kind
		case kind.Numeric() && e.Kind.Numeric():
			kind = datum.Widen(kind, e.Kind)
		default:
			return datum.Any
		}
	}
	return kind
}

// record compiles "new {a = 1}".
func (c *Compiler) record(e *syntax.Expr) Expr {
	fields := make([]Expr, len(e.Args))
	for i, named := range e.Args {
		fields[i] = c.compile(named.Args[0])
	}
	return c.apply(e, function{kind: datum.Map, nulls: true, call: func(env *Env, args []datum.Datum) datum.Datum {
		if !env.affordsAll(args...) {
			return datum.Datum{}
		}
		members := make([]value.Member, len(args))
		for i, arg := range args {
			members[i] = value.Member{Key: e.Args[i].Name, Value: arg.JSON()}
		}
		return datum.Of(value.Object(members...))
	}}, fields)
}
