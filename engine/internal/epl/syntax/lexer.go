package syntax

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
	"unique"
)

type class uint8

const (
	end class = iota
	word
	quotedWord
	number
	text
	symbol
)

type token struct {
	Pos
	class    class
	value    string // without quotes and escapes
	key      string // a word in lower case, or a symbol; "" for any other
	from, to int    // bytes of the source
}

var (
	numberStart = regexp.MustCompile(`^(0[xX][0-9a-fA-F]+[lL]?|(\d+(\.\d+)?|\.\d+)([eE][-+]?\d+)?([lLfFdD]\b)?)`)
	pairs       = []string{"->", "=>", "<=", ">=", "<>", "!=", "||"}
)

type lexer struct {
	Pos
	source string
	at     int
}

// lex returns the tokens of a statement, of which the last is its end.
func lex(source string) (tokens []token) {
	l := lexer{Pos: Pos{1, 1}, source: source}
	for {
		l.skipBlanks()
		t := token{Pos: l.Pos, from: l.at}
		l.advance(l.read(&t))
		t.to, t.value = l.at, unique.Make(t.value).Value() // rules that share a name then read one copy
		if tokens = append(tokens, t); t.class == end {
			return tokens
		}
	}
}

func (l *lexer) advance(bytes int) {
	for _, r := range l.source[l.at : l.at+bytes] {
		if l.Column++; r == '\n' {
			l.Pos = Pos{l.Line + 1, 1}
		}
	}
	l.at += bytes
}

func (l *lexer) skipBlanks() {
	for {
		rest := l.source[l.at:]
		switch trimmed := strings.TrimLeftFunc(rest, unicode.IsSpace); {
		case len(trimmed) < len(rest):
			l.advance(len(rest) - len(trimmed))
		case strings.HasPrefix(rest, "//"):
			comment, _, _ := strings.Cut(rest, "\n")
			l.advance(len(comment))
		case strings.HasPrefix(rest, "/*"):
			comment, _, closed := strings.Cut(rest[2:], "*/")
			if !closed {
				l.Failf("the comment is never closed")
			}
			l.advance(len(comment) + len("/**/"))
		default:
			return
		}
	}
}

func inWord(r rune) bool { return r == '_' || r == '$' || unicode.IsLetter(r) || unicode.IsDigit(r) }

// read fills in the next token, and returns its length.
func (l *lexer) read(t *token) int {
	rest := l.source[l.at:]
	first, size := utf8.DecodeRuneInString(rest)
	var digits string
	if first == '.' || unicode.IsDigit(first) {
		digits = numberStart.FindString(rest)
	}
	switch {
	case rest == "":
		return 0
	case digits != "":
		t.class, t.value = number, digits
	case first == '"' || first == '\'':
		t.class = text
		t.value, size = l.quoted(rest)
		return size
	case first == '`':
		name, _, closed := strings.Cut(rest[1:], "`")
		if !closed || name == "" {
			l.Failf("a back-quote needs a name and another back-quote")
		}
		t.class, t.value = quotedWord, name
		return len(name) + 2
	case inWord(first):
		t.class, t.value = word, rest[:len(rest)-len(strings.TrimLeftFunc(rest, inWord))]
		t.key = strings.ToLower(t.value)
	default:
		for _, pair := range pairs {
			if strings.HasPrefix(rest, pair) {
				size = len(pair)
			}
		}
		t.class, t.value, t.key = symbol, rest[:size], rest[:size]
	}
	return len(t.value)
}

// quoted reads a string. As in Esper, \uXXXX is a UTF-16 unit, and a backslash
// before any other character stands for that character.
func (l *lexer) quoted(source string) (value string, length int) {
	var units []uint16
	for at := 1; at < len(source); {
		r, size := utf8.DecodeRuneInString(source[at:])
		switch at += size; {
		case r == rune(source[0]):
			return string(utf16.Decode(units)), at
		case r == '\\' && strings.HasPrefix(source[at:], "u"):
			unit, err := strconv.ParseUint(source[at+1:min(at+5, len(source))], 16, 16)
			if err != nil {
				l.Failf(`\u in a string needs four hexadecimal digits`)
			}
			units, at = append(units, uint16(unit)), at+5
			continue
		case r == '\\':
			r, size = utf8.DecodeRuneInString(source[at:])
			at += size
		}
		units = utf16.AppendRune(units, r)
	}
	l.Failf("the string is never closed")
	return "", 0
}
