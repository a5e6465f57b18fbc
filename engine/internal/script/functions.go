package script

import (
	"errors"
	"slices"
	"strings"

	"github.com/dop251/goja"
)

func (m *machine) guardFunctions() {
	m.guardMethods(m.prototype("Function"), nil, map[string]guard{"apply": m.applying, "bind": m.binding})
	m.replaceConstructor("Function", m.vm.ToValue(m.newFunction).ToObject(m.vm))
}

func (m *machine) applying(apply native) native {
	return func(call goja.FunctionCall) goja.Value {
		if list, ok := call.Argument(1).(*goja.Object); ok {
			m.length(list)
		}
		return apply(call)
	}
}

// binding meters a built-in that is bound to an object. Constructors are not
// metered otherwise, and `o.toString = String.bind(null, o)` calls itself.
func (m *machine) binding(bind native) native {
	return func(call goja.FunctionCall) goja.Value {
		if len(call.Arguments) > 1 && slices.ContainsFunc(call.Arguments[1:], isObject) && m.isNative(call.This) {
			call.This = m.function("", 0, m.metered(asNative(call.This)))
		}
		return bind(call)
	}
}

func (m *machine) isNative(v goja.Value) bool {
	return asNative(v) != nil &&
		strings.HasSuffix(m.originals.functionText(goja.FunctionCall{This: v}).String(), "{ [native code] }")
}

// guardNames keeps the name of a native function a plain string. goja reads it
// whenever it makes an error, so a getter that throws would recurse without end.
func (m *machine) guardNames() {
	m.pinName(m.prototype("Function"))
	pinning := func(original native) native {
		return func(call goja.FunctionCall) goja.Value {
			m.pinName(call.This)
			m.pinName(call.Argument(0))
			return original(call)
		}
	}
	for _, name := range []string{"defineProperty", "defineProperties", "setPrototypeOf"} {
		m.guardMethod(m.stockObject("Object"), name, pinning)
	}
	prototype := m.prototype("Object")
	m.guardMethod(prototype, "__defineGetter__", pinning)
	setParent := m.invoke(prototype, "__lookupSetter__", m.vm.ToValue("__proto__")).ToObject(m.vm)
	must(prototype.DefineAccessorProperty("__proto__", nil, m.wrap("__proto__", setParent, pinning), goja.FLAG_TRUE, goja.FLAG_FALSE))
}

func (m *machine) pinName(v goja.Value) {
	if function, ok := v.(*goja.Object); ok && m.isNative(function) {
		// This fails only for a function that can no longer be changed at all.
		_ = function.DefineDataProperty("name", function.Get("name"), goja.FLAG_FALSE, goja.FLAG_FALSE, goja.FLAG_FALSE)
	}
}

var coroutineSamples = goja.MustCompile("", `[function* () {}, async function () {}]`, true)

// guardCoroutines removes the constructors that compile generators and async
// functions without the compiler's hooks, and meters the steps of a generator,
// since yield* recurses on the Go stack alone.
func (m *machine) guardCoroutines() {
	for _, prototype := range m.prototypesOf(coroutineSamples) {
		must(prototype.Delete("constructor"))
		if generator, ok := prototype.Get("prototype").(*goja.Object); ok {
			m.guardMethods(generator, nil, nil)
		}
	}
}

// eval stands in for goja's, whose code would lack the compiler's hooks. Only
// that one can see its caller's local variables, so this is always what the
// standard calls an indirect eval.
func (m *machine) eval(call goja.FunctionCall) goja.Value {
	source, ok := call.Argument(0).(goja.String)
	if !ok {
		return call.Argument(0)
	}
	// Reads has promised that such a program evaluates nothing.
	if !m.mayEval {
		m.throw("EvalError", "code can be evaluated only by naming eval or Function")
	}
	m.reserve(source.Length() * itemBytes)
	p, err := Compile("eval", source.String())
	if errors.Is(err, ErrLimit) {
		m.halt(err)
	} else if err != nil {
		m.throw("SyntaxError", strings.TrimPrefix(err.Error(), "SyntaxError: "))
	}
	result, err := m.load(p, p.unit)
	must(err)
	return result
}

func (m *machine) newFunction(call goja.ConstructorCall) *goja.Object {
	m.descend()
	defer m.ascend()
	source := textBuilder{m: m}
	last := len(call.Arguments) - 1
	source.add(m.vm.ToValue("(function anonymous("))
	for i, parameter := range call.Arguments[:max(last, 0)] {
		if i > 0 {
			source.add(m.vm.ToValue(","))
		}
		source.add(parameter)
	}
	source.add(m.vm.ToValue(") {"))
	if last >= 0 {
		source.add(call.Arguments[last])
	}
	source.add(m.vm.ToValue("\n})"))
	return m.eval(goja.FunctionCall{Arguments: []goja.Value{source.String()}}).ToObject(m.vm)
}
