package datum

import (
	"cmp"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var decimal = regexp.MustCompile(`^[-+]?(NaN|Infinity|(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?[fFdD]?)$`)

// ParseFloat reads a float of so many bits as Java does, blanks around it and all.
func ParseFloat(text string, bits int) (float64, bool) {
	if text = strings.TrimSpace(text); strings.Trim(text, "-.0123456789") != "" && !decimal.MatchString(text) {
		return 0, false
	}
	f, err := strconv.ParseFloat(strings.TrimRight(text, "fFdD"), bits)
	return f, err == nil || math.IsInf(f, 0)
}

// Number returns a number as it is, a string that spells one as that, and null
// for anything else.
func (d Datum) Number() Datum {
	if d.kind.Numeric() {
		return d
	}
	if d.kind == String {
		if n, err := strconv.ParseInt(d.text, 10, 64); err == nil {
			return OfInt(n)
		}
		if f, ok := ParseFloat(d.text, 64); ok {
			return OfDouble(f)
		}
	}
	return Datum{}
}

// Equal reports whether two values are the same. Numbers are compared by value,
// whatever their kinds; no string equals a number, and null equals null.
func Equal(a, b Datum) bool {
	switch {
	case a.kind.Numeric() && b.kind.Numeric():
		return Order(a, b) == 0
	case a.kind != b.kind:
		return false
	case a.kind == List:
		return slices.EqualFunc(a.rare.items, b.rare.items, Equal)
	case a.kind == Map:
		return a.rare.object.Equal(b.rare.object)
	}
	return a.n == b.n && a.text == b.text
}

// Order sorts any values: null first, and different kinds apart.
func Order(a, b Datum) int {
	switch {
	case a.kind.Numeric() && b.kind.Numeric() && (a.kind != Int || b.kind != Int):
		return cmp.Compare(a.Float(), b.Float())
	case a.kind != b.kind:
		return cmp.Compare(a.kind, b.kind)
	}
	return cmp.Or(cmp.Compare(a.n, b.n), strings.Compare(a.text, b.text))
}

// Arithmetic applies one of + - * / % to two numbers. Division gives a double,
// and the remainder of a whole number by zero is null.
func Arithmetic(op byte, a, b Datum) Datum {
	kind := Widen(a.kind, b.kind)
	if kind == Int && op != '/' {
		if op != '%' {
			return OfInt(apply(op, a.n, b.n))
		}
		if b.n == 0 {
			return Datum{}
		}
		return OfInt(a.n % b.n)
	}
	f := apply(op, a.Float(), b.Float())
	if op == '%' {
		f = math.Mod(a.Float(), b.Float())
	}
	if kind == Float && op != '/' {
		return OfFloat(f)
	}
	return OfDouble(f)
}

func apply[N int64 | float64](op byte, a, b N) N {
	switch op {
	case '+':
		return a + b
	case '-':
		return a - b
	case '*':
		return a * b
	}
	return a / b
}

// Widen returns the kind in which Esper calculates with two kinds of number.
func Widen(a, b Kind) Kind {
	if a == b && a != Period {
		return a
	}
	return Double
}

// As returns a number as another kind of number, and all else as it is.
func (d Datum) As(kind Kind) Datum {
	switch {
	case !d.kind.Numeric():
		return d
	case kind == Int:
		return OfInt(d.Int())
	case kind == Float:
		return OfFloat(d.Float())
	case kind == Double:
		return OfDouble(d.Float())
	}
	return d
}
