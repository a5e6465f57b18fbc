package value

import (
	"math"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// String returns v as compact JSON.
func (v Value) String() string { return string(v.Append(nil)) }

// Append appends v as compact JSON.
func (v Value) Append(dst []byte) []byte { return v.AppendUpTo(dst, math.MaxInt) }

// AppendUpTo is Append, but gives up once dst is longer than limit. A value
// that holds one part many times can be far larger as JSON than in memory.
func (v Value) AppendUpTo(dst []byte, limit int) []byte {
	switch v.kind {
	case KindBool:
		return strconv.AppendBool(dst, v.True())
	case KindNumber:
		return v.appendNumber(dst)
	case KindString:
		return AppendString(dst, v.text)
	case KindArray:
		return v.appendMembers(dst, limit, '[', ']')
	case KindObject:
		return v.appendMembers(dst, limit, '{', '}')
	default:
		return append(dst, "null"...)
	}
}

// AppendString appends s as a JSON string, with broken UTF-8 replaced.
func AppendString(dst []byte, s string) []byte {
	dst, _ = jsontext.AppendQuote(dst, s)
	return dst
}

func (v Value) appendNumber(dst []byte) []byte {
	abs := math.Abs(v.num)
	switch {
	case v.text != "":
		return append(dst, v.text...)
	case abs != 0 && (abs < 1e-6 || abs >= 1e21):
		return strconv.AppendFloat(dst, v.num, 'e', -1, 64)
	default:
		return strconv.AppendFloat(dst, v.num, 'f', -1, 64)
	}
}

func (v Value) appendMembers(dst []byte, limit int, open, end byte) []byte {
	dst = append(dst, open)
	for i := 0; i < len(v.members) && len(dst) <= limit; i++ {
		if i > 0 {
			dst = append(dst, ',')
		}
		if v.kind == KindObject {
			dst = append(AppendString(dst, v.members[i].Key), ':')
		}
		dst = v.members[i].Value.AppendUpTo(dst, limit)
	}
	return append(dst, end)
}

// Brief returns v as JSON, cut to a length that suits a message.
func (v Value) Brief() string {
	const most = 120
	text := v.AppendUpTo(nil, most)
	if len(text) > most {
		return strings.ToValidUTF8(string(text[:most]), "") + "…"
	}
	return string(text)
}

// MarshalJSON lets a Value be a field of a struct that is stored.
func (v Value) MarshalJSON() ([]byte, error) { return v.Append(nil), nil }

// UnmarshalJSON is the inverse of MarshalJSON. It applies no limit.
func (v *Value) UnmarshalJSON(data []byte) (err error) {
	*v, err = Parse(data, math.MaxInt)
	return err
}
