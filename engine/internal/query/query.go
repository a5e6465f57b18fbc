// Package query compiles, plans and runs conditions.
package query

import (
	"encoding/base64"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/script"
	"github.com/troupe-run/troupe/engine/internal/value"
)

type op uint8

const (
	opAnd op = iota
	opOr
	opNot
	opPattern
	opCode
)

// Query is a compiled condition. It is immutable.
type Query struct {
	op           op
	path         string // where it stands in its rule, for messages
	parts        []*Query
	shortCircuit bool
	pattern      *match.Pattern
	sources      []string // fact services to ask in place of the location
	code         *Code
}

// Code is a script and the libraries that it needs.
type Code struct {
	Source    string
	Program   *script.Program
	Libraries []string
}

// Parse compiles a condition. The empty one is always true.
func Parse(f form.Field) *Query {
	q := &Query{path: f.Path}
	switch {
	case !f.Is(value.KindObject) || len(f.Value.Members()) == 0:
	case f.Get("code").Present:
		q.op, q.code = opCode, ParseCode(f.Get("code"), f)
	case f.Get("pattern").Present:
		q.op, q.pattern = opPattern, ParsePattern(f.Get("pattern"))
		q.sources = append(f.Get("location").Texts(), f.Get("locations").Texts()...)
	case f.Get("and").Present:
		q.op, q.parts = opAnd, parseParts(f.Get("and"))
	case f.Get("or").Present:
		q.op, q.parts = opOr, parseParts(f.Get("or"))
		for _, spelling := range []string{"shortCircuit", "ShortCircuit", "short_circuit", "shortcircuit"} {
			q.shortCircuit = q.shortCircuit || f.Get(spelling).Bool()
		}
	case f.Get("not").Present:
		q.op, q.parts = opNot, []*Query{Parse(f.Get("not"))}
	default:
		f.Failf(`needs one of "pattern", "code", "and", "or" and "not"; to match facts, write {"pattern": %s}`, f.Value.Brief())
	}
	refuseMixture(f)
	return q
}

// refuseMixture stops {"pattern": ..., "code": ...} from quietly meaning half
// of what it says.
func refuseMixture(f form.Field) {
	var given []string
	for _, key := range []string{"pattern", "code", "and", "or", "not"} {
		if f.Get(key).Present {
			given = append(given, key)
		}
	}
	if len(given) > 1 {
		f.Failf(`has both %q and %q; list them under "and"`, given[0], given[1])
	}
}

func parseParts(f form.Field) []*Query {
	var parts []*Query
	for _, item := range f.Items() {
		parts = append(parts, Parse(item))
	}
	return parts
}

// ParsePattern compiles a pattern for facts or events, which are objects.
func ParsePattern(f form.Field) *match.Pattern {
	f.Is(value.KindObject)
	p, err := match.Compile(f.Value)
	f.Check(err)
	return p
}

// ParseCode compiles a script, given whole or as an array of lines, with the
// "libraries" and "encoding" that options names.
func ParseCode(f, options form.Field) *Code {
	code := &Code{Source: strings.Join(f.Required().Texts(), "\n"), Libraries: options.Get("libraries").Texts()}
	switch encoding := options.Get("encoding"); encoding.Text() {
	case "", "none":
	case "base64":
		decoded, err := base64.StdEncoding.DecodeString(code.Source)
		f.Check(err)
		code.Source = string(decoded)
	default:
		encoding.Failf(`must be "base64" or "none"`)
	}
	var err error
	code.Program, err = script.Compile(f.Path, code.Source)
	f.Check(err)
	return code
}

// Libraries returns the libraries that q's scripts need.
func (q *Query) Libraries() []string {
	var libraries []string
	if q.code != nil {
		libraries = append(libraries, q.code.Libraries...)
	}
	for _, part := range q.parts {
		libraries = append(libraries, part.Libraries()...)
	}
	return libraries
}
