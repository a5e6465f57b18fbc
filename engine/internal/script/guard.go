package script

import "github.com/dop251/goja"

// A guard returns what to call in place of a built-in.
type guard func(original native) native

// instead is the guard that has no use for the original.
func instead(replacement native) guard { return func(native) native { return replacement } }

// notMethods is the properties of guarded objects that are accessors, which
// throw if they are read from a prototype, or constructors.
var notMethods = setOf(`constructor __proto__ caller arguments size
	source flags global ignoreCase multiline dotAll sticky unicode`)

// guardMethods meters all of an object's methods, and gives each its special
// guard or else the usual one, which may be nil.
//
// Even harmless methods need it. Nearly any can be made to call itself with no
// JavaScript in between, as in `o = {toString: "".trim}; "" + o`. goja does not
// count such calls, and an overflow of the Go stack ends the process.
func (m *machine) guardMethods(object *goja.Object, usual guard, special map[string]guard) {
	for _, name := range object.GetOwnPropertyNames() {
		if g, ok := special[name]; ok {
			m.guardMethod(object, name, g)
		} else if !notMethods[name] {
			m.guardMethod(object, name, usual)
		}
	}
}

func (m *machine) guardMethod(object *goja.Object, name string, g guard) {
	if method, ok := object.Get(name).(*goja.Object); ok && name != "prototype" && asNative(method) != nil {
		hide(object, name, m.wrap(name, method, g))
	}
}

func (m *machine) guardSymbolMethod(object *goja.Object, key *goja.Symbol, g guard) {
	guarded := m.wrap("["+key.String()+"]", object.GetSymbol(key).ToObject(m.vm), g)
	must(object.DefineDataPropertySymbol(key, guarded, goja.FLAG_NOT_SET, goja.FLAG_NOT_SET, goja.FLAG_NOT_SET))
}

func (m *machine) wrap(name string, original *goja.Object, g guard) *goja.Object {
	f := asNative(original)
	if g != nil {
		f = g(f)
	}
	return m.function(name, original.Get("length").ToInteger(), m.metered(f))
}

// metered makes a call of f poll, count toward the stack limit, and pay for
// the long strings that go in and come out.
func (m *machine) metered(f native) native {
	return func(call goja.FunctionCall) goja.Value {
		m.descend()
		defer m.ascend()
		if m.ropes {
			for _, arg := range call.Arguments {
				m.layOut(arg)
			}
		}
		result := f(call)
		if s, ok := result.(goja.String); ok && s.Length() > longString {
			m.allowString(float64(s.Length()))
		}
		return result
	}
}

func (m *machine) descend() {
	if m.depth++; m.depth > m.limits.Stack {
		m.halt(m.tooDeep())
	}
	m.poll()
}

func (m *machine) ascend() { m.depth-- }

// layOut has a long string take the memory that it stands for now, with a
// poll, lest a built-in do so for thousands in one step.
func (m *machine) layOut(v goja.Value) {
	if s, ok := v.(goja.String); ok && s.Length() > longString {
		m.reserve(s.Length())
		s.CharAt(0)
	}
}

func (m *machine) function(name string, length int64, f native) *goja.Object {
	function := m.vm.ToValue(f).ToObject(m.vm)
	must(function.DefineDataProperty("name", m.vm.ToValue(name), goja.FLAG_FALSE, goja.FLAG_FALSE, goja.FLAG_FALSE))
	if length != 0 {
		must(function.DefineDataProperty("length", m.vm.ToValue(length), goja.FLAG_FALSE, goja.FLAG_TRUE, goja.FLAG_FALSE))
	}
	return function
}

// asNative returns the code of a function, or nil for any other value.
func asNative(v goja.Value) native {
	if _, ok := goja.AssertFunction(v); !ok {
		return nil
	}
	f, _ := v.Export().(native)
	return f
}

// with returns a call on the same receiver with other arguments. The slice of
// the first belongs to the caller, and may be an array of the script's.
func with(call goja.FunctionCall, args ...goja.Value) goja.FunctionCall {
	return goja.FunctionCall{This: call.This, Arguments: args}
}

// define adds a property as a literal does, past any setter of a prototype.
func define(object *goja.Object, name string, v goja.Value) {
	must(object.DefineDataProperty(name, v, goja.FLAG_TRUE, goja.FLAG_TRUE, goja.FLAG_TRUE))
}

// hide adds a property that for-in does not list, as a built-in method is.
func hide(object *goja.Object, name string, v goja.Value) {
	must(object.DefineDataProperty(name, v, goja.FLAG_TRUE, goja.FLAG_TRUE, goja.FLAG_FALSE))
}

func isNullish(v goja.Value) bool { return v == nil || goja.IsUndefined(v) || goja.IsNull(v) }

func isObject(v goja.Value) bool {
	_, ok := v.(*goja.Object)
	return ok
}

// asClass returns v if it is an object of a built-in class such as "Array".
func asClass(v goja.Value, class string) (*goja.Object, bool) {
	object, ok := v.(*goja.Object)
	return object, ok && object.ClassName() == class
}
