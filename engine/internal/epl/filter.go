package epl

import (
	"fmt"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/expr"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
	"github.com/troupe-run/troupe/engine/internal/intern"
	"github.com/troupe-run/troupe/engine/internal/memory"
	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// test is conditions that must all hold. They are kept apart so that explain
// can name the one that did not.
type test []*condition

type condition struct {
	expr.Expr
	source string
}

func (c *compiler) test(e *syntax.Expr, scope *expr.Scope) (t test) {
	for _, conjunct := range e.Conjuncts() {
		t = append(t, &condition{c.Test(conjunct, scope), conjunct.Source})
	}
	return t
}

// conditions are filed by all that decides their meaning.
var conditions intern.Pool[[2]string, condition]

// share has a test use the conditions of other statements that mean the same.
// They must have no aggregate or alias, which would tie them to their own.
func (c *compiler) share(t test, scope *expr.Scope) test {
	for i := 0; i < len(t) && c.Declared == nil; i++ {
		t[i] = conditions.Share([...]string{strings.Clone(t[i].source), c.context(scope)}, t[i])
	}
	return t
}

// context is all but its text that the meaning of an expression depends on.
func (c *compiler) context(scope *expr.Scope) string {
	return fmt.Sprintf("%q %q %q %q", scope.Self, scope.Tags, scope.Fields, c.zone)
}

func (t *turn) holds(all test) bool {
	for _, c := range all {
		verdict := c.Eval(&t.env)
		switch {
		case t.faulted():
			return false
		case verdict.True():
			continue
		case !t.Explaining:
		case verdict.IsNull():
			t.Notef("%s is null: a value is missing, or is of another type", c.source)
		default:
			t.Notef("%s is false", c.source)
		}
		return false
	}
	return true
}

// filter picks events of a stream. By itself it is the plainest source.
type filter struct {
	stream, tag string
	// test and self, the names of the event in it, are for the index.
	test *syntax.Expr
	self []string
	// own needs only the event, and joint also the tags of a pattern.
	own, joint test
	// An event can pass only if its keys equal the wanted ones, which come from
	// tags. Half-matched patterns are filed by those.
	keys, wanted []expr.Expr
	// tagged says that inputs are objects of the tag, as a pattern's are.
	tagged bool
}

func (c *compiler) compileFilter(tree *syntax.Filter, scope expr.Scope) *filter {
	f := &filter{stream: tree.Stream, tag: tree.Tag, test: tree.Test, self: scope.Self}
	if tree.Stream != stream.Main {
		c.plan.Reads = append(c.plan.Reads, stream.Reference{Stream: tree.Stream, Line: tree.Line, Column: tree.Column})
	}
	scope.Special = misplaced
	// side compiles an expression, and says whether it reads tags.
	side := func(e *syntax.Expr) (compiled expr.Expr, tags bool) {
		scope.Read = func(path string) { tags = tags || slices.Contains(scope.Tags, root(path)) }
		compiled = c.Compile(e, &scope)
		return compiled, tags
	}
	for _, e := range tree.Test.Conjuncts() {
		compiled, joint := side(e)
		if expr.Expect(e, compiled, datum.Bool); !joint {
			f.own = append(f.own, &condition{compiled, e.Source})
			continue
		}
		f.joint = append(f.joint, &condition{compiled, e.Source})
		if e.Is("=") && c.isProperty(e.Args[0]) && c.isProperty(e.Args[1]) {
			key, keyReadsTags := side(e.Args[0])
			wanted, wantedReadsTags := side(e.Args[1])
			if keyReadsTags {
				key, wanted = wanted, key
			}
			if keyReadsTags != wantedReadsTags {
				f.keys, f.wanted = append(f.keys, key), append(f.wanted, wanted)
			}
		}
	}
	f.own = c.share(f.own, &scope)
	return f
}

func root(path string) string {
	name, _, _ := strings.Cut(path, ".")
	return name
}

// isProperty reports whether e is a path into an event, perhaps cast.
func (c *compiler) isProperty(e *syntax.Expr) bool {
	switch e.Kind {
	case syntax.Name:
		return e.Dynamic || !strings.EqualFold(e.Name, "current_timestamp") && !c.declares(e.Name)
	case syntax.Member:
		return c.isProperty(e.Args[0])
	case syntax.Index:
		return e.Args[1].Kind == syntax.Number && c.isProperty(e.Args[0])
	}
	return e.Kind == syntax.Call && e.Name == "cast" && len(e.Args) == 2 && !c.declares(e.Name) && c.isProperty(e.Args[0])
}

func (c *compiler) declares(name string) bool {
	return slices.ContainsFunc(c.Declared, func(d *syntax.Declaration) bool { return d.Name == name })
}

// passes tests what needs only the event, and leaves it in the environment.
func (f *filter) passes(t *turn, event stream.Event) bool {
	if event.Stream != f.stream {
		if t.Explaining && t.Why == "" {
			t.Notef("the rule reads the stream %s, and the event leads to no row there", f.stream)
		}
		return false
	}
	t.env.Event = event.Data
	return t.holds(f.own)
}

func (f *filter) offer(t *turn, event stream.Event) {
	switch {
	case !f.passes(t, event):
	case f.tagged:
		t.admit(input{Event: f.addTo(value.Object(), event.Data), Subject: event.About()})
	default:
		t.admit(input{Event: event.Data, Subject: event.Subject})
	}
}

// addTo adds an event to the tags of a pattern.
func (f *filter) addTo(tags, event value.Value) value.Value {
	if f.tag == "" {
		return tags
	}
	return tags.With(f.tag, event)
}

func (*filter) start(*turn)              {}
func (*filter) ring(*turn, *memory.Cell) {}
