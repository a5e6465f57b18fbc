package value

import (
	"math"
	"slices"
	"unicode/utf8"
)

// Most JSON is plain: well formed, with no escape in a string, and no number
// that is long or has an exponent. The methods here read that faster than
// the decoder. At anything else they give up, and the decoder starts afresh,
// so it alone decides what is an error, and how to say so.

// plain reads the whole source.
func (p *parser) plain() (Value, bool) {
	p.at = 0
	v, ok := p.plainValue(p.maxDepth)
	p.peek()
	return v, ok && p.at == len(p.source)
}

// peek returns the next byte that is not white space, or zero at the end.
func (p *parser) peek() byte {
	for ; p.at < len(p.source); p.at++ {
		if c := p.source[p.at]; c != ' ' && c != '\n' && c != '\t' && c != '\r' {
			return c
		}
	}
	return 0
}

func (p *parser) take(c byte) bool {
	if p.peek() != c {
		return false
	}
	p.at++
	return true
}

func (p *parser) plainValue(depth int) (Value, bool) {
	switch p.peek() {
	case '{':
		members, ok := p.plainContainer('}', depth)
		return Object(members...), ok
	case '[':
		members, ok := p.plainContainer(']', depth)
		return Value{kind: KindArray, members: members}, ok
	case '"':
		text, ok := p.plainString()
		return String(text), ok
	case 't':
		return Bool(true), p.word("true")
	case 'f':
		return Bool(false), p.word("false")
	case 'n':
		return Value{}, p.word("null")
	default:
		f, ok := p.plainNumber()
		return Number(f), ok
	}
}

func (p *parser) word(word string) bool {
	start := p.at
	p.at = min(start+len(word), len(p.source))
	return p.source[start:p.at] == word
}

func (p *parser) plainContainer(end byte, depth int) ([]Member, bool) {
	if depth <= 0 {
		return nil, false
	}
	p.at++
	start := len(p.open)
	for !p.take(end) {
		var m Member
		ok := len(p.open) == start || p.take(',')
		if ok && end == '}' {
			m.Key, ok = p.plainString()
			ok = ok && p.take(':')
		}
		if ok {
			m.Value, ok = p.plainValue(depth - 1)
		}
		if !ok {
			return nil, false
		}
		p.open = append(p.open, m)
	}
	return p.close(start), true
}

// close takes the members of the innermost container, which begin at start.
func (p *parser) close(start int) []Member {
	members := slices.Clone(p.open[start:])
	p.open = slices.Delete(p.open, start, len(p.open))
	return members
}

func (p *parser) plainString() (string, bool) {
	if !p.take('"') {
		return "", false
	}
	rest, bits := p.source[p.at:], byte(0)
	for i := range len(rest) {
		switch c := rest[i]; {
		case c == '"':
			p.at += i + 1
			return rest[:i], bits < utf8.RuneSelf || utf8.ValidString(rest[:i])
		case c < ' ' || c == '\\':
			return "", false
		default:
			bits |= c
		}
	}
	return "", false
}

// plainNumber leaves an exponent unread, for its caller to stumble on.
func (p *parser) plainNumber() (float64, bool) {
	sign := 1.0
	if p.take('-') {
		sign = -1
	}
	start := p.at
	digits, whole := p.digits(0)
	if whole == 0 || whole > 1 && p.source[start] == '0' {
		return 0, false
	}
	fraction := 0
	if p.at < len(p.source) && p.source[p.at] == '.' {
		p.at++
		if digits, fraction = p.digits(digits); fraction == 0 {
			return 0, false
		}
	}
	// So many digits, and their power of ten, are exact in a float64. The one
	// division then rounds correctly.
	const exact = 15
	return sign * float64(digits) / math.Pow10(fraction), whole+fraction <= exact
}

// digits appends a run of digits to n, and counts them.
func (p *parser) digits(n int64) (_ int64, count int) {
	for ; p.at < len(p.source) && p.source[p.at]-'0' <= 9; p.at, count = p.at+1, count+1 {
		n = n*10 + int64(p.source[p.at]-'0')
	}
	return n, count
}
