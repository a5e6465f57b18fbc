// Package action compiles the actions of rules, and fills in the ones that
// leave the location.
package action

import (
	"regexp"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/query"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// inProcess is the endpoint that means a script.
const inProcess = "javascript"

// Action is a compiled action. It is immutable, and exactly one of Script,
// Executor and Send is set.
type Action struct {
	// Source is the action as written, with Rulio's defaults filled in.
	Source   value.Value
	Script   *query.Code
	Executor *Executor
	Send     *Send
}

// Parse compiles an action. A lone string is a script.
func Parse(f form.Field) *Action {
	if f.Value.Kind() == value.KindString {
		f.Value = value.Object(value.Member{Key: "code", Value: f.Value})
	}
	a := &Action{Source: f.Value}
	if kind := f.Get("type"); kind.Present && kind.Text() != "code" {
		a.Send = parseSend(f)
		return a
	}
	if !f.Get("code").Present {
		f.Failf(`needs "code", or a "type" and its "parameters"`)
		return a
	}
	if interval := f.Get("interval"); interval.Present {
		interval.Failf(`is only for actions with a "type"; a script can keep its last time in a fact`)
	}
	endpoint := f.Get("endpoint").Text()
	if endpoint == "" {
		endpoint = inProcess
	}
	substitute := !f.Get("subvars").Present || f.Get("subvars").Bool()
	a.Source = f.Value.With("endpoint", value.String(endpoint)).With("subvars", value.Bool(substitute))
	if endpoint != inProcess {
		a.Executor = parseExecutor(f, endpoint, substitute)
		return a
	}
	a.Script = query.ParseCode(f.Get("code"), f.Get("opts"))
	a.Script.Libraries = append(a.Script.Libraries, f.Get("libraries").Texts()...)
	return a
}

// Executor is an action that an outside service runs while the event waits.
type Executor struct {
	// Endpoint is the name of a service, or a URL.
	Endpoint string

	code, options value.Value
	substitute    bool
}

func parseExecutor(f form.Field, endpoint string, substitute bool) *Executor {
	code := f.Get("code")
	e := &Executor{Endpoint: endpoint, code: value.String(code.Value.Text()), options: f.Get("opts").Value}
	if code.Value.Kind() != value.KindObject {
		e.code = value.String(strings.Join(code.Texts(), "\n"))
	}
	// Only code that is JSON has places where a value is sure to stay data.
	const maxDepth = 100
	if parsed, err := value.Parse([]byte(e.code.Text()), maxDepth); substitute && err == nil {
		e.code, e.substitute = parsed, true
	}
	return e
}

var variable = regexp.MustCompile(`\?\??[_a-zA-Z][_0-9a-zA-Z]*`)

// Request returns what is posted to the executor. Bindings go under their
// names both with and without the question mark: Rulio's manual promises one,
// and Rulio sends the other. Past limit bytes of text nothing more is filled
// in, and the request is one that is too large to send.
func (e *Executor) Request(b match.Bindings, limit int) value.Value {
	code := e.code
	if e.substitute {
		code = code.MapStrings(func(s string) value.Value { return withBindings(s, b, &limit) })
	}
	bindings := make([]value.Member, 0, 2*len(b))
	for _, m := range b {
		bindings = append(bindings, m, value.Member{Key: match.Name(m.Key), Value: m.Value})
	}
	return value.Object(
		value.Member{Key: "code", Value: code},
		value.Member{Key: "bindings", Value: value.Object(bindings...)},
		value.Member{Key: "opts", Value: e.options})
}

// withBindings fills the variables of a string, and counts their bytes off left.
func withBindings(s string, b match.Bindings, left *int) value.Value {
	if whole, ok := b.Get(s); ok {
		return whole
	}
	return value.String(variable.ReplaceAllStringFunc(s, func(name string) string {
		v, ok := b.Get(name)
		if !ok || *left < 0 {
			return name
		}
		text := v.Text()
		*left -= len(text)
		return text
	}))
}
