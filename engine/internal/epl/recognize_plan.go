package epl

import (
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/epl/expr"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
	"github.com/troupe-run/troupe/engine/internal/form"
)

// recognizer is the source "match_recognize": a regular expression over the
// consecutive events of each partition.
type recognizer struct {
	filter      *filter
	partitionBy []expr.Expr
	measures    []column
	variables   []*variable
	names       []string // of the variables
	program     []instruction

	all          bool
	skip         string
	interval     int64
	orTerminated bool
	age          int64 // of a time window
	lookback     int   // the furthest that a prev looks
}

type variable struct {
	name   string
	many   bool // it can match several rows
	define test
	reads  []string // the other variables that its definition names
}

// instruction takes a row for a variable and goes on to the next, or else forks,
// with the preferred way first. Past the last one is a match.
type instruction struct {
	variable int
	forks    []int
}

const maxProgram = 2000

func (c *compiler) compileRecognizer(tree *syntax.Recognize, f *filter, windows []*syntax.Expr) {
	r := &recognizer{filter: f, all: tree.All, skip: tree.Skip, orTerminated: tree.OrTerminated}
	if w := c.compileWindow(windows); w != nil {
		if r.age = w.age; !w.timeOnly() {
			windows[0].Refuse("a window other than time or keepall before match_recognize")
		}
	}
	if r.partitionBy = c.CompileAll(tree.PartitionBy, c.eventScope()); tree.Interval != nil {
		r.interval = c.span(tree.Interval)
	}
	r.repeated(tree.Pattern, false)

	var names, lists []string
	for _, v := range r.variables {
		if names = append(names, v.name); v.many {
			lists = append(lists, v.name)
		}
	}
	for _, d := range tree.Defines {
		i := slices.Index(names, d.Name)
		if i < 0 || r.variables[i].define != nil {
			d.Failf("%s must be a variable of the pattern, and be defined once", d.Name)
		}
		v := r.variables[i]
		scope := &expr.Scope{Self: []string{v.name}, Tags: slices.Delete(slices.Clone(names), i, i+1), Lists: lists}
		scope.Read = func(path string) {
			if root(path) != v.name {
				v.reads = append(v.reads, root(path))
			}
		}
		scope.Special = func(e *syntax.Expr) (expr.Expr, bool) { return c.definedPrev(r, e, v.name) }
		v.define = c.test(d.Body, scope)
	}

	scope := &expr.Scope{Tags: names, Lists: lists}
	scope.Special = func(e *syntax.Expr) (expr.Expr, bool) { return c.measuredAggregate(e, scope) }
	r.names, c.source, c.inputs = names, r, expr.Scope{}
	for _, item := range tree.Measures {
		r.measures = append(r.measures, column{Expr: c.Compile(item.Expr, scope), name: item.Alias})
		c.inputs.Fields = append(c.inputs.Fields, item.Alias)
	}
}

// repeated appends the instructions of a node with its repetitions.
func (r *recognizer) repeated(tree *syntax.Rows, many bool) {
	many = many || tree.Max != 1
	for range tree.Min {
		r.once(tree, many)
	}
	var forks []int
	for n := tree.Min; n != tree.Max && (tree.Max > 0 || forks == nil); n++ {
		forks = append(forks, r.add(tree, instruction{}))
		r.once(tree, many)
	}
	if tree.Max < 0 {
		r.add(tree, instruction{forks: forks})
	}
	for _, at := range forks {
		if r.program[at].forks = []int{at + 1, len(r.program)}; tree.Reluctant {
			slices.Reverse(r.program[at].forks)
		}
	}
}

