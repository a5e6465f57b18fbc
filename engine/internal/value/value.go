// Package value is the engine's form of JSON: immutable, cheap to copy, and
// exact for integers of any size.
//
// An object keeps its members sorted by key. That makes equality a single
// pass, a lookup a binary search, and encoding deterministic.
package value

import (
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
)

// Kind is a JSON type.
type Kind uint8

// The kinds. The zero Value is null.
const (
	KindNull Kind = iota
	KindBool
	KindNumber
	KindString
	KindArray
	KindObject
)

// String names the kind as an error message would: "a string", "an object".
func (k Kind) String() string {
	return [...]string{"null", "a boolean", "a number", "a string", "an array", "an object"}[k]
}

// Value is one JSON value. Slices that it hands out are shared and must not
// be changed.
type Value struct {
	kind    Kind
	num     float64  // a number, or 1 for true
	text    string   // a string, or the digits of an integer past maxExact
	members []Member // an object's members, or an array's items without keys
}

// Member is a member of an object, or, with an empty key, an item of an array.
type Member struct {
	Key   string
	Value Value
}

// maxExact is the last integer up to which a float64 holds every integer.
const maxExact = 1<<53 - 1

// Bool returns true or false.
func Bool(b bool) Value {
	if b {
		return Value{kind: KindBool, num: 1}
	}
	return Value{kind: KindBool}
}

// Number returns f. JSON has no NaN or infinity, so those become null.
func Number(f float64) Value {
	switch abs := math.Abs(f); {
	case math.IsNaN(f) || math.IsInf(f, 0):
		return Value{}
	case abs == 0:
		return Value{kind: KindNumber}
	case abs > maxExact && abs < 1e21:
		return Value{kind: KindNumber, num: f, text: strconv.FormatFloat(f, 'f', -1, 64)}
	}
	return Value{kind: KindNumber, num: f}
}

// Int returns n.
func Int(n int64) Value {
	if -maxExact <= n && n <= maxExact {
		return Value{kind: KindNumber, num: float64(n)}
	}
	return BigInt(big.NewInt(n))
}

// BigInt returns n with all its digits.
func BigInt(n *big.Int) Value {
	f, _ := n.Float64()
	if math.Abs(f) <= maxExact {
		return Number(f)
	}
	return Value{kind: KindNumber, num: f, text: n.String()}
}

// String returns s.
func String(s string) Value { return Value{kind: KindString, text: s} }

// Array returns the items as an array.
func Array(items ...Value) Value {
	members := make([]Member, len(items))
	for i, item := range items {
		members[i].Value = item
	}
	return Value{kind: KindArray, members: members}
}

// Strings returns an array of strings.
func Strings(items []string) Value {
	members := make([]Member, len(items))
	for i, item := range items {
		members[i].Value = String(item)
	}
	return Value{kind: KindArray, members: members}
}

// Object returns the members as an object, and keeps the slice. Of members
// with the same key, the last wins.
func Object(members ...Member) Value {
	if sortFew(members) {
		return Value{kind: KindObject, members: members}
	}
	slices.SortStableFunc(members, func(a, b Member) int { return strings.Compare(a.Key, b.Key) })
	kept := members[:0]
	for i, m := range members {
		if i+1 == len(members) || members[i+1].Key != m.Key {
			kept = append(kept, m)
		}
	}
	return Value{kind: KindObject, members: kept}
}

// sortFew reports whether the members are now sorted, with no key twice. Equal keys
// keep their order. The library's sort would copy two members for each comparison.
func sortFew(members []Member) bool {
	const few = 16
	if len(members) > few {
		return false
	}
	for i := 1; i < len(members); i++ {
		at := i
		for ; at > 0; at-- {
			if order := strings.Compare(members[at-1].Key, members[i].Key); order == 0 {
				return false
			} else if order < 0 {
				break
			}
		}
		if at < i {
			m := members[i]
			copy(members[at+1:], members[at:i])
			members[at] = m
		}
	}
	return true
}

// Kind returns v's type.
func (v Value) Kind() Kind { return v.kind }

// Scalar reports whether v is neither an array nor an object.
func (v Value) Scalar() bool { return v.kind < KindArray }

// True reports whether v is the boolean true.
func (v Value) True() bool { return v.kind == KindBool && v.num == 1 }

// Float returns the float64 nearest to a number.
func (v Value) Float() float64 { return v.num }

// Big returns the digits of an integer that a float64 may not hold exactly.
func (v Value) Big() (digits string, ok bool) {
	return v.text, v.kind == KindNumber && v.text != ""
}

// Text returns a string as it is, and any other value as JSON.
func (v Value) Text() string {
	if v.kind == KindString {
		return v.text
	}
	return v.String()
}

// Members returns an object's members in key order, or an array's items.
func (v Value) Members() []Member { return v.members }

// Get returns an object's member.
func (v Value) Get(key string) (Value, bool) {
	if i, ok := v.find(key); ok {
		return v.members[i].Value, true
	}
	return Value{}, false
}

// With returns a copy of an object in which key has the given value.
func (v Value) With(key string, member Value) Value {
	before, replaced := v.find(key)
	after := before
	if replaced {
		after++
	}
	return Value{kind: KindObject, members: slices.Concat(v.members[:before], []Member{{key, member}}, v.members[after:])}
}

// Without returns an object that lacks key.
func (v Value) Without(key string) Value {
	if i, ok := v.find(key); ok {
		v.members = slices.Delete(slices.Clone(v.members), i, i+1)
	}
	return v
}

func (v Value) find(key string) (int, bool) {
	if v.kind != KindObject {
		return 0, false
	}
	lo, hi := 0, len(v.members)
	for lo < hi {
		mid := int(uint(lo+hi) >> 1)
		switch c := strings.Compare(v.members[mid].Key, key); {
		case c == 0:
			return mid, true
		case c < 0:
			lo = mid + 1
		default:
			hi = mid
		}
	}
	return lo, false
}

// Equal reports whether v and w are the same JSON, arrays taken in order.
func (v Value) Equal(w Value) bool {
	return v.Atom() == w.Atom() && slices.EqualFunc(v.members, w.members, func(a, b Member) bool {
		return a.Key == b.Key && a.Value.Equal(b.Value)
	})
}

// Atom is a comparable key for a scalar. All arrays share one atom, and so do
// all objects.
type Atom struct {
	text string
	bits uint64
	kind Kind
}

// Atom returns v's key for a map.
func (v Value) Atom() Atom { return Atom{v.text, math.Float64bits(v.num), v.kind} }

// MapStrings returns v with each string and each key replaced by what f makes
// of it. A key takes the Text of a scalar, and is left as it is for any other.
func (v Value) MapStrings(f func(string) Value) Value {
	if v.kind == KindString {
		return f(v.text)
	}
	v.members = slices.Clone(v.members)
	for i, m := range v.members {
		v.members[i].Value = m.Value.MapStrings(f)
		if v.kind != KindObject {
			continue
		}
		if key := f(m.Key); key.Scalar() {
			v.members[i].Key = key.Text()
		}
	}
	if v.kind == KindObject {
		return Object(v.members...)
	}
	return v
}
