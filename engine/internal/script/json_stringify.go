package script

import (
	"slices"
	"strings"

	"github.com/dop251/goja"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// newJSON returns a JSON object that keeps all the digits of an integer. goja's
// does not, and neither polls nor bounds its recursion.
func (m *machine) newJSON() *goja.Object {
	object := m.vm.NewObject()
	hide(object, "parse", m.function("parse", 2, m.metered(m.parseJSON)))
	hide(object, "stringify", m.function("stringify", 3, m.metered(m.stringify)))
	must(object.DefineDataPropertySymbol(goja.SymToStringTag, m.vm.ToValue("JSON"), goja.FLAG_FALSE, goja.FLAG_TRUE, goja.FLAG_FALSE))
	return object
}

// stringifier writes text directly. By way of a value.Value, members would
// come out sorted instead of in the order that scripts expect.
type stringifier struct {
	m        *machine
	replacer native
	keys     []string // the only members to write, unless nil
	indent   string
	open     []*goja.Object
	text     []byte
}

func (m *machine) stringify(call goja.FunctionCall) goja.Value {
	s := stringifier{m: m, replacer: asNative(call.Argument(1)), indent: m.indentation(call.Argument(2))}
	if list, ok := asClass(call.Argument(1), "Array"); ok {
		s.keys = []string{}
		for _, item := range m.items(list) {
			key := m.unboxed(item)
			if (goja.IsString(key) || goja.IsNumber(key)) && !slices.Contains(s.keys, key.String()) {
				s.keys = append(s.keys, key.String())
			}
		}
	}
	var root *goja.Object
	if s.replacer != nil {
		root = m.vm.NewObject()
		define(root, "", call.Argument(0))
	}
	v := s.form(root, call.Argument(0), "", -1)
	if v == nil {
		return goja.Undefined()
	}
	s.write(v)
	return m.vm.ToValue(string(s.text))
}

func (m *machine) indentation(space goja.Value) string {
	const widest = 10
	space = m.unboxed(space)
	if s, ok := space.(goja.String); ok {
		return s.Substring(0, min(s.Length(), widest)).String()
	}
	if goja.IsNumber(space) {
		return strings.Repeat(" ", int(min(max(space.ToInteger(), 0), widest)))
	}
	return ""
}

// form is jsonForm with the replacer's say.
func (s *stringifier) form(holder *goja.Object, v goja.Value, key string, index int64) goja.Value {
	v = s.m.customJSON(v, key, index)
	if s.replacer != nil {
		v = s.replacer(goja.FunctionCall{This: holder, Arguments: []goja.Value{s.m.keyOf(key, index), defined(v)}})
	}
	return s.m.unboxed(v)
}

func (s *stringifier) write(v goja.Value) {
	switch v := v.(type) {
	case *goja.Object:
		s.container(v)
	case goja.String:
		s.text = value.AppendString(s.text, v.String())
	default:
		if v == nil || goja.IsNaN(v) || goja.IsInfinity(v) {
			v = goja.Null()
		}
		s.text = append(s.text, v.String()...)
	}
	if length := float64(len(s.text)); length > s.m.maxString() {
		s.m.allowString(length)
	}
}

func (s *stringifier) container(object *goja.Object) {
	if slices.Contains(s.open, object) {
		s.m.throw("TypeError", "Converting circular structure to JSON")
	}
	s.m.descend()
	defer s.m.ascend()
	s.open = append(s.open, object)
	brackets, writeContents := "{}", s.members
	if object.ClassName() == "Array" {
		brackets, writeContents = "[]", s.items
	}
	s.text = append(s.text, brackets[0])
	start := len(s.text)
	writeContents(object)
	s.open = s.open[:len(s.open)-1]
	if len(s.text) > start {
		s.text = s.text[:len(s.text)-len(",")]
		s.newLine()
	}
	s.text = append(s.text, brackets[1])
}

func (s *stringifier) items(list *goja.Object) {
	for i, item := range s.m.items(list) {
		s.newLine()
		s.write(s.form(list, item, "", i))
		s.text = append(s.text, ',')
	}
}

func (s *stringifier) members(object *goja.Object) {
	keys := s.keys
	if keys == nil {
		keys = object.Keys()
	}
	for _, key := range keys {
		s.m.poll()
		member := s.form(object, object.Get(key), key, -1)
		if member == nil {
			continue
		}
		s.newLine()
		s.text = append(value.AppendString(s.text, key), ':')
		if s.indent != "" {
			s.text = append(s.text, ' ')
		}
		s.write(member)
		s.text = append(s.text, ',')
	}
}

func (s *stringifier) newLine() {
	if s.indent != "" {
		s.text = append(s.text, '\n')
		for range s.open {
			s.text = append(s.text, s.indent...)
		}
	}
}
