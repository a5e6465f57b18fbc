package script

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/dlclark/regexp2/v2"
	"github.com/dop251/goja"
)

const (
	// maxMatchTime bounds one match. It cannot follow Limits.Time, because it
	// is fixed when a pattern is compiled.
	maxMatchTime = 250 * time.Millisecond
	// maxPattern bounds the work of compiling a pattern.
	maxPattern = 16 << 10
)

var errLongPattern = limitError("a regular expression is longer than %d characters", maxPattern)

// goja does not expose its regular expressions, so the default of the whole
// process is the only way to a time-out, and this the only moment at which
// setting it is no race.
func init() {
	regexp2.DefaultMatchTimeout = maxMatchTime
}

// guardRegExps replaces exec, which also makes goja take every other method
// through exec, one match at a time, instead of finding all in one step.
func (m *machine) guardRegExps() {
	prototype := m.prototype("RegExp")
	m.guardMethods(prototype, nil, map[string]guard{"exec": m.matching, "test": m.matching, "compile": m.compiling})
	for _, key := range []*goja.Symbol{goja.SymMatch, goja.SymMatchAll, goja.SymSearch} {
		m.guardSymbolMethod(prototype, key, nil)
	}
	m.guardSymbolMethod(prototype, goja.SymReplace, m.replacingMatches)
	m.guardSymbolMethod(prototype, goja.SymSplit, instead(m.splitAtMatches))

	flags := m.originals.lookupGetter(goja.FunctionCall{This: prototype, Arguments: []goja.Value{m.vm.ToValue("flags")}})
	must(prototype.DefineAccessorProperty("flags", m.wrap("flags", flags.ToObject(m.vm), nil), nil, goja.FLAG_TRUE, goja.FLAG_FALSE))

	stock := m.stockObject("RegExp")
	construct, _ := goja.AssertConstructor(stock)
	guarded := m.vm.ToValue(func(call goja.ConstructorCall) *goja.Object {
		m.descend()
		defer m.ascend()
		made, err := construct(call.NewTarget, m.pattern(call.Argument(0)), call.Argument(1))
		must(err)
		return made
	}).ToObject(m.vm)
	hide(guarded, "escape", m.wrap("escape", stock.Get("escape").ToObject(m.vm), nil))
	m.replaceConstructor("RegExp", guarded)
}

// pattern returns a regular expression, or a text that is fit to compile.
func (m *machine) pattern(v goja.Value) goja.Value {
	if _, ok := asClass(v, "RegExp"); ok || goja.IsUndefined(v) {
		return v
	}
	source := m.text(v)
	if source.Length() > maxPattern {
		m.halt(errLongPattern)
	}
	return source
}

func (m *machine) compiling(original native) native {
	return func(call goja.FunctionCall) goja.Value {
		return original(with(call, m.pattern(call.Argument(0)), call.Argument(1)))
	}
}

// matching halts the run for what goja would throw as a RangeError, with the
// whole input in its message.
func (m *machine) matching(match native) native {
	return func(call goja.FunctionCall) goja.Value {
		defer func() {
			switch thrown := recover(); thrown.(type) {
			case nil:
			case goja.Value, error, halted:
				panic(thrown)
			default: // one of goja's private string types
				if text := fmt.Sprint(thrown); strings.HasPrefix(text, "match timeout") {
					m.exceed("a regular expression ran longer than the time limit of %v for one match", maxMatchTime)
				} else if text == regexp2.ErrBacktrackingStackLimit.Error() {
					m.exceed("a regular expression backtracks past the limit of its stack")
				}
				panic(thrown)
			}
		}()
		return match(call)
	}
}

func (m *machine) replacingMatches(replace native) native {
	return func(call goja.FunctionCall) goja.Value {
		s := m.text(call.Argument(0))
		return m.replace(s, call.Argument(1), func(replacement goja.Value) goja.Value {
			return replace(with(call, s, replacement))
		})
	}
}

// splitAtMatches goes from match to match. The standard's way, which tries
// each position in turn, is quadratic in goja.
func (m *machine) splitAtMatches(call goja.FunctionCall) goja.Value {
	s, limit := m.text(call.Argument(0)), int64(math.MaxUint32)
	if given := call.Argument(1); !goja.IsUndefined(given) {
		limit &= given.ToInteger()
	}
	flags := strings.NewReplacer("g", "", "y", "").Replace(defined(call.This.ToObject(m.vm).Get("flags")).String())
	finder, err := m.vm.New(m.builtin("RegExp"), call.This, m.vm.ToValue(flags+"g"))
	must(err)
	find := func(from int) *goja.Object {
		must(finder.Set("lastIndex", from))
		match, _ := m.invoke(finder, "exec", s).(*goja.Object)
		return match
	}
	if s.Length() == 0 && find(0) != nil {
		return m.vm.NewArray()
	}

	var pieces []any
	start := 0 // of the next piece
	for from := 0; from < s.Length() && int64(len(pieces)) < limit; {
		match := find(from)
		if match == nil {
			break
		}
		at := int(match.Get("index").ToInteger())
		end := at + m.text(match.GetIdx(0)).Length()
		if at == s.Length() || end == start { // an empty match at either end cuts nothing
			from = at + 1
			continue
		}
		pieces = append(pieces, s.Substring(start, at))
		for i, capture := range m.items(match) {
			if i > 0 {
				pieces = append(pieces, capture)
			}
		}
		start, from = end, end
	}
	pieces = append(pieces, s.Substring(start, s.Length()))
	return m.vm.NewArray(pieces[:min(int64(len(pieces)), limit)]...)
}

// invoke calls a method of an object.
func (m *machine) invoke(object *goja.Object, name string, args ...goja.Value) goja.Value {
	method := asNative(object.Get(name))
	if method == nil {
		m.throw("TypeError", name+" is not a function")
	}
	m.descend()
	defer m.ascend()
	return method(goja.FunctionCall{This: object, Arguments: args})
}
