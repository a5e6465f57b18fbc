package script

import (
	"strings"

	"github.com/dop251/goja"
)

// htmlMethods wrap a string in a tag. Removing them is cheaper than guarding them.
var htmlMethods = strings.Fields("anchor big blink bold fixed fontcolor fontsize italics link small strike sub sup")

// maxComparisons bounds a search for one string in another, which at worst
// compares all of the one at each place in the other.
const maxComparisons = 1 << 32

// guardStrings works out the size of a result before it is made. Each guard
// converts the arguments itself and passes on the outcome, since a toString or
// valueOf might answer differently the second time.
func (m *machine) guardStrings() {
	prototype := m.prototype("String")
	for _, name := range htmlMethods {
		must(prototype.Delete(name))
	}
	m.guardMethods(prototype, nil, map[string]guard{
		"repeat": m.repeating, "padStart": m.padding, "padEnd": m.padding,
		"indexOf": m.finding, "lastIndexOf": m.finding, "includes": m.finding,
		"match": m.compiling, "matchAll": m.compiling, "search": m.compiling,
		"split":      func(split native) native { return m.finding(m.cutting(split)) },
		"replace":    func(replace native) native { return m.finding(m.replacingText(replace)) },
		"replaceAll": func(replace native) native { return m.finding(m.cutting(m.replacingText(replace))) },
		"concat": instead(func(call goja.FunctionCall) goja.Value {
			return m.concatenate(append([]goja.Value{m.receiver(call)}, call.Arguments...))
		}),
	})
	m.guardSymbolMethod(prototype, goja.SymIterator, nil)
	m.guardMethod(m.stockObject("String"), "raw", instead(m.raw))
}

// text converts v to a string as a template does.
func (m *machine) text(v goja.Value) goja.String {
	if s, ok := v.(goja.String); ok {
		return s
	}
	// ToString may stop at a primitive that is no string.
	v = v.ToString()
	if s, ok := v.(goja.String); ok {
		return s
	}
	if _, ok := v.(*goja.Symbol); ok {
		m.throw("TypeError", "Cannot convert a Symbol value to a string")
	}
	return m.text(m.vm.ToValue(v.String()))
}

func (m *machine) receiver(call goja.FunctionCall) goja.String {
	if isNullish(call.This) {
		m.throw("TypeError", "a method of strings was called on null or undefined")
	}
	return m.text(call.This)
}

// textBuilder builds a string that is within the limit.
type textBuilder struct {
	goja.StringBuilder
	m      *machine
	length int
}

func (b *textBuilder) add(v goja.Value) {
	s := b.m.text(v)
	if b.length += s.Length(); s.Length() > longString || float64(b.length) > b.m.maxString() {
		b.m.allowString(float64(b.length))
	}
	b.WriteString(s)
}

func (m *machine) concatenate(parts []goja.Value) goja.Value {
	text := textBuilder{m: m}
	for _, part := range parts {
		text.add(part)
	}
	return text.String()
}

func (m *machine) raw(call goja.FunctionCall) goja.Value {
	text := textBuilder{m: m}
	for i, part := range m.items(defined(call.Argument(0).ToObject(m.vm).Get("raw")).ToObject(m.vm)) {
		if 0 < i && i < int64(len(call.Arguments)) {
			text.add(call.Arguments[i])
		}
		text.add(defined(part))
	}
	return text.String()
}

func (m *machine) repeating(repeat native) native {
	return func(call goja.FunctionCall) goja.Value {
		s, count := m.receiver(call), call.Argument(0).ToNumber()
		m.allowString(float64(s.Length()) * float64(count.ToInteger()))
		return repeat(goja.FunctionCall{This: s, Arguments: []goja.Value{count}})
	}
}

func (m *machine) padding(pad native) native {
	return func(call goja.FunctionCall) goja.Value {
		length := call.Argument(0).ToNumber()
		m.allowString(float64(length.ToInteger()))
		return pad(with(call, length, call.Argument(1)))
	}
}

// finding hands on a string as the receiver, and as the first argument either
// a regular expression, undefined, or a string that is feasible to search for.
func (m *machine) finding(find native) native {
	return func(call goja.FunctionCall) goja.Value {
		s, wanted := m.receiver(call), call.Argument(0)
		call.This = s
		if _, ok := asClass(wanted, "RegExp"); ok || goja.IsUndefined(wanted) {
			return find(call)
		}
		part := m.text(wanted)
		if float64(s.Length()-part.Length())*float64(part.Length()) > maxComparisons {
			m.exceed("a search for %d characters among %d would pass the time limit of %v", part.Length(), s.Length(), m.limits.Time)
		}
		if !goja.IsString(wanted) {
			call.Arguments = append([]goja.Value{part}, call.Arguments[1:]...)
		}
		return find(call)
	}
}

// cutting guards a method that lists every place where its argument is found.
func (m *machine) cutting(cut native) native {
	return func(call goja.FunctionCall) goja.Value {
		if separator, ok := call.Argument(0).(goja.String); ok && m.text(call.This).Length() > longString {
			m.allowItems(float64(strings.Count(call.This.String(), separator.String())))
		}
		return cut(call)
	}
}

func (m *machine) replacingText(replace native) native {
	return func(call goja.FunctionCall) goja.Value {
		if _, ok := asClass(call.Argument(0), "RegExp"); ok {
			return replace(call) // which calls the guarded Symbol.replace
		}
		return m.replace(m.text(call.This), call.Argument(1), func(replacement goja.Value) goja.Value {
			return replace(with(call, call.Argument(0), replacement))
		})
	}
}

// replace calls perform with a replacement that cannot make s too long.
func (m *machine) replace(s goja.String, replacement goja.Value, perform func(goja.Value) goja.Value) goja.Value {
	total := 0.0
	count := func(added float64) {
		if total += added; total > m.maxString() {
			m.allowString(total)
		}
		m.poll()
	}
	if callback := asNative(replacement); callback != nil {
		return perform(m.vm.ToValue(func(match goja.FunctionCall) goja.Value {
			text := m.text(callback(match))
			count(float64(text.Length()))
			return text
		}))
	}

	// At worst there is a match at every place, and each $ stands for all of s.
	// Where that would be too much, a rehearsal counts the real matches.
	template := m.text(replacement)
	spelled := template.String()
	length, fixed, references := float64(s.Length()), float64(template.Length()), float64(strings.Count(spelled, "$"))
	if (length+1)*(fixed+references*length) > m.maxString() {
		contexts := float64(strings.Count(spelled, "$`") + strings.Count(spelled, "$'"))
		perform(m.vm.ToValue(func(match goja.FunctionCall) goja.Value {
			count(fixed + contexts*length + references*float64(longestCapture(match.Arguments)))
			return comma
		}))
	}
	return perform(template)
}

// longestCapture reads the arguments of a replacer, in which the position of
// the match follows the captures.
func longestCapture(args []goja.Value) (longest int) {
	for _, arg := range args {
		if goja.IsNumber(arg) {
			break
		}
		if capture, ok := arg.(goja.String); ok {
			longest = max(longest, capture.Length())
		}
	}
	return longest
}
