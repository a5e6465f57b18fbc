package document_test

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/troupe-run/troupe/internal/kit/document"
)

// expect compares a result, or the start of an error.
func expect(t *testing.T, input, got string, err error, want string) {
	t.Helper()
	matches := got == want
	if err != nil {
		got, matches = err.Error(), want != "" && strings.HasPrefix(err.Error(), want)
	}
	if !matches {
		t.Errorf("%q:\n got %s\nwant %s", input, got, want)
	}
}

func TestTextIsTheSameHoweverItWasSaved(t *testing.T) {
	const text = "a: 21 °C\n\nb: 🌱\n"
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			saved, _ := e.NewEncoder().String(strings.ReplaceAll(text, "\n", end))
			got, err := io.ReadAll(document.NewTextReader(iotest.OneByteReader(strings.NewReader(saved))))
			expect(t, saved, string(got), err, text)
		}
	}
}

func TestText(t *testing.T) {
	for input, want := range map[string]string{
		"":                     "",
		"\ufeffa\r\n\ufeffb":   "a\nb",
		"a\r\nb\r\n21 \xb0C":   "line 3: this is not UTF-8",
		"\ufeffa\n21 \xb0C":    "line 2: this is not UTF-8",
		"cut short \xf0\x9f":   "line 1: this is not UTF-8",
		"PK\x03\x04\x14\x00\n": "line 1: this is not UTF-8",
	} {
		got, err := document.Text([]byte(input))
		expect(t, input, string(got), err, want)
	}
}

func convert(parse func([]byte) ([]*yaml.Node, error), input string) (string, error) {
	roots, err := parse([]byte(input))
	var documents []string
	for i := 0; i < len(roots) && err == nil; i++ {
		var data jsontext.Value
		data, err = document.JSON(roots[i])
		documents = append(documents, string(data))
	}
	return strings.Join(documents, " "), err
}

var yamlCases = map[string]string{
	"a:\u00a01\nb: 2":                       "line 2: malformed YAML: mapping values are not allowed in this context; the file has no-break spaces",
	"# nothing\n---\n":                      "",
	"a: 1\n---\n---\nb: [True, ~, no]":      `{"a":1} {"b":[true,null,"no"]}`,
	"[123456789012345678901234567890, .5]":  `[123456789012345678901234567890,0.5]`,
	"[+12_345_678_901_234_567_890, 1e+3]":   `[12345678901234567890,1e+3]`,
	"[0042, -007, 0x00124b00, 2030-01-31]":  `["0042","-007","0x00124b00","2030-01-31"]`,
	"a: &x {p: 1, q: 2}\nb: {<<: *x, q: 3}": `{"a":{"p":1,"q":2},"b":{"q":3,"p":1}}`,
	"a: ?x\nb:":                             `{"a":"?x","b":null}`,
	"a: 1\na: 2":                            `line 2: the key "a" is there twice`,
	"a: {limit:30}":                         `line 1: "limit:30" has no value`,
	"a: {limit: 30,5}":                      `line 1: "5" has no value`,
	"a:\n\tb: 1":                            "line 2: malformed YAML: found character that cannot start any token; indent with spaces",
	"a: !2030-01-31":                        "line 1: YAML takes !2030-01-31 for a tag",
	"a: !!bool maybe":                       `line 1: "maybe" is neither true nor false`,
	"a: .inf":                               "line 1: JSON has no number .inf",
	"a: &x [*x]":                            "line 1: the document is larger",
	"a: *x":                                 "line 1: malformed YAML: unknown anchor",
	"a: 1\nb:\n  c: 1\n d: 2\ne: 3":         "line 4: malformed YAML: did not find expected key",
	"a: 1\nb: {c: ?c}\nd: 3":                "line 2: malformed YAML",
}

func TestYAML(t *testing.T) {
	for input, want := range yamlCases {
		got, err := convert(document.ParseYAML, input)
		expect(t, input, got, err, want)
	}
}

