package expr

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode"

	"github.com/troupe-run/troupe/engine/internal/derive"
	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
)

// function is a function, an operator, or a method, whose receiver is then its
// first argument.
type function struct {
	min, max int // arguments, without a receiver
	kind     datum.Kind
	// call must not keep args.
	call func(env *Env, args []datum.Datum) datum.Datum

	nulls    bool // it is called with null too, where others just give null
	numeric  bool // its arguments are made numbers first
	volatile bool // it gives different values for the same arguments
	// check, if set, finds fault with a last argument that is constant.
	check func(datum.Datum) error
}

const many = math.MaxInt

func arguments(least, most int) string {
	switch {
	case most == many:
		return fmt.Sprintf("%d or more arguments", least)
	case least < most:
		return fmt.Sprintf("%d to %d arguments", least, most)
	case least == 1:
		return "1 argument"
	}
	return fmt.Sprintf("%d arguments", least)
}

func arity(e *syntax.Expr, n, least, most int) {
	if n < least || n > most {
		e.Failf("%s takes %s, not %d", e.Name, arguments(least, most), n)
	}
}

// Arity fails unless a call has so many arguments.
func Arity(e *syntax.Expr, least, most int) { arity(e, len(e.Args), least, most) }

func (f function) invoke(env *Env, args []datum.Datum) datum.Datum {
	for i := range args {
		if f.numeric {
			args[i] = args[i].Number()
		}
		if args[i].IsNull() && !f.nulls {
			return datum.Datum{}
		}
	}
	return f.call(env, args)
}

func (c *Compiler) apply(e *syntax.Expr, f function, args []Expr) Expr {
	if f.check != nil && len(args) > 0 {
		if last, ok := args[len(args)-1].Constant(); ok {
			if err := f.check(last); err != nil {
				e.Failf("%w", err)
			}
		}
	}
	compiled := Expr{Kind: f.kind, Eval: func(env *Env) datum.Datum {
		base := len(env.stack)
		for _, arg := range args {
			d := arg.Eval(env)
			env.stack = append(env.stack, d)
		}
		result := f.invoke(env, env.stack[base:])
		env.stack = env.stack[:base]
		return result
	}}
	if f.volatile {
		return compiled
	}
	return c.fold(e, compiled, args...)
}

// plain compiles a call of a function from a table.
func (c *Compiler) plain(e *syntax.Expr, f function, args []*syntax.Expr) Expr {
	arity(e, len(args), f.min, f.max)
	compiled := c.all(args)
	for i, arg := range compiled {
		if f.numeric {
			Expect(args[i], arg, datum.Double)
		}
	}
	return c.apply(e, f, compiled)
}

func (c *Compiler) call(e *syntax.Expr) Expr {
	if expanded, ok := c.declared(e); ok {
		return expanded
	}
	if special := c.scope.Special; special != nil {
		if compiled, ok := special(e); ok {
			return compiled
		}
	}
	if e.Distinct {
		e.Failf("%s is no aggregate here, so it cannot have distinct", e.Name)
	}
	switch name := strings.ToLower(e.Name); name {
	case "cast":
		return c.cast(e)
	case "instanceof":
		return c.instanceOf(e)
	case "exists":
		return c.exists(e)
	case "coalesce", "min", "max":
		Arity(e, 2, many)
		args := c.all(e.Args)
		return c.apply(e, choice(name, common(args)), args)
	default:
		f, ok := functions[name]
		if !ok {
			e.Refuse("the function " + e.Name)
		}
		return c.plain(e, f, e.Args)
	}
}

func choice(name string, kind datum.Kind) function {
	return function{kind: kind, nulls: name == "coalesce", call: func(_ *Env, args []datum.Datum) datum.Datum {
		switch name {
		case "min":
			return slices.MinFunc(args, order).As(kind)
		case "max":
			return slices.MaxFunc(args, order).As(kind)
		}
		return args[max(slices.IndexFunc(args, present), 0)].As(kind)
	}}
}

func present(d datum.Datum) bool { return !d.IsNull() }

// order is datum.Order with text that spells numbers taken for them.
func order(a, b datum.Datum) int {
	a, b, _ = alike(a, b, false)
	return datum.Order(a, b)
}

