package engine

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http/cookiejar"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/query"
	"github.com/troupe-run/troupe/engine/internal/script"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Eval runs a script in the location and returns its value. The argument is a
// JSON object with "code" and, optionally, "libraries" and "encoding".
func (tx *Tx) Eval(source json.RawMessage) (json.RawMessage, error) {
	v, err := tx.engine.parse("script", source)
	if err != nil {
		return nil, err
	}
	field := form.New("", v)
	code := query.ParseCode(field.Get("code"), field)
	if field.Err() != nil {
		return nil, field.Err()
	}
	var result script.Result
	err = tx.atomically(func() error {
		result, err = tx.direct().Run(code, nil)
		return err
	})
	return result.Value.Append(nil), err
}

// Run implements query.World.
func (f *firing) Run(code *query.Code, given match.Bindings) (script.Result, error) {
	return (&host{firing: f, bindings: given}).run(code)
}

// host is the script.Host of one run.
type host struct {
	*firing
	bindings match.Bindings
	out      *value.Value   // the last that went to Env.out
	cookies  *cookiejar.Jar // of Env.http; made on first use
}

func (h *host) run(code *query.Code) (script.Result, error) {
	if err := h.tx.inTime(); err != nil {
		return script.Result{}, err
	}
	libraries, err := h.tx.libraries(code.Libraries)
	if err != nil {
		return script.Result{}, err
	}
	result, err := h.tx.engine.scripts.Run(h.tx.ctx, code.Program, libraries, h)
	if errors.Is(err, script.ErrLimit) {
		err = form.TooLarge("%w", err)
	}
	return result, err
}

func (h *host) Location() string { return h.tx.location.name }

func (h *host) Now() time.Time { return h.tx.engine.options.Now() }

func (h *host) AppendGlobals(globals []value.Member) []value.Member {
	for _, m := range h.bindings {
		globals = append(globals, value.Member{Key: match.Name(m.Key), Value: m.Value})
	}
	return globals
}

func (h *host) Call(function string, args []value.Value) (value.Value, error) {
	if err := h.tx.inTime(); err != nil {
		return value.Value{}, script.Fatal{Err: err}
	}
	if function == "console.log" {
		texts := make([]string, len(args))
		for i, arg := range args {
			texts[i] = arg.Text()
		}
		h.log(strings.Join(texts, " "))
		return value.Value{}, nil
	}
	result, err := h.tx.engine.env[function](h, arguments{"Env." + function, args})
	if errors.Is(err, ErrTooLarge) {
		return result, script.Fatal{Err: err}
	}
	return result, err
}

// arguments are those of one call to Env.
type arguments struct {
	function string
	values   []value.Value
}

// at returns an argument, which is null if it was left out.
func (a arguments) at(i int) form.Field {
	var v value.Value
	if i < len(a.values) {
		v = a.values[i]
	}
	f := form.New(fmt.Sprintf("%s argument %d", a.function, i+1), v)
	f.Present = v.Kind() != value.KindNull
	return f
}

// text returns an argument as text, or "" if it was left out.
func (a arguments) text(i int) string {
	if i >= len(a.values) || a.values[i].Kind() == value.KindNull {
		return ""
	}
	return a.values[i].Text()
}

func (a arguments) object(i int) (value.Value, error) {
	f := a.at(i)
	f.Required().Is(value.KindObject)
	return f.Value, f.Err()
}
