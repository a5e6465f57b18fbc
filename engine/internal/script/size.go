package script

import (
	"math/big"

	"github.com/dop251/goja"
)

const (
	// itemBytes is about what an item of an array takes.
	itemBytes = 32
	// longString is the length from which a string is worth accounting for.
	longString = 1024
	// maxBits bounds a BigInt. It is low because a power, which cannot be
	// interrupted, has up to its square of bits before it is refused.
	maxBits = 4096
)

// hook returns the function behind one of the compiler's hooks.
func (m *machine) hook(h hook) goja.Value {
	if m.hooks[h] == nil {
		m.hooks[h] = m.function("", 0, [hookCount]native{
			hookCheck:    m.checkResult,
			hookExponent: m.checkExponent,
			hookKeys:     func(call goja.FunctionCall) goja.Value { return m.checkKeys(call.Argument(0)) },
			hookTemplate: func(call goja.FunctionCall) goja.Value { return m.concatenate(call.Arguments) },
		}[h])
	}
	return m.hooks[h]
}

// checkResult may come after the operator, because + only links its operands.
// The characters are copied when they are first read.
func (m *machine) checkResult(call goja.FunctionCall) goja.Value {
	v := call.Argument(0)
	if s, ok := v.(goja.String); ok && s.Length() > longString {
		m.ropes = true
		m.allowString(float64(s.Length()))
		return v
	}
	if n, ok := bigInt(v); ok {
		m.allowBits(int64(n.BitLen()))
	}
	m.poll()
	return v
}

func (m *machine) checkExponent(call goja.FunctionCall) goja.Value {
	v := call.Argument(0)
	if object, ok := v.(*goja.Object); ok {
		return object.ToNumber() // or its valueOf could give a BigInt unseen
	}
	if n, ok := bigInt(v); ok && n.CmpAbs(big.NewInt(maxBits)) > 0 {
		m.allowBits(maxBits + 1)
	}
	return v
}

// checkKeys guards the one kind of value that has more keys than it has paid for.
func (m *machine) checkKeys(v goja.Value) goja.Value {
	const keyItems = 4 // a key costs as much as that many items
	if object, ok := asClass(v, "String"); ok {
		m.allowItems(keyItems * object.Get("length").ToFloat())
	} else if s, ok := v.(goja.String); ok {
		m.allowItems(keyItems * float64(s.Length()))
	}
	m.poll()
	return v
}

// allowString halts the run unless it may make a string of that length. Sizes
// are floats here because their products must not overflow.
func (m *machine) allowString(length float64) {
	if length > m.maxString() {
		m.exceed("a string of more than %.0f characters does not fit the memory limit of %d bytes", m.maxString(), m.limits.Memory)
	}
	m.reserve(int(max(length, 0)))
}

func (m *machine) maxString() float64 { return float64(m.limits.Memory / 4) }

// allowItems halts the run unless it may make or scan an array of that length.
func (m *machine) allowItems(length float64) {
	if most := m.limits.Memory / itemBytes; length > float64(most) {
		m.exceed("an array of more than %d items does not fit the memory limit of %d bytes", most, m.limits.Memory)
	}
	m.reserve(int(max(length, 0)) * itemBytes)
}

func (m *machine) allowBits(bits int64) {
	if bits > maxBits {
		m.exceed("a BigInt is larger than the limit of %d bits", maxBits)
	}
}

// allowDigits refuses, before the quadratic work of reading it, a number that
// cannot fit a BigInt in any base.
func (m *machine) allowDigits(digits int) { m.allowBits(int64(digits)) }

// parseBigInt reads decimal digits that are known to be well formed.
func (m *machine) parseBigInt(digits string) goja.Value {
	m.allowDigits(len(digits))
	n, _ := new(big.Int).SetString(digits, 10)
	m.allowBits(int64(n.BitLen()))
	return m.vm.ToValue(n)
}

func (m *machine) guardBigInt() {
	stock := m.stockObject("BigInt")
	convert := asNative(stock)
	guarded := m.function("BigInt", 1, m.metered(func(call goja.FunctionCall) goja.Value {
		v := call.Argument(0)
		if _, ok := v.(*goja.Object); ok {
			v = m.text(v)
		}
		if s, ok := v.(goja.String); ok {
			m.allowDigits(s.Length())
		}
		return m.checkResult(with(call, convert(with(call, v))))
	}))
	for _, name := range []string{"asIntN", "asUintN"} {
		truncate := asNative(stock.Get(name))
		hide(guarded, name, m.function(name, 2, m.metered(func(call goja.FunctionCall) goja.Value {
			bits := call.Argument(0).ToNumber()
			m.allowBits(bits.ToInteger())
			return truncate(with(call, bits, call.Argument(1)))
		})))
	}
	m.replaceConstructor("BigInt", guarded)
}

func bigInt(v goja.Value) (*big.Int, bool) {
	if !goja.IsBigInt(v) {
		return nil, false
	}
	n, ok := v.Export().(*big.Int)
	return n, ok
}
