package eventfile

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/troupe-run/troupe/internal/kit/document"
)

func read(name, text string) string {
	var out []string
	for event, err := range Events(name, strings.NewReader(text), Options{}) {
		if err != nil {
			return err.Error()
		}
		out = append(out, fmt.Sprintf("%d%s", event.Line, event.JSON))
	}
	return strings.Join(out, " ")
}

var files = map[string]string{
	"":                                   "",
	"\n {\"a\":1}\n{\"a\":2}":            `2{"a":1} 3{"a":2}`,
	`[{"a":1}]`:                          `1{"a":1}`,
	"a,b\n1,x\n":                         `2{"a":1,"b":"x"}`,
	"a;b\n21,5;x,y":                      `2{"a":21.5,"b":"x,y"}`,
	"a\tb\tc\n1\t\t3":                    `2{"a":1,"c":3}`,
	"a|b\n1|2":                           `2{"a":1,"b":2}`,
	"sep=;\nt, C;b\n1;2":                 `3{"t, C":1,"b":2}`,
	"\"t, C\";b\n1;2":                    `2{"t, C":1,"b":2}`,
	"\n;;\n a ; b ;\n\n;;\n 1 ; \"x\"\n": `6{"a":1,"b":"x"}`,
	"a,b\n\"x\n\"\"y\"\"\",1\n2,3":       `2{"a":"x\n\"y\"","b":1} 4{"a":2,"b":3}`,
	"a,b\n1,2\n\ufeffa,b\n3,4":           `2{"a":1,"b":2} 4{"a":3,"b":4}`,
	"a\n1\n2":                            `2{"a":1} 3{"a":2}`,
	"t, C;b\n1;2":                        "line 1: the header has both ',' and ';'",
	"Readings\na;b\n1;2":                 "line 2: the row has several cells, but line 1 names one column",
	"Readings,\na,b\n1,2":                `line 2: "b" is in column 2, which has no name on line 1`,
	"# by hand, today\na,b":              "line 1: CSV has no comments",
	"x,21.5\ny,22":                       "line 1: 21.5 is a number, not a name",
	"a,a\n1,2":                           `line 1: two columns are named "a"`,
	"a,b\n1,2\n3":                        `line 3: the row ends before the column "b"`,
	"a,b\nx,21,5":                        `line 2: "5" is in column 3`,
	"sep=,\na,b\n\"x,1\n2,3":             "line 3: malformed CSV",
	"a;b\n1.234;x":                       "line 2: a: 1.234 depends on the decimal mark",
	"a,b\n1,2\n21 \xb0C,3":               "line 3: this is not UTF-8",
}

func TestFiles(t *testing.T) {
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	for text, want := range files {
		forms := []string{text, "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")}
		if wide, err := utf16.String(text); err == nil && !strings.Contains(want, "UTF-8") {
			forms = append(forms, wide)
		}
		for _, form := range forms {
			if got := read("-", form); got != want && (!strings.HasPrefix(want, "line") || !strings.HasPrefix(got, want)) {
				t.Errorf("%q:\n got %s\nwant %s", form, got, want)
			}
		}
	}
}

func TestTheExtensionDecidesTheFormat(t *testing.T) {
	if got := read("a.CSV", "[a],b\n1,2"); got != `2{"[a]":1,"b":2}` {
		t.Error(got)
	}
	if got := read("a.json", "a,b\n1,2"); !strings.HasPrefix(got, "line 1: malformed JSON") {
		t.Error(got)
	}
}

func TestDoubts(t *testing.T) {
	const table = "room,temp,level\n,°C,\nattic,21.5,1\nhall,n/a,(3.25)\nTotal,21.5,-2.25"
	var got []string
	options := Options{Doubt: func(doubt *document.Error) { got = append(got, doubt.Error()) }}
	for _, err := range Events("-", strings.NewReader(table), options) {
		if err != nil {
			t.Fatal(err)
		}
	}
	want := []string{
		`line 2: "°C" is sent as text, though temp is a number on line 3`,
		`line 4: "(3.25)" is sent as text, though level is a number on line 3`,
		`line 5: the row that starts with "Total" is sent as an event too`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestCells(t *testing.T) {
	const refused, text = "refused", "text"
	for cell, want := range map[string][4]string{
		// With commas, with semicolons, --decimal point, --decimal comma.
		"TRUE":                    {"true", "true", "true", "true"},
		"12345678901234567890123": {"12345678901234567890123", "12345678901234567890123", "12345678901234567890123", "12345678901234567890123"},
		"−4":                      {"-4", "-4", "-4", "-4"},
		"+21.50":                  {"21.50", "21.50", "21.50", text},
		".5":                      {"0.5", "0.5", "0.5", text},
		"0.125":                   {"0.125", "0.125", "0.125", text},
		"1.5E-3":                  {"1.5E-3", "1.5E-3", "1.5E-3", text},
		"21,5":                    {refused, "21.5", text, "21.5"},
		"1,234":                   {refused, "1.234", "1234", "1.234"},
		"1.234":                   {"1.234", refused, "1.234", "1234"},
		"1,234,567":               {refused, refused, "1234567", text},
		"1.234.567":               {text, refused, text, "1234567"},
		"1,234.5":                 {"1234.5", "1234.5", "1234.5", text},
		"1.234,5":                 {"1234.5", "1234.5", text, "1234.5"},
		"1\u00a0234,5":            {refused, "1234.5", text, "1234.5"},
		"007":                     {text, text, text, text},
		"12e45":                   {text, text, text, text},
		"+4915112345678":          {text, text, text, text},
		"192.168.100.200":         {text, text, text, text},
		"2030-01-31":              {text, text, text, text},
		"31.01.2030":              {text, text, text, text},
		"-":                       {text, text, text, text},
	} {
		for i, n := range []notation{{}, {semicolons: true}, {decimal: Point}, {decimal: Comma}} {
			out, err := n.appendCell(nil, cell)
			got := string(out)
			if err != nil {
				got = refused
			} else if got == `"`+cell+`"` {
				got = text
			}
			if got != want[i] {
				t.Errorf("%q in %+v: got %s, want %s", cell, n, got, want[i])
			}
		}
	}
}

func TestAnEventIsYieldedBeforeTheNextIsWritten(t *testing.T) {
	for _, text := range []string{"{\"a\":1}\n", "a\r\n1\r\n"} {
		r, w := io.Pipe()
		go func() { _, _ = io.WriteString(w, text) }()
		for event, err := range Events("-", r, Options{}) {
			if err != nil || string(event.JSON) != `{"a":1}` {
				t.Errorf("%q: got %s, %v", text, event.JSON, err)
			}
			break
		}
	}
}

func FuzzEventsAreObjectsInOrder(f *testing.F) {
	for text := range files {
		f.Add(text, uint8(len(text)))
	}
	f.Fuzz(func(t *testing.T, text string, mark uint8) {
		line := 1
		for event, err := range Events("-", strings.NewReader(text), Options{[]Decimal{"", Point, Comma}[mark%3], func(*document.Error) {}}) {
			if value := event.JSON; err == nil && (!value.IsValid() || value.Kind() != '{' || event.Line < line) {
				t.Errorf("after line %d came %d%s", line, event.Line, event.JSON)
			}
			line = event.Line
		}
	})
}
