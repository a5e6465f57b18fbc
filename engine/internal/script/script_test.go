package script

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/engine/internal/value"
)

var testFunctions = []string{"AddFact", "echo", "fail", "abort", "wait"}

var errAborted = errors.New("aborted by the host")

type testHost struct {
	globals []value.Member
	calls   []string
	wait    func()
}

func newHost(t testing.TB, globals string) *testHost {
	t.Helper()
	parsed, err := value.Parse([]byte(globals), 100)
	if err != nil {
		t.Fatal(err)
	}
	return &testHost{globals: parsed.Members()}
}

func (h *testHost) AppendGlobals(to []value.Member) []value.Member { return append(to, h.globals...) }
func (*testHost) Location() string                                 { return "kitchen" }
func (*testHost) Now() time.Time                                   { return time.Date(2020, 1, 2, 3, 4, 5, 0, time.UTC) }

func (h *testHost) Call(function string, args []value.Value) (value.Value, error) {
	switch function {
	case "AddFact":
		return value.String("id"), nil
	case "fail":
		return value.Value{}, errors.New("100% broken")
	case "abort":
		return value.Value{}, Fatal{errAborted}
	case "wait":
		h.wait()
		return value.Value{}, nil
	}
	h.calls = append(h.calls, function+value.Array(args...).String())
	return value.Array(args...), nil
}

func compile(t testing.TB, source string) *Program {
	t.Helper()
	p, err := Compile("main", source)
	if err != nil {
		t.Fatalf("%.80s: %v", source, err)
	}
	return p
}

// run returns the result as JSON, or the text of the error.
func run(t testing.TB, r *Runner, host Host, source string, libraries ...*Program) string {
	t.Helper()
	result, err := r.Run(context.Background(), compile(t, source), libraries, host)
	if err != nil {
		return err.Error()
	}
	return result.Value.String()
}

// onBothMachines calls test without libraries, and again with one that forces
// a single-use machine.
func onBothMachines(t *testing.T, test func(t *testing.T, libraries ...*Program)) {
	t.Helper()
	t.Run("warm", func(t *testing.T) { test(t) })
	t.Run("fresh", func(t *testing.T) { test(t, compile(t, "globalThis")) })
}

// patient is limits whose time no test comes near, however busy the machine.
var patient = Limits{Time: time.Minute}

func BenchmarkRun(b *testing.B) {
	for _, c := range []struct{ name, source string }{
		{"compare", `t > l`},
		{"concat", `'hot ' + t`},
		{"var", `var d = t - l; if (d > 1) { Math.round(d) } else { 0 }`},
		{"toFixed", `t.toFixed(1)`},
		{"join", `[location, t].join('/')`},
		{"object", `({room: location, t: t})`},
		{"host", `Env.AddFact('', {hot: t})`},
		{"event", `event.room.name`},
		{"regexp", `/^kit/.test(location)`},
		{"loop1000", `(function () { var n = 0; for (var i = 0; i < 1000; i++) n += i; return n })()`},
		{"fresh", `Array.prototype.last = function () { return this[this.length - 1] }; [t].last()`},
	} {
		b.Run(c.name, func(b *testing.B) {
			r, p := NewRunner(Limits{}, testFunctions), compile(b, c.source)
			host := newHost(b, `{"t": 31.5, "l": 30, "location": "kitchen", "event": {"t": 31.5, "room": {"name": "k"}}}`)
			ctx := b.Context()
			b.ReportAllocs()
			for b.Loop() {
				if _, err := r.Run(ctx, p, nil, host); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkLibrary(b *testing.B) {
	var source strings.Builder
	for i := range 100 {
		fmt.Fprintf(&source, "function f%d(x) { return x + %[1]d }\n", i)
	}
	r, p, libraries := NewRunner(Limits{}, testFunctions), compile(b, `f7(t)`), []*Program{compile(b, source.String())}
	host := newHost(b, `{"t": 31.5}`)
	for b.Loop() {
		if _, err := r.Run(b.Context(), p, libraries, host); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkWarmUp(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		NewRunner(Limits{}, testFunctions).take()
	}
}

func BenchmarkCompile(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		compile(b, `'hot ' + t`)
	}
}
