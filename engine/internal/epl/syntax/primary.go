package syntax

func (p *parser) primary() *Expr {
	first := p.peek(0)
	switch {
	case first.class == number:
		return p.node(first, Number, p.next().value)
	case first.class == text:
		return p.node(first, String, p.next().value)
	case first.class == word && p.peek(1).key == "?":
		return p.node(first, Name, p.name())
	case p.oneOf("null", "true", "false") != "":
		return p.node(first, Keyword, first.key)
	case p.accept("("):
		e := p.expression()
		p.expect(")")
		return e
	case p.accept("{"):
		return p.node(first, Array, "", listUntil(p, "}", p.expression)...)
	case p.accept("case"):
		return p.cases(first)
	case p.accept("cast", "("):
		return p.cast(first)
	case p.sees("new") && (p.peek(1).class == word || p.peek(1).key == "{"):
		return p.construction()
	case p.sees("select"):
		first.Refuse("a subquery")
	case p.sees("?"):
		first.Refuse("a substitution parameter")
	case !p.seesName():
		p.expected("an expression")
	}
	name := p.name()
	if !p.accept("(") {
		return p.node(first, Name, name)
	}
	distinct := p.accept("distinct")
	e := p.node(first, Call, name, listUntil(p, ")", p.argument)...)
	e.Distinct = distinct
	return e
}

func (p *parser) argument() *Expr {
	first := p.peek(0)
	if p.accept("*") {
		return p.node(first, Star, "")
	}
	if first.class == word && p.peek(1).key == ":" {
		p.at += 2
		return p.node(first, Named, first.key, p.expression())
	}
	params := p.parameters()
	if params == nil {
		return p.expression()
	}
	e := p.node(first, Lambda, "", p.expression())
	e.Words = params
	return e
}

// parameters takes "x =>" or "(x, y) =>", if that is what comes.
func (p *parser) parameters() (names []string) {
	start := p.at
	enclosed := p.accept("(")
	for p.seesName() {
		if names = append(names, p.name()); !enclosed || !p.accept(",") {
			break
		}
	}
	if (!enclosed || p.accept(")")) && p.oneOf("=>", "->") != "" {
		return names
	}
	p.at = start
	return nil
}

// cases turns "case x when y" into "case when x is y".
func (p *parser) cases(first token) *Expr {
	var subject *Expr
	if !p.sees("when") {
		subject = p.expression()
	}
	var args []*Expr
	for args == nil || p.sees("when") {
		when := p.peek(0)
		p.expect("when")
		test := p.expression()
		if subject != nil {
			test = p.node(when, Operator, "is", subject, test)
		}
		p.expect("then")
		args = append(args, test, p.expression())
	}
	otherwise := p.node(first, Keyword, "null")
	if p.accept("else") {
		otherwise = p.expression()
	}
	p.expect("end")
	return p.node(first, Case, "", append(args, otherwise)...)
}

func (p *parser) cast(first token) *Expr {
	args := []*Expr{p.expression()}
	if !p.accept("as") {
		p.expect(",")
	}
	for args = append(args, p.postfix()); p.accept(","); {
		args = append(args, p.argument())
	}
	p.expect(")")
	return p.node(first, Call, "cast", args...)
}

// construction parses "new Class(...)" as a call of "Class.new", and
// "new {a = 1}" as the operator "new" on named values.
func (p *parser) construction() *Expr {
	first := p.next()
	if p.accept("{") {
		return p.node(first, Operator, "new", listUntil(p, "}", func() *Expr {
			at, name := p.peek(0), p.name()
			if p.accept("=") {
				return p.node(at, Named, name, p.expression())
			}
			return p.node(at, Named, name, p.node(at, Name, name))
		})...)
	}
	class := p.node(first, Name, p.name())
	for p.accept(".") {
		class = p.node(first, Member, p.name(), class)
	}
	p.refuse(`an array made with "new"`, "[")
	p.expect("(")
	return p.node(first, Method, "new", append([]*Expr{class}, listUntil(p, ")", p.expression)...)...)
}
