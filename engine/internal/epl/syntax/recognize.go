package syntax

import "strconv"

func (p *parser) recognize() *Recognize {
	r := &Recognize{Pos: p.next().Pos, Skip: "past last"}
	if p.expect("("); p.accept("partition", "by") {
		r.PartitionBy = list(p, p.expression)
	}
	p.expect("measures")
	r.Measures = list(p, func() Column {
		e := p.expression()
		p.expect("as")
		return Column{Expr: e, Alias: p.name()}
	})
	r.All = p.accept("all", "matches")
	if p.accept("after", "match", "skip") {
		if !p.sees("past", "last") && !p.sees("to", "next") && !p.sees("to", "current") {
			p.expected(`"past last row", "to next row" or "to current row"`)
		}
		r.Skip = p.next().key + " " + p.next().key
		p.expect("row")
	}
	p.expect("pattern", "(")
	r.Pattern = p.alternatives()
	if p.expect(")"); p.accept("interval") {
		r.Interval = p.postfix()
		r.OrTerminated = p.accept("or", "terminated")
	}
	if p.accept("define") {
		r.Defines = list(p, func() *Declaration {
			d := &Declaration{Pos: p.pos(), Name: p.name()}
			p.expect("as")
			d.Body = p.expression()
			return d
		})
	}
	p.expect(")")
	return r
}

func (p *parser) alternatives() *Rows {
	either := &Rows{Pos: p.pos(), Either: true, Min: 1, Max: 1}
	for either.Parts == nil || p.accept("|") {
		sequence := &Rows{Pos: p.pos(), Min: 1, Max: 1}
		for sequence.Parts == nil || p.seesName() || p.sees("(") {
			sequence.Parts = append(sequence.Parts, p.quantified())
		}
		either.Parts = append(either.Parts, sequence)
	}
	return either
}

func (p *parser) quantified() (r *Rows) {
	p.refuse("match_recognize_permute", "match_recognize_permute")
	if p.accept("(") {
		r = nested(p, p.alternatives)
		p.expect(")")
	} else {
		r = &Rows{Pos: p.pos(), Variable: p.name(), Min: 1, Max: 1}
	}
	switch p.oneOf("*", "+", "?", "{") {
	case "":
		return r
	case "*":
		r.Min, r.Max = 0, -1
	case "+":
		r.Max = -1
	case "?":
		r.Min = 0
	case "{":
		r.Min = p.count(0)
		if r.Max = r.Min; p.accept(",") {
			r.Max = p.count(-1)
		}
		if r.Max == 0 || r.Max > 0 && r.Max < r.Min {
			r.Failf("the bounds of the repetition allow no row")
		}
		p.expect("}")
	}
	r.Reluctant = p.accept("?")
	return r
}

// count takes a whole number, if there is one.
func (p *parser) count(otherwise int) int {
	if p.peek(0).class != number {
		return otherwise
	}
	n, err := strconv.Atoi(p.peek(0).value)
	if err != nil {
		p.expected("a whole number")
	}
	p.next()
	return n
}
