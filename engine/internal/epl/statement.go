// Package epl compiles and runs statements of EPL, the language of Esper 8.
//
// An event passes through the stages of a statement in this order: the source
// (a filter, a pattern or match_recognize), the window, the aggregates, the
// columns with "having", and the output clause.
//
// What the stages keep is stored. So the names of their tables, the JSON of their
// types, and the numbering of aggregates and pattern nodes are a stored format.
package epl

import (
	"slices"
	"time"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/expr"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
	"github.com/troupe-run/troupe/engine/internal/memory"
	"github.com/troupe-run/troupe/engine/internal/stream"
)

// Statement is a compiled statement, and a stream.Trigger.
type Statement struct {
	plan stream.Plan
	zone *time.Location

	source source
	where  test
	window *window // nil if there is none, or it could make no difference
	output *output // nil if rows leave at once
	selection
	history
}

// source turns events into the inputs of a statement.
type source interface {
	start(*turn)
	offer(*turn, stream.Event)
	ring(*turn, *memory.Cell)
}

// compiler is one Compile at work.
type compiler struct {
	expr.Compiler
	*Statement
	// inputs says what names mean in the clauses after "from".
	inputs expr.Scope
	// inOrder says that the rows of each group leave in the order in which they came.
	inOrder bool
	shared  map[string]expr.Expr // aggregates by their text
}

// Compile compiles a statement that reads dates and crontabs in a zone.
func Compile(text string, zone *time.Location) (_ *Statement, err error) {
	tree, err := syntax.Parse(text)
	if err != nil {
		return nil, err
	}
	defer syntax.Catch(&err)
	c := &compiler{Compiler: expr.Compiler{Declared: tree.Declared, Zone: zone}, Statement: &Statement{zone: zone}}
	c.shared = make(map[string]expr.Expr)
	c.CheckDeclared(&expr.Scope{Special: anyCall})
	c.statement(tree)
	return c.Statement, nil
}

func (c *compiler) statement(tree *syntax.Statement) {
	plain := c.from(tree)
	if c.expandStatistics(tree); tree.Match == nil {
		c.window = c.compileWindow(tree.From.Windows)
		c.inOrder = c.window.leavesInOrder(tree)
	}
	c.where = c.share(c.test(tree.Where, c.rowScope()), &c.inputs)
	c.filtersFirst = c.window == nil && c.prior == 0
	c.compileSelection(tree)
	if c.compileOutput(tree.Output); tree.Insert != nil {
		c.plan.Insert = tree.Insert.Stream
	}
	c.simplify()
	c.plan.Stateful = plain == nil || c.window != nil || c.aggregated() || c.output != nil || c.prior > 0

	switch {
	case plain == nil:
	case c.prior == 0 && !c.usesWindow && (c.window == nil || c.window.timeOnly()):
		// "where" comes after the window, so it can stand in for the filter only
		// if the events that it drops would have made no difference there.
		c.index(plain, tree.Where)
	default:
		c.index(plain, nil)
	}
}

// simplify drops the groups and the window if no row could depend on them, so
// that they cost no writes.
func (c *compiler) simplify() {
	if c.aggregates == nil && c.perEvent && c.output == nil {
		c.groupBy = nil
	}
	if w := c.window; w != nil {
		w.keepsEvents = w.batches() || c.usesWindow || c.leaving || c.output.snapshots() && c.perEvent
		if !w.keepsEvents && !c.aggregated() && !w.selective() && !c.output.counts() {
			c.window = nil
		}
	}
}

// from compiles the source, and returns its filter if it is no more than one.
func (c *compiler) from(tree *syntax.Statement) *filter {
	from := tree.From
	if from.Pattern != nil {
		if tree.Match != nil {
			tree.Match.Refuse("match_recognize on a pattern")
		}
		return c.compilePattern(from.Pattern, from.Alias)
	}
	self := slices.DeleteFunc([]string{from.Filter.Stream, from.Filter.Tag, from.Alias}, func(name string) bool { return name == "" })
	c.inputs = expr.Scope{Self: self}
	f := c.compileFilter(from.Filter, c.inputs)
	if tree.Match != nil {
		c.index(f, nil)
		c.compileRecognizer(tree.Match, f, from.Windows)
		return nil
	}
	c.source = f
	return f
}

// constant returns the value of an argument that no event may change.
func (c *compiler) constant(e *syntax.Expr) datum.Datum {
	d, ok := c.Compile(e, &expr.Scope{}).Constant()
	if !ok {
		e.Failf("%s must be a constant", e.Source)
	}
	return d
}

// count returns a constant whole number.
func (c *compiler) count(e *syntax.Expr, least int64) int {
	d := c.constant(e)
	if d.Kind() != datum.Int || d.Int() < least {
		e.Failf("%s must be a whole number, %d or more", e.Source, least)
	}
	return int(d.Int())
}

// maxSpan is thousands of years, and far from overflowing.
const maxSpan = 1 << 48

// span returns a constant period, or number of seconds, in milliseconds.
func (c *compiler) span(e *syntax.Expr) int64 {
	d := c.constant(e)
	months, millis := d.Period()
	if months != 0 {
		e.Refuse("a period of months or years in this place")
	}
	if !d.Kind().Numeric() || millis < 1 {
		e.Failf("%s must be a period of a millisecond or more", e.Source)
	}
	return min(millis, maxSpan)
}

// Plan implements stream.Trigger.
func (s *Statement) Plan() *stream.Plan { return &s.plan }

// Start implements stream.Trigger.
func (s *Statement) Start(run *stream.Run) {
	t := s.begin(run)
	if s.source.start(t); s.window != nil {
		s.window.start(t)
	}
}

// Offer implements stream.Trigger.
func (s *Statement) Offer(run *stream.Run, event stream.Event) { s.source.offer(s.begin(run), event) }

// Ring implements stream.Trigger.
func (s *Statement) Ring(run *stream.Run, c *memory.Cell) {
	switch t := s.begin(run); c.Table[0] {
	case sourceStage:
		s.source.ring(t, c)
	case windowStage:
		s.window.ring(t, c)
	case outputStage:
		s.output.ring(t, c)
	}
}