func (r *recognizer) once(tree *syntax.Rows, many bool) {
	switch {
	case tree.Parts == nil:
		i := slices.IndexFunc(r.variables, func(v *variable) bool { return v.name == tree.Variable })
		if i < 0 {
			i, r.variables = len(r.variables), append(r.variables, &variable{name: tree.Variable})
		}
		r.variables[i].many = r.variables[i].many || many
		r.add(tree, instruction{variable: i})
	case tree.Either && len(tree.Parts) > 1:
		choice := r.add(tree, instruction{})
		var exits []int
		for _, part := range tree.Parts {
			r.program[choice].forks = append(r.program[choice].forks, len(r.program))
			r.repeated(part, many)
			exits = append(exits, r.add(tree, instruction{}))
		}
		for _, at := range exits {
			r.program[at].forks = []int{len(r.program)}
		}
	default:
		for _, part := range tree.Parts {
			r.repeated(part, many)
		}
	}
}

func (r *recognizer) add(tree *syntax.Rows, i instruction) int {
	if len(r.program) == maxProgram {
		tree.Failf("%w", form.TooLarge("the pattern may have %d steps, with its repetitions written out", maxProgram))
	}
	r.program = append(r.program, i)
	return len(r.program) - 1
}

// reach appends the instructions that can take the next row from a place, and
// the end of the program if that can be reached, best first.
func (r *recognizer) reach(found []int, at int, seen map[int]bool) []int {
	if seen[at] {
		return found
	}
	if seen[at] = true; at == len(r.program) || r.program[at].forks == nil {
		return append(found, at)
	}
	for _, fork := range r.program[at].forks {
		found = r.reach(found, fork, seen)
	}
	return found
}

// definedPrev compiles prev(A.x, 2) in the definition of A.
func (c *compiler) definedPrev(r *recognizer, e *syntax.Expr, self string) (expr.Expr, bool) {
	if !strings.EqualFold(e.Name, "prev") {
		return misplaced(e)
	}
	expr.Arity(e, 1, 2)
	steps := &syntax.Expr{Kind: syntax.Number, Name: "1"}
	if len(e.Args) == 2 {
		steps = e.Args[1]
	}
	r.lookback = max(r.lookback, c.count(steps, 0))
	scope := &expr.Scope{Self: []string{self}, Fields: []string{self}, Special: misplaced}
	return backward("prev", expr.Window, c.Compile(steps, scope), c.Compile(e.Args[0], scope)), true
}

// measuredAggregate compiles avg(B.x) as B.selectFrom(B => B.x).average().
func (c *compiler) measuredAggregate(e *syntax.Expr, scope *expr.Scope) (expr.Expr, bool) {
	methods := map[string]string{"count": "countOf", "sum": "sumOf", "avg": "average", "min": "min", "max": "max", "first": "firstOf", "last": "lastOf"}
	method := methods[strings.ToLower(e.Name)]
	if !isAggregate(e) {
		return misplaced(e)
	}
	if method == "" || e.Distinct || len(e.Args) != 1 {
		e.Refuse(e.Source + " in measures")
	}
	var name string
	c.Compile(e.Args[0], &expr.Scope{Tags: scope.Tags, Special: misplaced, Read: func(path string) { name = root(path) }})
	if !slices.Contains(scope.Tags, name) {
		e.Failf("%s must be over a variable of the pattern", e.Name)
	}
	node := func(kind syntax.Kind, name string, args ...*syntax.Expr) *syntax.Expr {
		return &syntax.Expr{Pos: e.Pos, Source: e.Source, Kind: kind, Name: name, Args: args}
	}
	mapped := func(list *syntax.Expr, method string, body *syntax.Expr) *syntax.Expr {
		lambda := node(syntax.Lambda, "", body)
		lambda.Words = []string{name}
		return node(syntax.Method, method, list, lambda)
	}
	list, null := node(syntax.Name, name), node(syntax.Keyword, "null")
	if !slices.Contains(scope.Lists, name) {
		list = node(syntax.Array, "", list)
	}
	if method == "countOf" {
		return c.Compile(mapped(list, method, node(syntax.Operator, "not", node(syntax.Operator, "is", e.Args[0], null))), scope), true
	}
	return c.Compile(node(syntax.Method, method, mapped(list, "selectFrom", e.Args[0])), scope), true
}