var objectCases = map[string]string{
	"// note\n{}":                           "line 1: malformed JSON: invalid character '/' at start of value; JSON has no comments",
	`{"a":1,}`:                              "line 1: malformed JSON: invalid character '}' at start of string (expecting '\"'); a comma goes only between",
	`{'a':1}`:                               "line 1: malformed JSON: invalid character '\\'' at start of string (expecting '\"'); JSON takes only double quotes",
	" \n":                                   "",
	"{\"a\":1}\n\n{\"a\":2}{}":              `1{"a":1} 3{"a":2} 3{}`,
	"[\n{\"a\":\n1}\n,\n{}]\n[]\n[{}]":      "2{\"a\":\n1} 5{} 7{}",
	"{}\n{\"a\":}\n{}":                      "line 2: malformed JSON",
	"{}\n{\"a\":1\n{}":                      "line 3: malformed JSON: invalid character '{' after object value (expecting ',' or '}'), in the object that starts on line 2",
	"{}\n{\"a\":\n":                         "line 2: malformed JSON: the text ends",
	"[{},\n{}\n":                            "line 2: malformed JSON: the text ends",
	"[{},\n]":                               "line 1: malformed JSON",
	"{\n\"a\":1,\n\"a\":2}":                 `line 3: the key "a" is there twice`,
	"[{},\n[1]]":                            "line 2: [1] is no JSON object",
	"{}\n42":                                "line 2: 42 is no JSON object",
	"{}\n{\"a\":\"\xb0\"}":                  "line 2: this is not UTF-8",
	`{"<<":"\/\ud83c\udf31","n":[1e999,0]}`: `1{"<<":"\/\ud83c\udf31","n":[1e999,0]}`,
}

func objects(r io.Reader) (string, error) {
	var found []string
	for object, err := range document.Objects(document.NewTextReader(r)) {
		if err != nil {
			return "", err
		}
		found = append(found, fmt.Sprintf("%d%s", object.Line, object.JSON))
	}
	return strings.Join(found, " "), nil
}

func TestObjects(t *testing.T) {
	for input, want := range objectCases {
		got, err := objects(strings.NewReader(input))
		expect(t, input, got, err, want)
		got, err = objects(iotest.OneByteReader(strings.NewReader(input)))
		expect(t, input, got, err, want)
	}
}

func TestAnEndlessObjectIsRefused(t *testing.T) {
	var err error
	for _, err = range document.Objects(strings.NewReader("{}\n{\"a\": \"" + strings.Repeat("x", 3*document.MaxObject))) {
		continue
	}
	expect(t, "an endless string", "", err, "line 2: the object is larger than 32 MiB")
}

func TestJSONKeepsItsLines(t *testing.T) {
	roots, err := document.ParseJSON([]byte("\n{\"a\": [1,\n2],\n\t\"b\": {}}"))
	if err != nil {
		t.Fatal(err)
	}
	members := roots[0].Content
	expect(t, "lines", fmt.Sprint(roots[0].Line, members[1].Content[1].Line, members[2].Line), nil, "2 3 4")
}

func FuzzYAMLMakesJSON(f *testing.F) {
	for input := range yamlCases {
		f.Add([]byte(input))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		roots, _ := document.ParseYAML(input)
		for _, root := range roots {
			if data, err := document.JSON(root); err == nil && !data.IsValid() {
				t.Errorf("%q became %s", input, data)
			}
		}
	})
}

func FuzzJSONSurvivesItsTree(f *testing.F) {
	for input := range objectCases {
		f.Add([]byte(input))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		roots, err := document.ParseJSON(input)
		if err != nil {
			return
		}
		text, _ := document.Text(input)
		lines := bytes.SplitAfter(text, []byte("\n"))
		for object, err := range document.Objects(bytes.NewReader(text)) {
			if err != nil {
				t.Fatal(err)
			}
			if first, _, _ := bytes.Cut(object.JSON, []byte("\n")); !bytes.Contains(lines[object.Line-1], first) {
				t.Errorf("%s is not on line %d", object.JSON, object.Line)
			}
			want := object.JSON
			_ = want.Format()
			if got, err := document.JSON(roots[0]); err == nil && !bytes.Equal(got, want) {
				t.Errorf("%s became %s", want, got)
			}
			roots = roots[1:]
		}
	})
}
