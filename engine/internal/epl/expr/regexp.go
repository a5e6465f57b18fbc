package expr

import (
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/dlclark/regexp2/v2"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
)

// Matcher tests text against a regular expression. It is safe for concurrent use.
type Matcher func(text string) (bool, error)

const (
	maxPattern   = 16 << 10
	maxMatchTime = 250 * time.Millisecond
)

// NewMatcher compiles a regular expression that may match anywhere. It runs in
// linear time, unless it needs backtracking, as look-ahead does.
func NewMatcher(pattern string) (Matcher, error) {
	if len(pattern) > maxPattern {
		return nil, fmt.Errorf("a regular expression may be %d bytes long", maxPattern)
	}
	linear, err := regexp.Compile(pattern)
	if err == nil {
		return func(text string) (bool, error) { return linear.MatchString(text), nil }, nil
	}
	backtracking, other := regexp2.Compile(pattern)
	if other != nil {
		return nil, err
	}
	backtracking.MatchTimeout = maxMatchTime
	return func(text string) (bool, error) {
		matched, err := backtracking.MatchString(text)
		if err != nil { // its own words would quote the whole text
			return false, fmt.Errorf("the regular expression %q backtracks too much", pattern)
		}
		return matched, nil
	}, nil
}

// wholeMatcher compiles a regular expression that must match all of a text.
func wholeMatcher(pattern string) (Matcher, error) {
	// Checked alone, a stray bracket cannot pair up with those around it.
	if _, err := NewMatcher(pattern); err != nil {
		return nil, err
	}
	return NewMatcher(`\A(?:` + pattern + `)\z`)
}

// likeMatcher compiles the pattern of SQL's "like".
func likeMatcher(pattern string, escape rune) (Matcher, error) {
	var source strings.Builder
	escaped := false
	for _, r := range pattern {
		switch {
		case !escaped && r == escape:
			escaped = true
			continue
		case !escaped && r == '%':
			source.WriteString(".*")
		case !escaped && r == '_':
			source.WriteString(".")
		default:
			source.WriteString(regexp.QuoteMeta(string(r)))
		}
		escaped = false
	}
	return NewMatcher(`(?s)\A` + source.String() + `\z`)
}

// compiling returns what compiles the pattern that an argument gives: once and
// now if that is constant, and else with a memory of the last few.
func compiling[T any](e *syntax.Expr, arg Expr, compile func(string) (T, error)) func(string) (T, error) {
	if pattern, ok := arg.Constant(); ok {
		compiled, err := compile(pattern.String())
		if err != nil {
			e.Failf("%w", err)
		}
		return func(string) (T, error) { return compiled, nil }
	}
	cache, _ := lru.New[string, T](8) // fails only for a size below one
	return func(pattern string) (T, error) {
		if compiled, ok := cache.Get(pattern); ok {
			return compiled, nil
		}
		compiled, err := compile(pattern)
		if err == nil {
			cache.Add(pattern, compiled)
		}
		return compiled, err
	}
}

// matching compiles "like", "regexp" and the method "matches".
func (c *Compiler) matching(e *syntax.Expr) Expr {
	args, compile := c.all(e.Args[:2]), wholeMatcher
	if e.Name == "like" {
		escape := '\\'
		if len(e.Args) > 2 {
			if text := e.Args[2]; text.Kind != syntax.String || utf8.RuneCountInString(text.Name) != 1 {
				text.Failf("the escape must be one character in quotes")
			}
			escape, _ = utf8.DecodeRuneInString(e.Args[2].Name)
		}
		compile = func(pattern string) (Matcher, error) { return likeMatcher(pattern, escape) }
	}
	compile = compiling(e.Args[1], Expect(e.Args[1], args[1], datum.String), compile)
	return c.apply(e, function{kind: datum.Bool, call: func(env *Env, args []datum.Datum) datum.Datum {
		text, matched := args[0].String(), false
		matches, err := compile(args[1].String())
		if err == nil && env.spend(len(text)) {
			matched, err = matches(text)
		}
		if err != nil {
			return env.Failf("%w", err)
		}
		return datum.OfBool(matched)
	}}, args)
}

// rewriting compiles the methods split, replaceAll and replaceFirst.
func (c *Compiler) rewriting(e *syntax.Expr, name string) Expr {
	args := c.all(e.Args)
	compile := compiling(e.Args[1], args[1], func(pattern string) (*regexp.Regexp, error) {
		if _, err := NewMatcher(pattern); err != nil {
			return nil, err
		}
		return regexp.Compile(pattern)
	})
	kind := datum.String
	if name == "split" {
		kind = datum.List
	}
	return c.apply(e, function{kind: kind, call: func(env *Env, args []datum.Datum) datum.Datum {
		text := args[0].String()
		re, err := compile(args[1].String())
		switch {
		case err != nil:
			return env.Failf("%w", err)
		case !env.spend(len(text)):
			return datum.Datum{}
		case name == "split":
			return split(re, text)
		case name == "replacefirst":
			return replace(env, re, text, args[2].String(), 1)
		}
		return replace(env, re, text, args[2].String(), -1)
	}}, args)
}

// split drops empty parts from the end, as Java does.
func split(re *regexp.Regexp, text string) datum.Datum {
	parts := re.Split(text, -1)
	for text != "" && len(parts) > 0 && parts[len(parts)-1] == "" {
		parts = parts[:len(parts)-1]
	}
	items := make([]datum.Datum, len(parts))
	for i, part := range parts {
		items[i] = datum.OfString(part)
	}
	return datum.OfList(items)
}

var groupReference = regexp.MustCompile(`\$\d|\\.`)

func replace(env *Env, re *regexp.Regexp, text, with string, n int) datum.Datum {
	// Java's $1 ends at the digit, and its backslash quotes.
	with = groupReference.ReplaceAllStringFunc(with, func(s string) string {
		if s[0] == '$' {
			return "${" + s[1:] + "}"
		}
		return strings.ReplaceAll(s[1:], "$", "$$")
	})
	var out []byte
	end := 0
	for _, found := range re.FindAllStringSubmatchIndex(text, n) {
		if most := len(with) + strings.Count(with, "${")*(found[1]-found[0]); !env.affords(most) || len(out) > maxText && !env.affords(len(out)) {
			return datum.Datum{}
		}
		out, end = re.ExpandString(append(out, text[end:found[0]]...), with, text, found), found[1]
	}
	return datum.OfString(string(out) + text[end:])
}
