package syntax

import (
	"slices"
	"strconv"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/form"
)

const (
	maxLength  = 64 << 10
	maxNesting = 100
)

// Parse parses a statement.
func Parse(source string) (s *Statement, err error) {
	if len(source) > maxLength {
		return nil, form.TooLarge("a statement may be %d bytes long, and this one has %d", maxLength, len(source))
	}
	defer Catch(&err)
	p := parser{source: source, tokens: lex(source)}
	return p.statement(), nil
}

type parser struct {
	source  string
	tokens  []token
	at      int
	nesting int
}

func (p *parser) peek(ahead int) token { return p.tokens[min(p.at+ahead, len(p.tokens)-1)] }

func (p *parser) pos() Pos { return p.peek(0).Pos }

func (p *parser) next() token {
	t := p.peek(0)
	p.at = min(p.at+1, len(p.tokens)-1)
	return t
}

// sees reports whether the next tokens are the given keywords and symbols.
func (p *parser) sees(keys ...string) bool {
	for i, key := range keys {
		if p.peek(i).key != key {
			return false
		}
	}
	return true
}

// accept is sees, and takes the tokens.
func (p *parser) accept(keys ...string) bool {
	seen := p.sees(keys...)
	if seen {
		p.at += len(keys)
	}
	return seen
}

// oneOf takes the next token if it is among the keys, and returns which.
func (p *parser) oneOf(keys ...string) string {
	if slices.Contains(keys, p.peek(0).key) {
		return p.next().key
	}
	return ""
}

func (p *parser) expect(keys ...string) {
	for _, key := range keys {
		if !p.accept(key) {
			p.expected(strconv.Quote(key))
		}
	}
}

func (p *parser) expected(what string) {
	t, found := p.peek(0), "the end of the statement"
	if t.class != end {
		found = strconv.Quote(p.source[t.from:min(t.to, t.from+40)])
	}
	t.Failf("expected %s, but found %s", what, found)
}

// refuse fails at a construct, if the next tokens are the keys that begin it.
func (p *parser) refuse(construct string, keys ...string) {
	if p.sees(keys...) {
		p.pos().Refuse(construct)
	}
}

// reserved are the words that end an expression or begin a clause. Esper
// reserves many more, which are good names for attributes.
var reserved = strings.Fields(`and as between case else end escape every from full group having in inner insert is
	join left like limit match_recognize not on or order outer output regexp right select then unidirectional until when where`)

func (p *parser) seesName() bool {
	t := p.peek(0)
	return t.class == quotedWord || t.class == word && !slices.Contains(reserved, t.key)
}

// name takes any word, reserved or not.
func (p *parser) name() string {
	if t := p.peek(0); t.class != word && t.class != quotedWord {
		p.expected("a name")
	}
	return p.next().value
}

// alias takes a name, with or without "as", if there is one.
func (p *parser) alias() string {
	if p.accept("as") || p.seesName() {
		return p.name()
	}
	return ""
}

// list parses items with commas between them.
func list[T any](p *parser, item func() T) []T {
	items := []T{item()}
	for p.accept(",") {
		items = append(items, item())
	}
	return items
}

// listUntil parses a list that may be empty, and the symbol that closes it.
func listUntil[T any](p *parser, closing string, item func() T) (items []T) {
	if !p.sees(closing) {
		items = list(p, item)
	}
	p.expect(closing)
	return items
}

// nested bounds the depth of the parser's recursion.
func nested[T any](p *parser, parse func() T) T {
	if p.nesting++; p.nesting > maxNesting {
		p.tooDeep()
	}
	defer func() { p.nesting-- }()
	return parse()
}

func (p *parser) tooDeep() {
	p.pos().Failf("%w", form.TooLarge("a statement may nest %d deep", maxNesting))
}

// node returns an expression that began at first, and ends with the last token
// that was taken.
func (p *parser) node(first token, kind Kind, name string, args ...*Expr) *Expr {
	return &Expr{Pos: first.Pos, Kind: kind, Name: name, Args: args, Source: p.source[first.from:p.tokens[p.at-1].to]}
}
