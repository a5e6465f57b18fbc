package script

import "github.com/dop251/goja"

// unnamedSamples has a value of each kind whose prototype no global leads to.
var unnamedSamples = goja.MustCompile("", `[
	[].values(), ""[Symbol.iterator](), "".matchAll(""), new Map().keys(), new Set().keys(),
	function* () {}, async function () {},
]`, true)

// overridden is the properties that scripts commonly set on an object that
// inherits them. Those of plain objects and arrays, which serve as tables with
// any key, all count.
var overridden = setOf("constructor toString valueOf toJSON name message call apply bind")

// newWarmMachine returns a machine that is fit for more than one run: nothing
// that a script can reach, and that outlives its run, can be changed.
func newWarmMachine(limits Limits, functions []string) *machine {
	m := newMachine(limits, functions)
	m.unmetered(func() {
		f := freezer{
			m:        m,
			describe: asNative(m.stockObject("Object").Get("getOwnPropertyDescriptor")),
			reached:  map[*goja.Object]bool{},
		}
		for name := range builtinNames {
			f.reach(m.builtin(name))
		}
		for _, prototype := range m.prototypesOf(unnamedSamples) {
			f.reach(prototype)
		}
		for name := range builtinNames {
			if prototype, ok := m.builtin(name).ToObject(m.vm).Get("prototype").(*goja.Object); ok {
				f.allowOverriding(prototype, name == "Object" || name == "Array")
			}
		}
		for object := range f.reached {
			m.freeze(object)
		}
	})
	m.frozen = true
	return m
}

func (m *machine) freeze(object *goja.Object) {
	m.originals.freeze(goja.FunctionCall{Arguments: []goja.Value{object}})
}

// freezer gathers the objects to freeze.
type freezer struct {
	m        *machine
	describe native
	reached  map[*goja.Object]bool
}

func (f freezer) reach(v goja.Value) {
	object, ok := v.(*goja.Object)
	if !ok || object == nil || f.reached[object] {
		return
	}
	f.reached[object] = true
	f.reach(object.Prototype())
	for _, name := range object.GetOwnPropertyNames() {
		if name != "name" && name != "length" { // most properties, and never objects
			f.reachProperty(object, f.m.vm.ToValue(name))
		}
	}
	symbols := f.m.originals.symbols(goja.FunctionCall{Arguments: []goja.Value{object}})
	for _, symbol := range f.m.items(symbols.ToObject(f.m.vm)) {
		f.reachProperty(object, symbol)
	}
}

func (f freezer) reachProperty(object *goja.Object, key goja.Value) {
	property := f.property(object, key)
	f.reach(property.Get("value"))
	f.reach(property.Get("get"))
	f.reach(property.Get("set"))
}

func (f freezer) property(object *goja.Object, key goja.Value) *goja.Object {
	return f.describe(goja.FunctionCall{Arguments: []goja.Value{object, key}}).ToObject(f.m.vm)
}

// allowOverriding turns properties of a prototype into accessors. A frozen
// property is also read-only on every object that inherits it, so that
// `counts[word] = 1` would do nothing for the word "valueOf".
func (f freezer) allowOverriding(prototype *goja.Object, all bool) {
	vm := f.m.vm
	for _, name := range prototype.GetOwnPropertyNames() {
		if name == "length" || !all && !overridden[name] ||
			!defined(f.property(prototype, vm.ToValue(name)).Get("writable")).ToBoolean() {
			continue
		}
		inherited := prototype.Get(name)
		get := vm.ToValue(func(goja.FunctionCall) goja.Value { return inherited })
		set := vm.ToValue(func(call goja.FunctionCall) goja.Value {
			if heir, ok := call.This.(*goja.Object); ok {
				// A frozen heir ignores the assignment, as in sloppy code it should.
				_ = heir.DefineDataProperty(name, call.Argument(0), goja.FLAG_TRUE, goja.FLAG_TRUE, goja.FLAG_TRUE)
			}
			return goja.Undefined()
		})
		must(prototype.DefineAccessorProperty(name, get, set, goja.FLAG_FALSE, goja.FLAG_FALSE))
		f.reach(get)
		f.reach(set)
	}
}
