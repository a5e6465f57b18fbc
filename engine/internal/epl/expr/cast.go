package expr

import (
	"math"
	"strconv"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/derive"
	"github.com/troupe-run/troupe/engine/internal/epl/calendar"
	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
)

// javaType is what a value can be cast to.
type javaType struct {
	kind datum.Kind
	bits int // of a whole number
}

var javaTypes = map[string]javaType{
	"string": {kind: datum.String}, "boolean": {kind: datum.Bool}, "bool": {kind: datum.Bool},
	"byte": {datum.Int, 8}, "short": {datum.Int, 16}, "int": {datum.Int, 32}, "integer": {datum.Int, 32},
	"long": {datum.Int, 64}, "biginteger": {datum.Int, 64},
	"float": {kind: datum.Float}, "double": {kind: datum.Double}, "bigdecimal": {kind: datum.Double}, "number": {kind: datum.Double},
	"date": {kind: datum.Time}, "calendar": {kind: datum.Time}, "zoneddatetime": {kind: datum.Time}, "localdatetime": {kind: datum.Time},
	"list": {kind: datum.List}, "arraylist": {kind: datum.List}, "collection": {kind: datum.List},
	"map": {kind: datum.Map}, "hashmap": {kind: datum.Map}, "object": {kind: datum.Any},
}

func typeNamed(e *syntax.Expr) javaType {
	t, ok := javaTypes[strings.ToLower(unqualified(e.Path()))]
	if !ok {
		e.Refuse("the type " + e.Source)
	}
	return t
}

// CastsToString returns x if e is cast(x, String), and else nil.
func CastsToString(e *syntax.Expr) *syntax.Expr {
	if e.Kind == syntax.Call && e.Name == "cast" && len(e.Args) == 2 && strings.EqualFold(unqualified(e.Args[1].Path()), "string") {
		return e.Args[0]
	}
	return nil
}

// cast parses a string, unless that is in a dynamic property. In Esper it gives
// null there, which is why rules cast to String first.
func (c *Compiler) cast(e *syntax.Expr) Expr {
	Arity(e, 2, 3)
	from, to := c.compile(e.Args[0]), typeNamed(e.Args[1])
	if len(e.Args) == 3 {
		return c.castDate(e, from, to)
	}
	eval, parses := from.Eval, (from.Kind == datum.String || from.static) && (to.kind == datum.Bool || to.kind.Numeric())
	return c.fold(e, Expr{Kind: to.kind, Eval: func(env *Env) datum.Datum {
		d := eval(env)
		if !parses || d.Kind() != datum.String {
			return to.convert(d)
		}
		parsed := to.parse(d.String())
		if parsed.IsNull() {
			return env.Failf("%s: %s is not %s", e.Source, d.JSON().Brief(), to.kind)
		}
		return parsed
	}}, from)
}

func (t javaType) convert(d datum.Datum) datum.Datum {
	switch {
	case d.IsNull() || t.kind == datum.Any:
		return d
	case t.kind == datum.String:
		return datum.OfString(d.String())
	case t.kind == datum.Int && d.Kind().Numeric():
		n, unused := d.Int(), 64-t.bits
		if d.Kind() != datum.Int && t.bits < 64 {
			n = max(min(n, math.MaxInt32), math.MinInt32)
		}
		return datum.OfInt(n << unused >> unused)
	case t.kind == d.Kind() || t.kind.Numeric() && d.Kind().Numeric():
		return d.As(t.kind)
	}
	return datum.Datum{}
}

// parse reads a boolean or a number, or else gives null.
func (t javaType) parse(text string) datum.Datum {
	switch text = strings.TrimSpace(text); t.kind {
	case datum.Bool:
		if text = strings.ToLower(text); text == "true" || text == "false" {
			return datum.OfBool(text == "true")
		}
	case datum.Int:
		if t.bits == 64 {
			text = strings.TrimSuffix(strings.ToUpper(text), "L")
		}
		if n, err := strconv.ParseInt(text, 10, t.bits); err == nil {
			return datum.OfInt(n)
		}
	case datum.Float:
		if f, ok := datum.ParseFloat(text, 32); ok {
			return datum.OfFloat(f)
		}
	default:
		if f, ok := datum.ParseFloat(text, 64); ok {
			return datum.OfDouble(f)
		}
	}
	return datum.Datum{}
}

func (c *Compiler) castDate(e *syntax.Expr, from Expr, to javaType) Expr {
	named := e.Args[2]
	if named.Kind != syntax.Named || named.Name != "dateformat" || to.kind != datum.Time && to.bits != 64 {
		named.Failf(`only a cast to a date or a long has a third argument, such as dateformat: "iso"`)
	}
	format := c.compile(named.Args[0])
	compile := compiling(named, format, func(pattern string) (calendar.Layout, error) {
		if strings.EqualFold(pattern, "iso") {
			return nil, nil
		}
		return calendar.ParseLayout(pattern)
	})
	return c.apply(e, function{kind: to.kind, call: func(env *Env, args []datum.Datum) datum.Datum {
		layout, err := compile(args[1].String())
		if err != nil {
			return env.Failf("%w", err)
		}
		t, ok := derive.Time(args[0].String(), env.Zone)
		if layout != nil {
			t, err = layout.Parse(args[0].String(), env.Zone)
			ok = err == nil
		}
		switch {
		case !ok:
			return env.Failf("%s: %s is no date of that format", e.Source, args[0].JSON().Brief())
		case to.kind == datum.Int:
			return datum.OfInt(t.UnixMilli())
		}
		return datum.OfTime(t.In(env.Zone))
	}}, []Expr{from, format})
}

func (c *Compiler) instanceOf(e *syntax.Expr) Expr {
	Arity(e, 2, many)
	var accepts [datum.Any + 1]bool
	for _, name := range e.Args[1:] {
		accepts[typeNamed(name).kind] = true
		if strings.HasSuffix(strings.ToLower(name.Path()), "number") {
			accepts[datum.Int], accepts[datum.Float] = true, true
		}
	}
	return c.apply(e, function{kind: datum.Bool, nulls: true, call: func(_ *Env, args []datum.Datum) datum.Datum {
		return datum.OfBool(!args[0].IsNull() && (accepts[args[0].Kind()] || accepts[datum.Any]))
	}}, c.all(e.Args[:1]))
}
