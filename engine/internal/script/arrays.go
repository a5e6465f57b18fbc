package script

import (
	"iter"
	"slices"
	"strconv"

	"github.com/dop251/goja"
)

// shortArray is the length up to which a built-in may scan without polling.
const shortArray = 8

// guardArrays bounds the length that a method may scan. The methods whose work
// that does not bound, because they descend into items, are written anew.
func (m *machine) guardArrays() {
	prototype := m.prototype("Array")
	special := map[string]guard{
		"at": nil, "push": nil, "pop": nil, "keys": nil, "values": nil, "entries": nil, "toString": nil,
		"indexOf": m.searching, "lastIndexOf": m.searching, "includes": m.searching,
		"sort": m.sorting, "toSorted": m.sorting,
		"join": instead(m.join), "concat": instead(m.concat), "flat": instead(m.flat),
		"toLocaleString": instead(func(call goja.FunctionCall) goja.Value { return m.join(with(call)) }),
		"flatMap":        instead(m.flatMap(m.visiting(asNative(prototype.Get("map"))))),
	}
	for _, name := range []string{
		"every", "some", "forEach", "map", "filter", "reduce", "reduceRight",
		"find", "findIndex", "findLast", "findLastIndex",
	} {
		special[name] = m.visiting
	}
	m.guardMethods(prototype, m.scanning, special)
	m.guardMethods(m.stockObject("Array"), nil, map[string]guard{"from": m.collecting})
}

// length returns the length of an array or of an object like one, and halts
// the run if that is too long.
func (m *machine) length(list *goja.Object) int64 {
	length := defined(list.Get("length"))
	if list.ClassName() != "Array" {
		// The built-in will read it again, and must get the same answer.
		getter := m.originals.lookupGetter(goja.FunctionCall{This: list, Arguments: []goja.Value{m.vm.ToValue("length")}})
		if isObject(getter) || isObject(length) {
			m.throw("TypeError", "the length of an array-like object must be a plain number")
		}
	}
	n := max(length.ToInteger(), 0)
	m.allowItems(float64(n))
	return n
}

// items yields each index and item, nil for a hole, and polls in between.
func (m *machine) items(list *goja.Object) iter.Seq2[int64, goja.Value] {
	return func(yield func(int64, goja.Value) bool) {
		for i := range m.length(list) {
			m.poll()
			if !yield(i, list.GetIdx(i)) {
				return
			}
		}
	}
}

func (m *machine) scanning(original native) native {
	return func(call goja.FunctionCall) goja.Value {
		m.length(call.This.ToObject(m.vm))
		return original(call)
	}
}

// visiting meters the callback, which may be a constructor and never poll.
func (m *machine) visiting(original native) native {
	return func(call goja.FunctionCall) goja.Value {
		if m.length(call.This.ToObject(m.vm)) > shortArray {
			call = m.meterCallback(call, 0)
		}
		return original(call)
	}
}

func (m *machine) meterCallback(call goja.FunctionCall, position int) goja.FunctionCall {
	if callback := asNative(call.Argument(position)); callback != nil {
		call.Arguments = slices.Clone(call.Arguments)
		call.Arguments[position] = m.vm.ToValue(m.metered(callback))
	}
	return call
}

func (m *machine) collecting(from native) native {
	return func(call goja.FunctionCall) goja.Value {
		source := m.checkKeys(call.Argument(0)).ToObject(m.vm)
		if source.ClassName() == "Array" || isNullish(source.GetSymbol(goja.SymIterator)) {
			m.length(source)
		}
		return from(m.meterCallback(call, 1))
	}
}

// searching rehearses, with polls, a search that may compare long strings.
func (m *machine) searching(original native) native {
	return func(call goja.FunctionCall) goja.Value {
		list := call.This.ToObject(m.vm)
		wanted, ok := call.Argument(0).(goja.String)
		if m.length(list) > shortArray && ok && (m.ropes || wanted.Length() > longString) {
			for _, item := range m.items(list) {
				m.layOut(item)
				wanted.StrictEquals(defined(item))
			}
		}
		return original(call)
	}
}

func (m *machine) sorting(sort native) native {
	visit := m.visiting(sort)
	byText := func(call goja.FunctionCall) goja.Value {
		return m.vm.ToValue(m.text(call.Argument(0)).CompareTo(m.text(call.Argument(1))))
	}
	return func(call goja.FunctionCall) goja.Value {
		if goja.IsUndefined(call.Argument(0)) && m.length(call.This.ToObject(m.vm)) > shortArray {
			call = with(call, m.vm.ToValue(byText))
		}
		return visit(call)
	}
}

func (m *machine) join(call goja.FunctionCall) goja.Value {
	list, text := call.This.ToObject(m.vm), textBuilder{m: m}
	if slices.Contains(m.joining, list) { // as in every browser, a cycle is left blank
		return text.String()
	}
	m.joining = append(m.joining, list)
	defer func() { m.joining = m.joining[:len(m.joining)-1] }()

	var separator goja.Value = comma
	if given := call.Argument(0); !goja.IsUndefined(given) {
		separator = m.text(given)
	}
	for i, item := range m.items(list) {
		if i > 0 {
			text.add(separator)
		}
		if !isNullish(item) {
			text.add(item)
		}
	}
	return text.String()
}

var comma = goja.StringFromUTF16([]uint16{','})

func (m *machine) concat(call goja.FunctionCall) goja.Value {
	var items []any
	var holes []int
	for _, part := range append([]goja.Value{call.This.ToObject(m.vm)}, call.Arguments...) {
		list, ok := asClass(part, "Array")
		if !ok {
			items = append(items, part)
			continue
		}
		m.allowItems(float64(len(items)) + float64(m.length(list)))
		for _, item := range m.items(list) {
			if item == nil {
				holes = append(holes, len(items))
			}
			items = append(items, item)
		}
	}
	result := m.vm.NewArray(items...)
	for _, hole := range holes {
		must(result.Delete(strconv.Itoa(hole)))
	}
	return result
}

func (m *machine) flat(call goja.FunctionCall) goja.Value {
	depth := int64(1)
	if given := call.Argument(0); !goja.IsUndefined(given) {
		depth = given.ToInteger()
	}
	return m.vm.NewArray(m.appendFlat(nil, call.This.ToObject(m.vm), depth)...)
}

func (m *machine) flatMap(mapItems native) native {
	return func(call goja.FunctionCall) goja.Value { return m.flat(goja.FunctionCall{This: mapItems(call)}) }
}

func (m *machine) appendFlat(items []any, list *goja.Object, depth int64) []any {
	m.descend()
	defer m.ascend()
	for _, item := range m.items(list) {
		if inner, ok := asClass(item, "Array"); ok && depth > 0 {
			items = m.appendFlat(items, inner, depth-1)
		} else if item != nil {
			items = append(items, item)
		}
	}
	return items
}
