package expr

import (
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/derive"
	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// binding is a parameter, in a list that starts with the innermost.
type binding struct {
	name  string
	use   func(*syntax.Expr) Expr
	outer *binding
}

func (b *binding) find(name string) *binding {
	for b != nil && b.name != name {
		b = b.outer
	}
	return b
}

// Expanding reports whether what is being compiled is the body of a declared
// expression or a lambda, where the same text can mean something else each time.
func (c *Compiler) Expanding() bool { return c.names != nil }

// within compiles e with other parameters.
func (c *Compiler) within(names *binding, e *syntax.Expr) Expr {
	outer := c.names
	c.names = names
	defer func() { c.names = outer }()
	return c.compile(e)
}

func (env *Env) convert(v value.Value) datum.Datum {
	if v.Kind() == value.KindArray && !env.spend(len(v.Members())) {
		return datum.Datum{}
	}
	return datum.Of(v)
}

func (env *Env) get(object value.Value, name string) value.Value {
	v, _ := derive.Get(object, name, env.Zone)
	return v
}

func field(of func(*Env) value.Value, name string) Expr {
	name = strings.ReplaceAll(name, `\.`, ".")
	return Expr{
		Kind: datum.Any,
		Eval: func(env *Env) datum.Datum { return env.convert(env.get(of(env), name)) },
		json: func(env *Env) value.Value { return env.get(of(env), name) },
	}
}

var self = Expr{Kind: datum.Any, Eval: func(env *Env) datum.Datum { return datum.Of(env.Event) }, json: event, static: true}

func event(env *Env) value.Value { return env.Event }
func tags(env *Env) value.Value  { return env.Tags }

func (c *Compiler) name(e *syntax.Expr) Expr {
	if b := c.names.find(e.Name); b != nil {
		return b.use(e)
	}
	if named, ok := c.named(e); ok {
		return named
	}
	s := c.scope
	if s.Read != nil {
		s.Read(e.Name)
	}
	holder := event
	switch {
	case e.Dynamic:
	case slices.Contains(s.Self, e.Name):
		return self
	case slices.Contains(s.Tags, e.Name):
		holder = tags
	case s.Fields == nil || slices.Contains(s.Fields, e.Name):
	case len(s.Fields) == 0:
		e.Failf("%s is not known here, where there is no event", e.Name)
	default:
		e.Failf("%s is not known here, where the names are %s", e.Name, strings.Join(s.Fields, ", "))
	}
	compiled := field(holder, e.Name)
	if compiled.static = !e.Dynamic; !e.Dynamic && slices.Contains(s.Lists, e.Name) {
		compiled.Kind = datum.List
	}
	return compiled
}

// named compiles a name that is no property. A question mark makes it one.
func (c *Compiler) named(e *syntax.Expr) (Expr, bool) {
	if e.Dynamic {
		return Expr{}, false
	}
	if expanded, ok := c.declared(e); ok {
		return expanded, true
	}
	if strings.EqualFold(e.Name, "current_timestamp") {
		return c.apply(e, functions["current_timestamp"], nil), true
	}
	for _, column := range c.scope.Aliases {
		if column.Alias == e.Name {
			scope := *c.scope
			scope.Aliases = nil
			return c.Compile(column.Expr, &scope), true
		}
	}
	return Expr{}, false
}

func (c *Compiler) member(e *syntax.Expr) Expr {
	of := e.Args[0]
	if class, ok := c.class(of); ok && !e.Dynamic {
		d, known := constants[class+"."+e.Name]
		if !known {
			e.Refuse("the Java constant " + e.Path())
		}
		return constant(d)
	}
	if read := c.scope.Read; read != nil && of.Path() != "" {
		c.scope.Read = func(path string) { read(path + "." + e.Name) }
		defer func() { c.scope.Read = read }()
	}
	object := Expect(of, c.compile(of), datum.Map)
	compiled := field(jsonOf(object), e.Name)
	compiled.static = object.static && !e.Dynamic
	return compiled
}

func jsonOf(e Expr) func(*Env) value.Value {
	if e.json != nil {
		return e.json
	}
	return func(env *Env) value.Value { return e.Eval(env).JSON() }
}

// declared writes out a use of a declared expression. Arguments are passed by
// name, so that an aggregate in the body sees them for each event.
func (c *Compiler) declared(e *syntax.Expr) (Expr, bool) {
	i := slices.IndexFunc(c.Declared, func(d *syntax.Declaration) bool { return d.Name == e.Name })
	if i < 0 {
		return Expr{}, false
	}
	// While a body is compiled, its name is bound in a form that no text can have.
	d, caller := c.Declared[i], c.names
	switch inside := caller.find("`"+e.Name) != nil; {
	case d.Params == nil && (inside || len(e.Args) > 0): // a property or a function of the same name
		return Expr{}, false
	case inside:
		e.Failf("the expression %s refers to itself", e.Name)
	case len(e.Args) != len(d.Params):
		e.Failf("the expression %s takes %s", e.Name, arguments(len(d.Params), len(d.Params)))
	}
	names := &binding{name: "`" + e.Name}
	for b := caller; b != nil; b = b.outer {
		if strings.HasPrefix(b.name, "`") {
			names = &binding{name: b.name, outer: names}
		}
	}
	for i, param := range d.Params {
		names = &binding{param, func(*syntax.Expr) Expr { return c.within(caller, e.Args[i]) }, names}
	}
	return c.within(names, d.Body), true
}

// CheckDeclared compiles the declared expressions by themselves, so that a
// fault is found also in one that is never used.
func (c *Compiler) CheckDeclared(scope *Scope) {
	for i, d := range c.Declared {
		if slices.ContainsFunc(c.Declared[:i], func(other *syntax.Declaration) bool { return other.Name == d.Name }) {
			d.Failf("the expression %s is declared twice", d.Name)
		}
		use := &syntax.Expr{Pos: d.Pos, Kind: syntax.Call, Name: d.Name}
		for _, param := range d.Params {
			use.Args = append(use.Args, &syntax.Expr{Pos: d.Pos, Kind: syntax.Name, Name: param, Dynamic: true, Source: param})
		}
		c.Compile(use, scope)
	}
}

// lambda is a compiled "x => ...".
type lambda func(env *Env, args ...datum.Datum) datum.Datum

func (c *Compiler) lambda(e *syntax.Expr, most int) lambda {
	if len(e.Words) > most {
		e.Failf("this lambda may have %d parameters", most)
	}
	names, scope, first, nodes := c.names, c.scope, c.slots, c.nodes
	c.slots += len(e.Words)
	for i, param := range e.Words {
		names = &binding{param, func(use *syntax.Expr) Expr {
			if c.scope != scope {
				use.Refuse("the parameter of a lambda within an aggregate")
			}
			return Expr{Kind: datum.Any, Eval: func(env *Env) datum.Datum { return env.locals[first+i] }}
		}, names}
	}
	body, end := c.within(names, e.Args[0]), first+len(e.Words)
	size := c.nodes - nodes
	return func(env *Env, args ...datum.Datum) datum.Datum {
		const nodesPerStep = 16
		if !env.spend(1 + size/nodesPerStep) {
			return datum.Datum{}
		}
		if len(env.locals) < end {
			env.locals = append(env.locals, make([]datum.Datum, end-len(env.locals))...)
		}
		copy(env.locals[first:end], args)
		return body.Eval(env)
	}
}
