package syntax

import "strings"

func (p *parser) pattern() *Pattern {
	return nested(p, func() *Pattern { return p.joined("->", "or", "and") })
}

// joined parses the operators that take any number of parts, loosest first.
func (p *parser) joined(ops ...string) *Pattern {
	if len(ops) == 0 {
		return p.repeated()
	}
	n := &Pattern{Pos: p.pos(), Op: ops[0]}
	for n.Parts == nil || p.accept(n.Op) {
		n.Parts = append(n.Parts, p.joined(ops[1:]...))
	}
	p.refuse("a limit on followed-by", "-", "[")
	if len(n.Parts) == 1 {
		return n.Parts[0]
	}
	return n
}

// repeated parses "[2:5] A until B", of which the bounds or the end may be
// left out.
func (p *parser) repeated() *Pattern {
	n := &Pattern{Pos: p.pos(), Op: "repeat", Args: make([]*Expr, 2)}
	bounded := p.sees("[")
	if bounded {
		n.Args = p.bounds()
	}
	if n.Parts = []*Pattern{p.qualified()}; p.accept("until") {
		n.Parts = append(n.Parts, p.qualified())
	} else if !bounded {
		return n.Parts[0]
	}
	return n
}

func (p *parser) bounds() []*Expr {
	var low, high *Expr
	if p.expect("["); !p.sees(":") {
		low = p.expression()
	}
	if !p.accept(":") {
		high = low
	} else if !p.sees("]") {
		high = p.expression()
	}
	p.expect("]")
	return []*Expr{low, high}
}

func (p *parser) qualified() *Pattern {
	n := &Pattern{Pos: p.pos()}
	if p.accept("every", "-", "distinct", "(") {
		n.Op, n.Args = "every", list(p, p.expression)
		p.expect(")")
	} else if n.Op = p.oneOf("every", "not"); n.Op == "" {
		return p.guarded()
	}
	if p.sees("[") {
		n.Parts = []*Pattern{{Pos: p.pos(), Op: "repeat", Args: p.bounds(), Parts: []*Pattern{p.guarded()}}}
	} else {
		n.Parts = []*Pattern{p.guarded()}
	}
	return n
}

func (p *parser) guarded() *Pattern {
	n := p.atom()
	switch at := p.pos(); {
	case p.accept("where"):
		guard := p.timer()
		guard.Parts = []*Pattern{n}
		return guard
	case p.accept("while"):
		return &Pattern{Pos: at, Op: "while", Parts: []*Pattern{n}, Args: []*Expr{p.primary()}}
	}
	return n
}

func (p *parser) atom() *Pattern {
	if p.accept("(") {
		n := p.pattern()
		p.expect(")")
		return n
	}
	if p.peek(1).key == ":" {
		return p.timer()
	}
	return &Pattern{Pos: p.pos(), Op: "filter", Filter: p.filter()}
}

func (p *parser) timer() *Pattern {
	n := &Pattern{Pos: p.pos(), Op: p.name()}
	p.expect(":")
	n.Op = strings.ToLower(n.Op + ":" + p.name())
	p.expect("(")
	if n.Op == "timer:at" {
		n.Args = listUntil(p, ")", p.cronField)
	} else {
		n.Args = listUntil(p, ")", p.argument)
	}
	return n
}

// cronField parses a field of a crontab. All but a plain expression become the
// operator "cron", whose word is cron's spelling with "_" for each argument.
func (p *parser) cronField() *Expr {
	first := p.peek(0)
	switch {
	case p.accept("*", "/"):
		return p.cronForm(first, "*/_", p.primary())
	case p.accept("*"):
		return p.cronForm(first, "*")
	case p.accept("last"):
		return p.cronForm(first, "L")
	case p.accept("lastweekday"):
		return p.cronForm(first, "LW")
	case p.accept("["):
		items := nested(p, func() []*Expr { return list(p, p.cronField) })
		p.expect("]")
		return p.cronForm(first, "_"+strings.Repeat(",_", len(items)-1), items...)
	}
	switch e := p.expression(); p.oneOf(":", "last", "weekday") {
	case ":":
		return p.cronForm(first, "_-_", e, p.expression())
	case "last":
		return p.cronForm(first, "_L", e)
	case "weekday":
		return p.cronForm(first, "_W", e)
	default:
		return e
	}
}

func (p *parser) cronForm(first token, spelling string, args ...*Expr) *Expr {
	e := p.node(first, Operator, "cron", args...)
	e.Words = []string{spelling}
	return e
}
