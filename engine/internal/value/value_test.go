package value

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
)

func TestParseThenEncode(t *testing.T) {
	for input, want := range map[string]string{
		`{ "b": [1, 2.50, null], "a": {"c": true} }`: `{"a":{"c":true},"b":[1,2.5,null]}`,
		`{"a":1,"a":2}`:                   `{"a":2}`,
		`9007199254740993`:                `9007199254740993`,
		`-123456789012345678901234567890`: `-123456789012345678901234567890`,
		`[1e3,-0,1e-9,1e20]`:              `[1000,0,1e-09,100000000000000000000]`,
		`"a\u00f1o\n"`:                    `"año\n"`,
		"\"\xff\"":                        `"�"`,
	} {
		v, err := Parse([]byte(input), 8)
		if err != nil || v.String() != want {
			t.Errorf("Parse(%s) = %s, %v; want %s", input, v, err, want)
		}
	}
}

func TestParseNamesTheFault(t *testing.T) {
	for input, want := range map[string]string{
		``:         "empty",
		`{"a":}`:   "at byte 5",
		`{1:2}`:    "at byte 1",
		`{"a":1`:   "unexpected EOF",
		`{} {}`:    "more text follows",
		`1e999`:    "too large",
		`[[[[]]]]`: "more than 3 levels",
	} {
		if _, err := Parse([]byte(input), 3); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%s): %v; want %q", input, err, want)
		}
	}
}

func TestNeighbouringLargeIntegersDiffer(t *testing.T) {
	for _, pair := range [][2]int64{{1 << 53, 1<<53 + 1}, {-1<<53 - 1, -1 << 53}} {
		low, high := Int(pair[0]), Int(pair[1])
		if low.Equal(high) {
			t.Errorf("%s equals %s", low, high)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(`{"a":[1,"x\n",{"b":null}],"c":18446744073709551615}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		v, err := Parse(data, 64)
		if err != nil {
			if json.Valid(data) && !errors.Is(err, ErrTooDeep) && !strings.Contains(err.Error(), "too large") {
				t.Fatalf("valid JSON was refused: %v", err)
			}
			return
		}
		if again, err := Parse(v.Append(nil), 64); !json.Valid(data) || err != nil || !again.Equal(v) {
			t.Fatalf("%q became %s, then %s, %v", data, v, again, err)
		}
	})
}

func TestWithKeepsTheKeysInOrderAndTheOriginalAsItIs(t *testing.T) {
	v := Object(Member{"d", Int(1)}, Member{"b", Int(2)})
	for key, want := range map[string]string{
		"a": `{"a":0,"b":2,"d":1}`, "b": `{"b":0,"d":1}`, "c": `{"b":2,"c":0,"d":1}`, "e": `{"b":2,"d":1,"e":0}`,
	} {
		if got := v.With(key, Int(0)).String(); got != want {
			t.Errorf("with %s it is %s; want %s", key, got, want)
		}
	}
}
