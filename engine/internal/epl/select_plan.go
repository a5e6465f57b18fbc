package epl

import (
	"fmt"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/expr"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
	"github.com/troupe-run/troupe/engine/internal/intern"
)

// selection is the clauses that make results of rows.
type selection struct {
	columns    *[]column // perhaps shared with other statements
	groupBy    []expr.Expr
	aggregates []*aggregate
	having     test
	orderBy    []sortKey

	distinct      bool
	offset, limit int // a limit below zero is none

	// perEvent says that each row that enters gives a result. Otherwise the
	// columns depend only on a group, and each group that changes gives one.
	perEvent bool
	// leaving says that results are made of the rows that leave the window.
	leaving bool
	// sequenced says that aggregates need rows to have serials.
	sequenced bool
}

func (s *selection) aggregated() bool { return len(s.aggregates)+len(s.groupBy) > 0 }

// single reports whether there is one result, for all rows together.
func (s *selection) single() bool { return !s.perEvent && len(s.groupBy) == 0 }

// column is an item of the select. Without a name it is an object, of which each
// member is a column.
type column struct {
	expr.Expr
	name, source string
	// optional says that the column is only a property, and is left out if null.
	optional bool
}

// wholeEvent is what a * stands for.
var wholeEvent = expr.Expr{Kind: datum.Map, Eval: func(env *expr.Env) datum.Datum { return datum.Of(env.Event) }}

func (c *compiler) compileSelection(tree *syntax.Statement) {
	var grouped []string
	scope := c.rowScope()
	scope.Read = func(path string) { grouped = append(grouped, c.bare(path)) }
	for _, e := range tree.GroupBy {
		if e.Kind == syntax.Call && (strings.EqualFold(e.Name, "rollup") || strings.EqualFold(e.Name, "cube")) {
			e.Refuse(e.Name)
		}
		c.groupBy = append(c.groupBy, c.Compile(e, scope))
	}

	scope = c.rowScope()
	scope.Read = func(path string) { c.perEvent = c.perEvent || !slices.Contains(grouped, c.bare(path)) }
	scope.Special = func(e *syntax.Expr) (expr.Expr, bool) {
		if isAggregate(e) {
			return c.shareAggregate(e), true
		}
		c.perEvent = c.perEvent || looksBack(e)
		return c.lookBack(e)
	}
	c.columns = c.shareColumns(c.compileColumns(tree, scope))

	scope.Aliases = tree.Columns
	c.having = c.test(tree.Having, scope)
	perEvent := c.perEvent || !c.aggregated()
	c.orderBy = c.sortKeys(tree.OrderBy, scope)
	c.perEvent, c.distinct, c.limit = perEvent, tree.Distinct, -1
	if tree.Limit != nil {
		c.limit = c.count(tree.Limit, -1)
	}
	if tree.Offset != nil {
		c.offset = c.count(tree.Offset, 0)
	}

	if c.leaving = tree.Rstream; c.leaving {
		at := tree.Columns[0].Expr
		if c.window == nil {
			at.Failf("rstream needs a window for events to leave")
		}
		if c.aggregated() || c.usesWindow || c.prior > 0 {
			at.Refuse("rstream together with aggregates, prev or prior")
		}
	}
}

// bare returns a path without the name of the event that it starts from.
func (c *compiler) bare(path string) string {
	if name, rest, ok := strings.Cut(path, "."); ok && slices.Contains(c.inputs.Self, name) {
		return rest
	}
	return path
}

func (c *compiler) compileColumns(tree *syntax.Statement, scope *expr.Scope) (columns []column) {
	var aliases, names []string
	if insert := tree.Insert; insert != nil && insert.Names != nil {
		if names = insert.Names; len(names) != len(tree.Columns) {
			insert.Failf("insert into names %d columns, and select has %d", len(names), len(tree.Columns))
		}
	}
	for i, item := range tree.Columns {
		e, name := item.Expr, item.Alias
		if names != nil {
			name = names[i]
		}
		if name != "" && slices.Contains(aliases, name) {
			e.Failf("two columns have the name %s", name)
		}
		aliases = append(aliases, name)
		switch {
		case e.Kind == syntax.Star && len(e.Args) == 0:
			columns, c.perEvent = append(columns, column{Expr: wholeEvent, name: name, source: e.Source}), true
		case e.Kind == syntax.Star:
			columns = append(columns, column{Expr: expr.Expect(e, c.Compile(e.Args[0], scope), datum.Map), name: name, source: e.Source})
		case name != "":
			columns = append(columns, column{Expr: c.Compile(e, scope), name: name, source: e.Source})
		case e.Path() != "":
			columns = append(columns, column{c.Compile(e, scope), c.bare(e.Path()), e.Source, c.isProperty(e)})
		default:
			columns = append(columns, column{Expr: c.Compile(e, scope), name: e.Source, source: e.Source})
		}
	}
	for _, column := range columns {
		c.plan.Named = append(c.plan.Named, column.name)
	}
	// Of columns with one name the last counts, so those of a * go first.
	slices.SortStableFunc(columns, func(a, b column) int { return min(len(a.name), 1) - min(len(b.name), 1) })
	return columns
}

// selects are filed by all that decides their meaning.
var selects intern.Pool[[2]string, []column]

// shareColumns is share for a select.
func (c *compiler) shareColumns(columns []column) *[]column {
	if c.aggregates != nil || c.Declared != nil {
		return &columns
	}
	var text []byte
	for _, column := range columns {
		text = fmt.Appendf(text, "%q %q %t ", column.name, column.source, column.optional)
	}
	return selects.Share([...]string{string(text), c.context(&c.inputs)}, &columns)
}
