package epl

import (
	"math"
	"slices"

	"github.com/troupe-run/troupe/engine/internal/epl/expr"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
)

// pattern is the source "pattern [...]".
type pattern struct {
	nodes []*node // the root first
	tags  []string
}

// node is an operator or a leaf of a pattern.
type node struct {
	op     string
	id     int
	parent *node
	index  int // among the parts of the parent
	parts  []*node
	tags   []string // its own and those of its parts

	filter   *filter
	delay    expr.Expr // of an interval or a guard
	cron     crontab
	schedule schedule
	while    test
	keys     []expr.Expr // of every-distinct
	expiry   int64       // of those keys
	min, max int         // matches of a repeat; max also of timer:withinmax
}

// compilePattern returns the filter of a pattern that is just "every FILTER",
// which needs no memory.
func (c *compiler) compilePattern(tree *syntax.Pattern, alias string) *filter {
	p := new(pattern)
	c.inputs = expr.Scope{Fields: []string{}}
	if c.declareTags(tree, false); alias != "" {
		c.inputs.Self = []string{alias}
	}
	p.tags = c.inputs.Fields
	top := c.compileNode(p, tree, nil)
	if top.eager() {
		tree.Failf(`the pattern holds before any event; put "not" after "->", or join it to a timer with "and"`)
	}
	if top.op == "every" && top.keys == nil && top.parts[0].op == "filter" {
		f := top.parts[0].filter
		c.source, f.tagged = f, true
		return f
	}
	for _, n := range p.nodes {
		if n.filter != nil {
			c.index(n.filter, nil)
		}
	}
	c.source = p
	return nil
}

func (c *compiler) declareTags(tree *syntax.Pattern, repeated bool) {
	if f := tree.Filter; f != nil && f.Tag != "" && !slices.Contains(c.inputs.Fields, f.Tag) {
		if c.inputs.Fields = append(c.inputs.Fields, f.Tag); repeated {
			c.inputs.Lists = append(c.inputs.Lists, f.Tag)
		}
	}
	for i, part := range tree.Parts {
		c.declareTags(part, repeated || tree.Op == "repeat" && i == 0)
	}
}

func (c *compiler) compileNode(p *pattern, tree *syntax.Pattern, parent *node) *node {
	n := &node{op: tree.Op, id: len(p.nodes), parent: parent}
	p.nodes = append(p.nodes, n)
	for i, part := range tree.Parts {
		n.parts = append(n.parts, c.compileNode(p, part, n))
		n.parts[i].index, n.tags = i, append(n.tags, n.parts[i].tags...)
	}
	scope := &expr.Scope{Tags: p.tags, Fields: []string{}, Special: misplaced}
	switch args := tree.Args; n.op {
	case "->", "and", "or", "not":
	case "filter":
		tag := tree.Filter.Tag
		others := slices.DeleteFunc(slices.Clone(p.tags), func(other string) bool { return other == tag })
		if n.filter = c.compileFilter(tree.Filter, expr.Scope{Self: []string{tag}, Tags: others}); tag != "" {
			n.tags = []string{tag}
		}
	case "every":
		if last := len(args) - 1; last > 0 && args[last].Kind == syntax.Period {
			n.expiry, args = c.span(args[last]), args[:last]
		}
		if args != nil {
			n.keys = c.CompileAll(args, scope)
		}
	case "while":
		n.while = c.test(args[0], scope)
	case "repeat":
		c.compileRepeat(n, tree)
	default:
		c.compileTimer(n, tree, scope)
	}
	if (n.op == "every" || n.op == "repeat") && n.parts[0].eager() {
		tree.Failf("what is repeated here holds before any event, so it would never stop")
	}
	if n.op == "every" && n.parts[0].instant(alwaysZero) {
		tree.Failf("what is repeated here takes no time, so it would never stop; give its timer a period above zero")
	}
	return n
}

func (c *compiler) compileRepeat(n *node, tree *syntax.Pattern) {
	low, high := tree.Args[0], tree.Args[1]
	if n.max = math.MaxInt; high != nil {
		n.max = c.count(high, 1)
	}
	if low != nil {
		n.min = c.count(low, 0)
	}
	if n.min > n.max {
		tree.Failf("the lower bound of the repeat is above the upper")
	}
	if len(n.parts) == 1 && n.min != n.max {
		tree.Failf(`a repeat with a range needs "until"`)
	}
}

func (c *compiler) compileTimer(n *node, tree *syntax.Pattern, scope *expr.Scope) {
	call := &syntax.Expr{Pos: tree.Pos, Name: n.op, Args: tree.Args}
	switch n.op {
	case "timer:interval", "timer:within":
		expr.Arity(call, 1, 1)
		n.delay = c.compileDelay(tree.Args[0], scope)
	case "timer:withinmax":
		expr.Arity(call, 2, 2)
		n.delay, n.max = c.compileDelay(tree.Args[0], scope), c.count(tree.Args[1], 1)
	case "timer:at":
		n.cron = c.compileCrontab(tree.Pos, tree.Args, scope)
	case "timer:schedule":
		n.schedule = c.compileSchedule(tree, scope)
	default:
		tree.Refuse(n.op)
	}
	if guard := n.op == "timer:within" || n.op == "timer:withinmax"; guard && n.parts == nil {
		tree.Failf(`%s is a guard, and must follow "where"`, n.op)
	} else if !guard && n.parts != nil {
		tree.Failf(`%s is no guard; "where" takes timer:within or timer:withinmax`, n.op)
	}
}
