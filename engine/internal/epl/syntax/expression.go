package syntax

import "slices"

func (p *parser) expression() *Expr {
	return nested(p, func() *Expr { return p.binary(0) })
}

// levels are the binary operators, loosest first. The empty one stands for
// "not" and the comparisons.
var levels = [][]string{{"or"}, {"and"}, {"&", "|", "^"}, nil, {"||"}, {"+", "-"}, {"*", "/", "%"}}

// concatenation is the level of "||", the loosest within a comparison.
const concatenation = 4

func (p *parser) binary(level int) *Expr {
	switch {
	case level == len(levels):
		return p.signed()
	case levels[level] == nil:
		return p.negation()
	}
	first, e := p.peek(0), p.binary(level+1)
	for op := p.oneOf(levels[level]...); op != ""; op = p.oneOf(levels[level]...) {
		e = p.node(first, Operator, op, e, p.binary(level+1))
	}
	return e
}

func (p *parser) operand() *Expr { return p.binary(concatenation) }

func (p *parser) negation() *Expr {
	first := p.peek(0)
	if p.accept("not") {
		return p.node(first, Operator, "not", nested(p, p.negation))
	}
	e := p.relation()
	for {
		switch op := p.oneOf("=", "!=", "<>", "is"); {
		case op == "":
			return e
		case op == "is" && p.accept("not"):
			e = p.node(first, Operator, "not", p.node(first, Operator, "is", e, p.relation()))
		case op == "<>":
			e = p.comparison(first, "!=", e, p.relation)
		default:
			e = p.comparison(first, op, e, p.relation)
		}
	}
}

// comparison parses a right-hand side. With "any" or "all" and a list, that is
// the operator, and the comparison is its Words.
func (p *parser) comparison(first token, op string, left *Expr, right func() *Expr) *Expr {
	quantifier := map[string]string{"any": "any", "some": "any", "all": "all"}[p.peek(0).key]
	if quantifier == "" || p.peek(1).key != "(" || op == "is" {
		return p.node(first, Operator, op, left, right())
	}
	p.at += 2
	e := p.node(first, Operator, quantifier, append([]*Expr{left}, listUntil(p, ")", p.expression)...)...)
	e.Words = []string{op}
	return e
}

func (p *parser) relation() *Expr {
	first, e := p.peek(0), p.operand()
	if op := p.oneOf("<", "<=", ">", ">="); op != "" {
		return p.comparison(first, op, e, p.operand)
	}
	negated := slices.Contains([]string{"in", "between", "like", "regexp"}, p.peek(1).key) && p.accept("not")
	switch op := p.oneOf("in", "between", "like", "regexp"); op {
	case "in":
		e = p.membership(first, e)
	case "between":
		low := p.operand()
		p.expect("and")
		e = p.node(first, Operator, op, e, low, p.operand())
		e.Words = []string{"[", "]"}
	case "like", "regexp":
		args := []*Expr{e, p.operand()}
		if op == "like" && p.accept("escape") {
			args = append(args, p.primary())
		}
		e = p.node(first, Operator, op, args...)
	}
	switch {
	case negated && e.Is("between"): // null is neither between nor not between
		return &Expr{Pos: e.Pos, Kind: Operator, Name: "outside", Args: e.Args, Words: e.Words, Source: e.Source}
	case negated:
		return p.node(first, Operator, "not", e)
	}
	return e
}

// membership parses a list, or a range, which is a "between" with its brackets
// as Words.
func (p *parser) membership(first token, left *Expr) *Expr {
	opening := p.oneOf("(", "[")
	if opening == "" {
		p.expected(`"("`)
	}
	op, args := "in", append([]*Expr{left}, list(p, p.expression)...)
	if len(args) == 2 && p.accept(":") {
		op, args = "between", append(args, p.expression())
	}
	closing := p.oneOf(")", "]")
	if closing == "" {
		p.expected(`")"`)
	}
	e := p.node(first, Operator, op, args...)
	if op == "between" {
		e.Words = []string{opening, closing}
	}
	return e
}

func (p *parser) signed() *Expr {
	first := p.peek(0)
	switch sign := p.oneOf("-", "+"); {
	case sign == "":
		return p.postfix()
	case p.peek(0).class == number && units[p.peek(1).key] == "":
		return p.node(first, Number, sign+p.next().value)
	default:
		zero := p.node(first, Number, "0")
		return p.node(first, Operator, sign, zero, nested(p, p.signed))
	}
}

func (p *parser) postfix() *Expr {
	first, e := p.peek(0), p.primary()
	for links := 0; ; links++ {
		switch {
		case links > maxNesting:
			p.tooDeep()
		case p.accept(".", "*"):
			return p.node(first, Star, "", e)
		case p.accept("."):
			at := p.pos()
			if name := p.name(); p.accept("(") {
				e = p.node(first, Method, name, append([]*Expr{e}, listUntil(p, ")", p.argument)...)...)
				e.Pos = at
			} else {
				e = p.node(first, Member, name, e)
			}
		case p.accept("["):
			index := p.expression()
			p.expect("]")
			e = p.node(first, Index, "", e, index)
		case (e.Kind == Name || e.Kind == Member || e.Kind == Index) && p.accept("?"):
			e = p.node(first, e.Kind, e.Name, e.Args...)
			e.Dynamic = true
		case units[p.peek(0).key] != "" && (e.Kind == Number || e.Kind == Name || e.Kind == Member || first.key == "("):
			return p.period(first, e)
		default:
			return e
		}
	}
}

var units = map[string]string{
	"year": "year", "years": "year", "month": "month", "months": "month", "week": "week", "weeks": "week",
	"day": "day", "days": "day", "hour": "hour", "hours": "hour", "min": "minute", "minute": "minute", "minutes": "minute",
	"sec": "second", "second": "second", "seconds": "second",
	"msec": "millisecond", "millisecond": "millisecond", "milliseconds": "millisecond",
}

// period parses the rest of "1 hour 30 min", after its first amount.
func (p *parser) period(first token, amount *Expr) *Expr {
	amounts, words := []*Expr{amount}, []string{units[p.next().key]}
	for p.peek(0).class == number && units[p.peek(1).key] != "" {
		amounts, words = append(amounts, p.primary()), append(words, units[p.next().key])
	}
	e := p.node(first, Period, "", amounts...)
	e.Words = words
	return e
}
