package ruletest

import (
	"errors"
	"fmt"
	"maps"
	"math/big"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// body is text that may also be read as JSON.
type body string

// MarshalJSON implements json.Marshaler.
func (b body) MarshalJSON() ([]byte, error) {
	if jsontext.Value([]byte(b)).IsValid(jsonopt.Lenient) {
		return []byte(b), nil
	}
	return []byte(encode(string(b))), nil
}

// number is one of JSON, with all its digits.
type number string

// MarshalJSON implements json.Marshaler.
func (n number) MarshalJSON() ([]byte, error) { return []byte(n), nil }

var keepDigits = json.WithUnmarshalers(json.UnmarshalFromFunc(func(d *jsontext.Decoder, v *any) error {
	if d.PeekKind() != '0' {
		return errors.ErrUnsupported // which leaves the value to the library
	}
	digits, err := d.ReadValue()
	*v = number(digits)
	return err
}))

// Decode reads JSON, and keeps the digits of its numbers. Other text stays text.
func Decode(data []byte) (v any) {
	if json.Unmarshal(data, &v, jsonopt.Classic, keepDigits) != nil {
		return string(data)
	}
	return v
}

func encode(v any) string {
	data, _ := json.Marshal(v, jsonopt.Classic, jsontext.EscapeForHTML(false)) // plain data
	return string(data)
}

// plain returns a Go value as Decode would.
func plain[T any](v T) any { return Decode([]byte(encode(v))) }

// mismatch says where a value is not as it is wanted, or returns "". As with a
// pattern, an object may hold more than is asked for, and "?" is any value.
func mismatch(path string, want, got any) string {
	if text, ok := got.(body); ok {
		if want == string(text) {
			return ""
		}
		got = Decode([]byte(text))
	}
	switch want := want.(type) {
	case map[string]any:
		if got, ok := got.(map[string]any); ok {
			return firstMismatch(slices.Sorted(maps.Keys(want)), func(_ int, key string) string {
				return mismatch(strings.TrimPrefix(path+"."+key, "."), want[key], got[key])
			})
		}
	case []any:
		if got, ok := got.([]any); ok && len(got) == len(want) {
			return firstMismatch(want, func(i int, item any) string { return mismatch(fmt.Sprintf("%s[%d]", path, i), item, got[i]) })
		}
	case number:
		if got, ok := got.(number); ok && sameNumber(want, got) {
			return ""
		}
	default:
		if want == got || want == "?" && got != nil {
			return ""
		}
	}
	if path == "" {
		path = "it"
	}
	return fmt.Sprintf("%s is %s, not %s", path, orMissing(got), orMissing(want))
}

func firstMismatch[T any](items []T, of func(int, T) string) string {
	for i, item := range items {
		if why := of(i, item); why != "" {
			return why
		}
	}
	return ""
}

func orMissing(v any) string {
	if v == nil {
		return "missing"
	}
	return encode(v)
}

// sameNumber takes 2 for 2.0, and tells integers apart that a float64 would not.
func sameNumber(a, b number) bool {
	const bits = 512
	x, _, errX := big.ParseFloat(string(a), 10, bits, big.ToNearestEven)
	y, _, errY := big.ParseFloat(string(b), 10, bits, big.ToNearestEven)
	return a == b || errX == nil && errY == nil && x.Cmp(y) == 0
}
