package syntax

import "slices"

// annotations only name a statement or tune Esper's log, so they can be taken
// without changing what it does.
var annotations = []string{"name", "description", "tag", "audit"}

func (p *parser) statement() *Statement {
	s := new(Statement)
	for p.sees("@") || p.sees("expression") {
		if p.accept("@") {
			p.annotation()
		} else {
			s.Declared = append(s.Declared, p.declaration())
		}
	}
	p.refuse(`"create `+p.peek(1).key+`"`, "create")
	p.refuse(`"into table"`, "into")
	for _, key := range []string{"context", "on", "update", "delete", "inlined_class", "module", "import"} {
		p.refuse(`"`+key+`"`, key)
	}
	if p.sees("insert") {
		s.Insert = p.insert()
	}
	p.expect("select")
	p.refuse(`"irstream"`, "irstream")
	s.Rstream = p.oneOf("istream", "rstream") == "rstream"
	s.Distinct = p.accept("distinct")
	s.Columns = list(p, p.column)
	p.expect("from")
	s.From = p.from()
	if p.sees("match_recognize") {
		s.Match = p.recognize()
	}
	p.clauses(s)
	p.refuse(`"for"`, "for")
	if p.accept(";") && p.peek(0).class != end {
		p.pos().Refuse("a second statement in one rule")
	}
	if p.peek(0).class != end {
		p.expected("the end of the statement")
	}
	return s
}

func (p *parser) clauses(s *Statement) {
	if p.accept("where") {
		s.Where = p.expression()
	}
	if p.accept("group", "by") {
		p.refuse(`"grouping sets"`, "grouping", "sets")
		s.GroupBy = list(p, p.expression)
	}
	if p.accept("having") {
		s.Having = p.expression()
	}
	if p.sees("output") {
		s.Output = p.output()
	}
	if p.accept("order", "by") {
		s.OrderBy = list(p, p.ordered)
	}
	if p.accept("limit") {
		if s.Limit = p.expression(); p.accept(",") {
			s.Offset, s.Limit = s.Limit, p.expression()
		} else if p.accept("offset") {
			s.Offset = p.expression()
		}
	}
}

func (p *parser) annotation() {
	t := p.peek(0)
	if p.name(); !slices.Contains(annotations, t.key) {
		t.Refuse("the annotation @" + t.value)
	}
	if p.accept("(") {
		listUntil(p, ")", p.expression)
	}
}

func (p *parser) declaration() *Declaration {
	p.expect("expression")
	d := &Declaration{Pos: p.pos(), Name: p.name()}
	alias := p.accept("alias", "for")
	if !alias && !p.sees("{") {
		d.Refuse("a script in an expression")
	}
	p.expect("{")
	if !alias {
		d.Params = p.parameters()
	}
	d.Body = p.expression()
	p.expect("}")
	return d
}

func (p *parser) insert() *Insert {
	p.expect("insert")
	p.refuse(`"insert rstream"`, "rstream")
	p.refuse(`"insert irstream"`, "irstream")
	p.accept("istream")
	p.expect("into")
	insert := &Insert{Pos: p.pos(), Stream: p.name()}
	if p.accept("(") {
		insert.Names = listUntil(p, ")", p.name)
	}
	return insert
}

func (p *parser) column() Column {
	if first := p.peek(0); p.accept("*") {
		return Column{Expr: p.node(first, Star, "")}
	}
	return Column{Expr: p.expression(), Alias: p.alias()}
}

func (p *parser) from() (s Source) {
	p.refuse("a database or method as a source", "sql", ":")
	p.refuse("a database or method as a source", "method", ":")
	if p.accept("pattern") {
		p.refuse("an annotation of a pattern", "@")
		p.expect("[")
		s.Pattern = p.pattern()
		p.expect("]")
	} else {
		s.Filter = p.filter()
	}
	for p.oneOf(".", "#") != "" {
		s.Windows = append(s.Windows, p.window())
	}
	p.refuse(`"retain-union"`, "retain", "-", "union")
	p.accept("retain", "-", "intersection")
	s.Alias = p.alias()
	for _, key := range []string{",", "join", "inner", "left", "right", "full", "unidirectional"} {
		p.refuse("a join", key)
	}
	return s
}

func (p *parser) filter() *Filter {
	f := new(Filter)
	if p.peek(1).key == "=" {
		f.Tag = p.name()
		p.next()
	}
	if !p.seesName() {
		p.expected("a stream, such as iotEvent")
	}
	f.Pos, f.Stream = p.pos(), p.name()
	if p.accept("(") {
		for _, test := range listUntil(p, ")", p.expression) {
			f.Test = And(f.Test, test)
		}
	}
	p.refuse("a contained-event selection", "[")
	p.refuse("@consume", "@")
	return f
}

// window parses "win:time(...)", or the same without its namespace.
func (p *parser) window() *Expr {
	first := p.peek(0)
	if p.peek(1).key == ":" && p.oneOf("win", "std", "ext", "stat") != "" {
		p.next()
	}
	name := p.name()
	var args []*Expr
	if p.accept("(") {
		args = listUntil(p, ")", p.ordered)
	}
	return p.node(first, Call, name, args...)
}

// ordered parses an expression, which "desc" wraps in an operator of that name.
func (p *parser) ordered() *Expr {
	first, e := p.peek(0), p.expression()
	if p.oneOf("asc", "desc") == "desc" {
		return p.node(first, Operator, "desc", e)
	}
	return e
}

func (p *parser) output() *Output {
	o := &Output{Pos: p.next().Pos}
	p.refuse(`"output after"`, "after")
	o.Mode = p.oneOf("all", "first", "last", "snapshot")
	p.refuse(`"output when"`, "when")
	if p.accept("at", "(") {
		o.Cron = listUntil(p, ")", p.cronField)
		return o
	}
	p.expect("every")
	if amount := p.postfix(); p.accept("events") {
		o.Events = amount
	} else if o.Period = amount; amount.Kind != Period {
		p.expected(`"events" or a unit of time`)
	}
	return o
}
