package document

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestYAMLIsForPeople(t *testing.T) {
	got, err := YAML([]byte(`{"a": {"n": 1, "t": "?t", "name": "007"}, "code": "one\ntwo\n", "big": [12345678901234567890123, 1e999], "kind": "x"}`), "kind", "name")
	const want = `kind: x
a: {name: "007", n: 1, t: "?t"}
code: |
  one
  two
big: [12345678901234567890123, !!float 1e999]
`
	if string(got) != want {
		t.Errorf("got %v\n%s", err, got)
	}
}

func TestYAMLReadsBackAsItWas(t *testing.T) {
	pieces := strings.Split("<<|null|~|0x1f|0042|1_000|1e3|true|no|2030-01-31|\n|\r|\t| |: |#|- |?|!|&a|*|'|\"|{|]|,|---|\u0085|\u2028|\ufeff|\x00|\x1b|é|a", "|")
	text := rapid.Map(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 4), func(parts []string) string { return strings.Join(parts, "") })
	var value *rapid.Generator[any]
	inner := rapid.Deferred(func() *rapid.Generator[any] { return value })
	value = rapid.OneOf(text.AsAny(), text.AsAny(), rapid.Float64Range(-1e30, 1e30).AsAny(), rapid.Bool().AsAny(), rapid.Just[any](nil),
		rapid.SliceOfN(inner, 0, 2).AsAny(), rapid.MapOfN(text, inner, 0, 2).AsAny())
	for seed := range 500 {
		want := rapid.MapOfN(text, value, 1, 3).Example(seed)
		object, _ := json.Marshal(want)
		written, err := YAML(object)
		if err != nil {
			t.Fatalf("%s: %v", object, err)
		}
		roots, _ := ParseYAML(written)
		read, _ := JSON(roots[0])
		var got map[string]any
		if err := json.Unmarshal(read, &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%s came back as %s, from\n%s", object, read, written)
		}
	}
}

func TestNearest(t *testing.T) {
	known := []string{"name", "topics", "rules", "maxRestarts", "concurrency", "or", "config"}
	for written, want := range map[string]string{
		"nmae": "name", "topic": "topics", "RULE": "rules", "max_restarts": "maxRestarts", "concurency": "concurrency",
		"configuration": "config", "colour": "", "x": "", "door": "", "": "",
	} {
		if got := Nearest(written, known); got != want {
			t.Errorf("%q: got %q, want %q", written, got, want)
		}
	}
}
