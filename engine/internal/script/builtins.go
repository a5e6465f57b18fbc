package script

import (
	"strings"

	"github.com/dop251/goja"
)

// builtinNames is the globals of goja that scripts get. Listing what is given,
// not what is withheld, keeps out whatever a later goja adds unguarded.
var builtinNames = setOf(`Object Function Array String Number Boolean BigInt Symbol RegExp Date Math JSON Map Set Promise
	Error AggregateError EvalError RangeError ReferenceError SyntaxError TypeError URIError
	eval isNaN isFinite parseInt parseFloat escape unescape
	decodeURI decodeURIComponent encodeURI encodeURIComponent`)

func isBuiltin(name string) bool { return builtinNames[name] }

func setOf(words string) map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(words) {
		set[word] = true
	}
	return set
}

// originals is the built-ins that the guards use, taken before a script can
// replace them.
type originals struct {
	freeze, symbols, lookupGetter, functionText native
}

// guardCore guards the built-ins that syntax alone leads to, such as the
// methods of a string. The others wait for builtin, since this is most of the
// cost of a single-use machine.
func (m *machine) guardCore() {
	m.originals = originals{
		freeze:       asNative(m.stockObject("Object").Get("freeze")),
		symbols:      asNative(m.stockObject("Object").Get("getOwnPropertySymbols")),
		lookupGetter: asNative(m.prototype("Object").Get("__lookupGetter__")),
		functionText: asNative(m.prototype("Function").Get("toString")),
	}
	m.guardIterators()
	m.guardMethods(m.stockObject("Object"), m.listingKeys, nil)
	m.guardMethods(m.prototype("Object"), nil, nil)
	m.guardMethods(m.prototype("Error"), nil, nil)
	m.guardFunctions()
	m.guardNames()
	m.guardArrays()
	m.guardStrings()
	m.guardRegExps()
	m.guardBigInt()
	// The registry of symbols would grow from run to run.
	m.guardMethod(m.stockObject("Symbol"), "for", func(register native) native {
		return func(call goja.FunctionCall) goja.Value {
			m.spoiled = true
			return register(call)
		}
	})
}

// builtin returns a global of the language, guarded, or nil if there is none.
func (m *machine) builtin(name string) goja.Value {
	if known, ok := m.builtins[name]; ok || !isBuiltin(name) {
		return known
	}
	object := m.stockObject(name)
	switch name {
	case "eval":
		object = m.function(name, 1, m.metered(m.eval))
	case "JSON":
		object = m.newJSON()
	case "Math":
		m.guardMethods(object, nil, nil)
	case "Promise":
		m.guardCoroutines()
		fallthrough
	case "Date", "Map", "Set":
		m.guardMethods(object, nil, nil)
		m.guardMethods(m.prototype(name), nil, nil)
	default:
		if _, ok := goja.AssertConstructor(object); !ok {
			object = m.wrap(name, object, nil)
		}
	}
	m.builtins[name] = object
	return object
}

func (m *machine) listingKeys(original native) native {
	return func(call goja.FunctionCall) goja.Value {
		for _, arg := range call.Arguments {
			m.checkKeys(arg)
		}
		return original(call)
	}
}

var iteratorSamples = goja.MustCompile("", `[[].values(), ""[Symbol.iterator](), "".matchAll("")]`, true)

// guardIterators puts a poll in every step of a spread, or of a built-in that
// drains an iterator, and removes the helpers that would loop without one.
func (m *machine) guardIterators() {
	for _, prototype := range m.prototypesOf(iteratorSamples) {
		m.guardMethod(prototype, "next", nil)
	}
	shared := m.prototype("Iterator")
	for _, name := range shared.GetOwnPropertyNames() {
		must(shared.Delete(name))
	}
}

// prototypesOf returns the prototypes of the items that a program evaluates
// to, which is the only way to those that have no name.
func (m *machine) prototypesOf(samples *goja.Program) (prototypes []*goja.Object) {
	list, err := m.vm.RunProgram(samples)
	must(err)
	for _, sample := range m.items(list.ToObject(m.vm)) {
		prototypes = append(prototypes, sample.ToObject(m.vm).Prototype())
	}
	return prototypes
}

// replaceConstructor makes guarded the constructor of a class, leaving no way
// to the one it replaces.
func (m *machine) replaceConstructor(name string, guarded *goja.Object) {
	prototype := m.prototype(name)
	must(guarded.DefineDataProperty("name", m.vm.ToValue(name), goja.FLAG_FALSE, goja.FLAG_NOT_SET, goja.FLAG_FALSE))
	must(guarded.DefineDataProperty("prototype", prototype, goja.FLAG_FALSE, goja.FLAG_FALSE, goja.FLAG_FALSE))
	hide(prototype, "constructor", guarded)
	m.builtins[name] = guarded
}

func (m *machine) stockObject(name string) *goja.Object { return m.stock.Get(name).ToObject(m.vm) }

func (m *machine) prototype(class string) *goja.Object {
	return m.stockObject(class).Get("prototype").ToObject(m.vm)
}
