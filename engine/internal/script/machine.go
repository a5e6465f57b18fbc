package script

import (
	"context"
	"fmt"
	"math"
	"reflect"
	"time"

	"github.com/dop251/goja"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// native is a JavaScript function as Go calls it. It throws by panicking.
type native = func(goja.FunctionCall) goja.Value

// machine is a guarded runtime. One goroutine uses it at a time.
type machine struct {
	vm        *goja.Runtime
	limits    Limits
	functions []string
	frozen    bool

	stock     *goja.Object            // goja's own global object, which no script can reach
	builtins  map[string]goja.Value   // those of its members that have been guarded
	bridges   map[string]*goja.Object // the functions that call the host
	hooks     [hookCount]goja.Value
	originals originals
	entry     goja.Callable // calls task

	global, env, console scope
	room                 [8]value.Member // for the bindings of most runs

	runState
}

// runState is the part of a machine that starts from zero in every run.
type runState struct {
	ctx      context.Context // goja calls back without one
	host     Host
	bindings []value.Member // nil until the host is asked
	task     func()
	meter    meter
	depth    int            // of calls to built-ins, which goja does not count
	joining  []*goja.Object // the arrays that join is inside of
	mayEval  bool           // a program that has been loaded was seen to evaluate code
	ropes    bool           // a long string was made by +, and may not have been laid out yet
	inHost   bool
	cause    error // why the run was halted
	spoiled  bool  // the runtime keeps something of this run
}

func newMachine(limits Limits, functions []string) *machine {
	m := &machine{
		vm:        goja.New(),
		limits:    limits,
		functions: functions,
		builtins:  map[string]goja.Value{},
		bridges:   map[string]*goja.Object{},
	}
	m.stock = m.vm.GlobalObject()
	m.openScopes()
	m.vm.SetGlobalObject(m.global.object)
	m.unmetered(m.guardCore)
	m.vm.SetTimeSource(func() time.Time { return m.host.Now() })
	m.entry, _ = goja.AssertFunction(m.function("", 0, func(goja.FunctionCall) goja.Value {
		m.task()
		return nil
	}))
	return m
}

// unmetered does work of the machine's own, which belongs to no run and is not
// held to the limits of one.
func (m *machine) unmetered(setUp func()) {
	limits := m.limits
	m.limits = Limits{}.withDefaults()
	m.vm.SetMaxCallStackSize(m.limits.Stack)
	m.runState = runState{bindings: []value.Member{}, meter: meter{polls: math.MinInt}}
	setUp()
	m.limits, m.runState = limits, runState{}
	m.vm.SetMaxCallStackSize(limits.Stack)
}

func (m *machine) run(ctx context.Context, p *Program, libraries []*Program, host Host) (result Result, err error) {
	m.ctx, m.host = ctx, host
	defer func() {
		m.meter.heap.leaveLane()
		panicked := recover()
		if panicked == nil && m.cause == nil {
			return
		}
		m.spoiled = true
		if m.inHost {
			panic(panicked)
		}
		if result, err = (Result{}), m.cause; err == nil {
			err = fmt.Errorf("the script engine failed: %v", panicked)
		}
	}()

	for _, library := range libraries {
		code := library.unit
		if library.asLibrary != nil {
			if code, err = library.asLibrary(); err != nil {
				return Result{}, err
			}
		}
		if _, err := m.load(library, code); err != nil {
			return Result{}, m.explain(err, p)
		}
	}
	last, err := m.load(p, p.unit)
	if err == nil {
		result, err = m.conclude(last)
	}
	if err != nil {
		return Result{}, m.explain(err, p)
	}
	return result, nil
}

// load runs one form of p in the global scope.
func (m *machine) load(p *Program, code unit) (goja.Value, error) {
	m.mayEval = m.mayEval || p.evaluates
	if p.coroutines {
		m.builtin("Promise")
	}
	for _, name := range code.vars {
		if !m.global.Has(name) {
			m.global.Set(name, goja.Undefined())
		}
	}
	return m.vm.RunProgram(code.code)
}

func (m *machine) conclude(last goja.Value) (Result, error) {
	if _, ok := last.(*goja.Object); !ok {
		return Result{m.toJSON(last, false), last.ToBoolean()}, nil
	}
	if last.ExportType() == reflect.TypeFor[*goja.Promise]() {
		// Its jobs have all run, and there are no timers that could add one.
		switch promise, _ := last.Export().(*goja.Promise); promise.State() {
		case goja.PromiseStateFulfilled:
			return m.conclude(promise.Result())
		case goja.PromiseStateRejected:
			return Result{}, m.enter(func() { panic(promise.Result()) })
		default:
			return Result{}, m.enter(func() { panic(m.vm.ToValue("the promise is never settled")) })
		}
	}
	var converted value.Value
	err := m.enter(func() { converted = m.toJSON(last, false) })
	return Result{converted, true}, err
}

// enter runs Go code that may call the script's, such as a getter. Unlike
// Runtime.Try it also runs the promise jobs that this leaves, which would
// otherwise wait for the next run.
func (m *machine) enter(task func()) error {
	m.task = task
	_, err := m.entry(nil)
	return err
}

// reset forgets a run, and reports whether the machine is fit for another.
// A runtime holds on to stray values, so one that may hold large ones is not.
func (m *machine) reset() bool {
	const large = 4 << 20
	if m.spoiled || m.inHost || m.meter.heap.charged > large {
		return false
	}
	m.runState = runState{}
	clear(m.room[:])
	m.global.reset()
	m.env.reset()
	m.console.reset()
	return true
}
