package epl_test

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// The files of testdata hold inputs of our own, with what Esper 8.4 made of them.

func records(tb testing.TB, name, separator string) []string {
	tb.Helper()
	data, err := os.ReadFile("testdata/" + name)
	if err != nil {
		tb.Fatal(err)
	}
	return strings.Split(strings.TrimSpace(strings.ReplaceAll(string(data), "\r", "")), separator)
}

const sample = `{"id": "Room:1", "s": "2", "f": 1.1, "i": 5, "w": "abc", "p": " 7 ", "b": true, "z": null, "e": "",
	"o": {"k": [4, {"x": 9}]}, "at": "2021-10-19T23:15:37.050-02:00", "pos": "2, 1", "geo": {"type": "Point", "coordinates": [151.2, -33.9]}}`

// checkExpressions takes lines of an expression, an arrow and its value for the sample.
func checkExpressions(t *testing.T, lines []string) {
	t.Helper()
	for _, line := range lines {
		text, want, _ := strings.Cut(strings.TrimSpace(line), " ⇒ ")
		b := newBench(t, "select "+text+" as c from iotEvent")
		rows := b.step(sample)
		if len(rows) != 1 {
			t.Errorf("%s gave %d rows: %v", text, len(rows), b.fault)
		} else if got, _ := rows[0].Columns.Get("c"); !got.Equal(parse(t, want)) {
			t.Errorf("%s is %s; want %s", text, got, want)
		}
	}
}

func TestExpressionsMeanWhatTheyDoInEsper(t *testing.T) {
	checkExpressions(t, records(t, "expressions.txt", "\n"))
}

// Each statement is run on all the steps. Below it are the numbers of the steps
// that give rows, each with those rows.
func TestStatementsGiveEspersRows(t *testing.T) {
	steps := records(t, "steps.txt", "\n")
	for _, record := range records(t, "statements.txt", "\n\n") {
		text, want, _ := strings.Cut(record, "\n")
		if got := transcript(t, text, steps...); got != want {
			t.Errorf("%s\ngot  %s\nwant %s", text, got, want)
		}
	}
}

func transcript(t *testing.T, text string, steps ...string) string {
	t.Helper()
	b := newBench(t, text)
	var lines []string
	for i, step := range steps {
		if rows := b.step(step); rows != nil {
			lines = append(lines, fmt.Sprintf("%d: %s", i+1, show(rows)))
		}
	}
	return strings.Join(lines, "; ")
}

// show returns the columns whose names start with "c", with the rows sorted.
func show(rows []stream.Row) string {
	var shown []string
	for _, row := range rows {
		var values []value.Value
		for _, m := range row.Columns.Members() {
			if m.Value.Kind() == value.KindNumber {
				m.Value = value.Number(math.Round(m.Value.Float()*1e6) / 1e6)
			}
			if strings.HasPrefix(m.Key, "c") {
				values = append(values, m.Value)
			}
		}
		shown = append(shown, value.Array(values...).String())
	}
	slices.Sort(shown)
	return strings.Join(shown, " ")
}
