package epl

import (
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/derive"
	"github.com/troupe-run/troupe/engine/internal/epl/expr"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
	"github.com/troupe-run/troupe/engine/internal/index"
	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// needs is what an event must have for a test to hold: all the terms of any one
// of its branches. It may say less than the test does, but never more.
type needs [][]index.Term

var nothing = needs{nil}

const (
	maxBranches = 1024
	maxTerms    = 8
)

func (a needs) and(b needs) (both needs) {
	if len(a)*len(b) > maxBranches || len(a[0])+len(b[0]) > maxTerms {
		return a
	}
	for _, x := range a {
		for _, y := range b {
			both = append(both, slices.Concat(x, y))
		}
	}
	return both
}

func (a needs) or(b needs) needs {
	if len(a[0]) == 0 || len(b[0]) == 0 || len(a)+len(b) > maxBranches {
		return nothing
	}
	return append(slices.Clip(a), b...)
}

// index files the statement under the equalities of a filter, and those of a
// "where" that stands in for it.
func (c *compiler) index(f *filter, where *syntax.Expr) {
	own := indexer{c, expr.Scope{Self: f.self}}
	after := indexer{c, c.inputs}
	if f.tagged {
		after.names = expr.Scope{Self: []string{f.tag}, Fields: []string{}}
	}
	for _, terms := range own.needs(f.test).and(after.needs(where)) {
		c.plan.Branches = append(c.plan.Branches, stream.Branch(f.stream, terms...))
	}
}

type indexer struct {
	*compiler
	names expr.Scope
}

func (x indexer) needs(e *syntax.Expr) needs {
	switch {
	case e.Is("and"):
		return x.needs(e.Args[0]).and(x.needs(e.Args[1]))
	case e.Is("or"):
		return x.needs(e.Args[0]).or(x.needs(e.Args[1]))
	case e.Is("="):
		return x.equality(e.Args[0], e.Args[1]).and(x.equality(e.Args[1], e.Args[0]))
	case e.Is("in"):
		either := x.equality(e.Args[0], e.Args[1])
		for _, choice := range e.Args[2:] {
			either = either.or(x.equality(e.Args[0], choice))
		}
		return either
	}
	return nothing
}

func (x indexer) equality(property, literal *syntax.Expr) needs {
	name := x.field(property)
	if name == "" || derive.Possible(name) || strings.Contains(name, `\`) ||
		literal.Kind != syntax.String && literal.Kind != syntax.Number && literal.Kind != syntax.Keyword {
		return nothing
	}
	// An object or an array has no term, but can be cast to a string.
	wanted := x.constant(literal).JSON()
	if wanted.Kind() == value.KindString && strings.IndexAny(wanted.Text(), "{[") == 0 {
		return nothing
	}
	return needs{{stream.Holds(name, wanted)}}
}

// field returns the name of the event's field that e is, or is the text of.
func (x indexer) field(e *syntax.Expr) string {
	if !x.isProperty(e) {
		return ""
	}
	for expr.CastsToString(e) != nil {
		e = expr.CastsToString(e)
	}
	isSelf := func(e *syntax.Expr) bool {
		return e.Kind == syntax.Name && !e.Dynamic && slices.Contains(x.names.Self, e.Name)
	}
	if e.Kind == syntax.Member && isSelf(e.Args[0]) ||
		e.Kind == syntax.Name && x.names.Fields == nil && (e.Dynamic || !isSelf(e) && !slices.Contains(x.inputs.Fields, e.Name)) {
		return e.Name
	}
	return ""
}