// exists tells a property that is null from one that is absent.
func (c *Compiler) exists(e *syntax.Expr) Expr {
	Arity(e, 1, 1)
	path, holder := e.Args[0], event
	switch compiled := c.compile(path); path.Kind {
	case syntax.Name:
	case syntax.Member:
		holder = jsonOf(c.compile(path.Args[0]))
	case syntax.Index:
		return Expr{Kind: datum.Bool, Eval: func(env *Env) datum.Datum { return datum.OfBool(present(compiled.Eval(env))) }}
	default:
		path.Failf("exists takes a property")
	}
	return Expr{Kind: datum.Bool, Eval: func(env *Env) datum.Datum {
		_, ok := derive.Get(holder(env), path.Name, env.Zone)
		return datum.OfBool(ok)
	}}
}

var packages = []string{
	"java.lang.", "java.util.", "java.math.", "java.text.", "java.time.format.", "java.time.", "com.telefonica.iot.perseo.utils.",
}

func unqualified(path string) string {
	for _, prefix := range packages {
		if name, ok := strings.CutPrefix(path, prefix); ok {
			return name
		}
	}
	return path
}

// class returns the name of a Java class, if e is one. Attributes start with
// capitals too, so a name alone is a class only if Java has such a one.
func (c *Compiler) class(e *syntax.Expr) (string, bool) {
	path := e.Path()
	name := unqualified(path)
	if e.Dynamic || name == "" || !unicode.IsUpper(rune(e.Name[0])) {
		return "", false
	}
	if e.Kind == syntax.Member {
		root, _, _ := strings.Cut(path, ".")
		return name, slices.Contains([]string{"java", "javax", "com", "org"}, root)
	}
	taken := c.names.find(name) != nil || slices.Contains(slices.Concat(c.scope.Self, c.scope.Tags, c.scope.Fields), name)
	return name, !taken && slices.Contains(classes, name)
}

func (c *Compiler) method(e *syntax.Expr) Expr {
	name := strings.ToLower(e.Name)
	if class, ok := c.class(e.Args[0]); ok || e.Name == "new" {
		f, ok := statics[class+"."+e.Name]
		if class == "DateTimeUtils" {
			f, ok = functions[name]
		}
		if !ok {
			e.Args[0].Refuse("the Java method " + e.Args[0].Path() + "." + e.Name)
		}
		return c.plain(e, f, e.Args[1:])
	}
	if en, ok := enumerations[name]; ok {
		return c.enumeration(e, en)
	}
	switch name {
	case "matches":
		arity(e, len(e.Args)-1, 1, 1)
		return c.matching(e)
	case "split":
		arity(e, len(e.Args)-1, 1, 1)
		return c.rewriting(e, name)
	case "replaceall", "replacefirst":
		arity(e, len(e.Args)-1, 2, 2)
		return c.rewriting(e, name)
	}
	args := c.all(e.Args)
	return c.apply(e, dispatch(e, name, args[0].Kind), args)
}

// methodOf finds a method. As in Esper, a whole number is also a time.
func methodOf(kind datum.Kind, name string) (function, bool) {
	tables := map[datum.Kind][]map[string]function{
		datum.String: {stringMethods}, datum.Time: {timeMethods}, datum.Layout: {layoutMethods},
		datum.Int: {numberMethods, timeMethods}, datum.Float: {numberMethods}, datum.Double: {numberMethods},
		datum.List: {listMethods}, datum.Map: {mapMethods},
	}
	for _, table := range append(tables[kind], objectMethods) {
		if f, ok := table[name]; ok {
			return f, true
		}
	}
	return function{}, false
}

// dispatch returns a method that is chosen by the kind of its receiver, which
// may not be known until there is an event.
func dispatch(e *syntax.Expr, name string, receiver datum.Kind) function {
	var byKind [datum.Any]function
	var fitting []Expr
	var other function
	n := len(e.Args) - 1
	for kind := datum.Bool; kind < datum.Any; kind++ {
		if f, ok := methodOf(kind, name); ok && (kind == receiver || receiver == datum.Any) {
			if other = f; f.min <= n && n <= f.max {
				byKind[kind], fitting = f, append(fitting, Expr{Kind: f.kind})
			}
		}
	}
	switch {
	case other.call == nil && receiver == datum.Any:
		e.Refuse("the method " + e.Name)
	case other.call == nil:
		e.Refuse("the method " + e.Name + " of " + receiver.String())
	case fitting == nil || receiver != datum.Any:
		arity(e, n, other.min, other.max)
		return other
	}
	return function{kind: common(fitting), nulls: true, call: func(env *Env, args []datum.Datum) datum.Datum {
		if f := byKind[args[0].Kind()]; f.call != nil {
			return f.invoke(env, args)
		}
		if args[0].IsNull() {
			return args[0]
		}
		return env.Failf("%s is %s, which has no method %s", e.Args[0].Source, args[0].Kind(), e.Name)
	}}
}
