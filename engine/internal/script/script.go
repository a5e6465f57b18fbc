// Package script runs users' JavaScript on goja.
package script

import (
	"context"
	"errors"
	"time"

	"github.com/dop251/goja"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// Program is a compiled script.
type Program struct{ code *goja.Program }

// Compile compiles source.
func Compile(name, source string) (*Program, error) {
	code, err := goja.Compile(name, source, false)
	if err != nil {
		return nil, err
	}
	return &Program{code}, nil
}

// Reads reports whether the program may read the global name.
func (p *Program) Reads(name string) bool { return true }

// Pure reports whether the program depends on its globals alone.
func (p *Program) Pure() bool { return false }

// Limits bound one run.
type Limits struct {
	Time   time.Duration
	Memory int64
	Stack  int
	Result int
	Depth  int
}

// Host is the world as one run sees it.
type Host interface {
	Globals() []value.Member
	Call(function string, args []value.Value) (value.Value, error)
	Location() string
	Now() time.Time
}

// Fatal is an error of Host.Call that ends the run.
type Fatal struct{ Err error }

func (f Fatal) Error() string { return f.Err.Error() }
func (f Fatal) Unwrap() error { return f.Err }

// ErrLimit is wrapped by every error that a limit caused.
var ErrLimit = errors.New("limit exceeded")

// Result is the value of a program's last expression.
type Result struct {
	Value  value.Value
	Truthy bool
}

// Runner runs programs.
type Runner struct {
	limits    Limits
	functions []string
}

// NewRunner returns a Runner whose Env has the given functions.
func NewRunner(limits Limits, functions []string) *Runner { return &Runner{limits, functions} }

// Run evaluates the libraries, then p.
func (r *Runner) Run(ctx context.Context, p *Program, libraries []*Program, host Host) (Result, error) {
	vm := goja.New()
	vm.SetMaxCallStackSize(1000)
	vm.SetTimeSource(host.Now)
	defer context.AfterFunc(ctx, func() { vm.Interrupt(ctx.Err()) })()
	defer time.AfterFunc(max(r.limits.Time, time.Second), func() { vm.Interrupt(ErrLimit) }).Stop()
	codec := vm.Get("JSON").ToObject(vm)
	parse, _ := goja.AssertFunction(codec.Get("parse"))
	stringify, _ := goja.AssertFunction(codec.Get("stringify"))
	in := func(v value.Value) goja.Value {
		js, _ := parse(nil, vm.ToValue(v.String()))
		return js
	}
	out := func(js goja.Value) value.Value {
		text, err := stringify(nil, js)
		if err != nil {
			return value.Value{}
		}
		v, _ := value.Parse([]byte(text.String()), 100)
		return v
	}
	bridge := func(name string) func(goja.FunctionCall) goja.Value {
		return func(call goja.FunctionCall) goja.Value {
			var args []value.Value
			for _, arg := range call.Arguments {
				args = append(args, out(arg))
			}
			v, err := host.Call(name, args)
			if fatal, ok := errors.AsType[Fatal](err); ok {
				vm.Interrupt(fatal.Err)
			} else if err != nil {
				panic(vm.NewGoError(err))
			}
			return in(v)
		}
	}
	env, bindings := map[string]any{"Location": host.Location(), "Version": "1.0"}, map[string]any{}
	for _, name := range r.functions {
		env[name] = bridge(name)
	}
	env["bindings"] = bindings
	err := errors.Join(vm.Set("Env", env), vm.Set("console", map[string]any{"log": bridge("console.log")}))
	for _, m := range host.Globals() {
		bindings[m.Key] = in(m.Value)
		err = errors.Join(err, vm.Set(m.Key, bindings[m.Key]))
	}
	if err != nil {
		return Result{}, err
	}
	for _, library := range libraries {
		if _, err := vm.RunProgram(library.code); err != nil {
			return Result{}, err
		}
	}
	js, err := vm.RunProgram(p.code)
	if err != nil {
		return Result{}, err
	}
	return Result{out(js), js.ToBoolean()}, nil
}
