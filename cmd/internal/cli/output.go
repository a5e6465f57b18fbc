package cli

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// say prints a line of a command's result.
func say(c *cobra.Command, format string, args ...any) error {
	_, err := fmt.Fprintln(c.OutOrStdout(), printable(fmt.Sprintf(format, args...)))
	return err
}

// sayJSON prints a value as a line of JSON.
func sayJSON[T any](c *cobra.Command, v T) error {
	line, err := json.Marshal(v, jsonopt.Classic, jsontext.EscapeForHTML(false))
	if err != nil {
		return err
	}
	return say(c, "%s", line)
}

// warn prints a line that is no part of the result.
func warn(c *cobra.Command, format string, args ...any) {
	fmt.Fprintln(c.ErrOrStderr(), "troupe:", printable(fmt.Sprintf(format, args...)))
}

// printable keeps text from a device on one line, and from steering a terminal.
// Its escapes are JSON's, so compact JSON keeps its meaning.
func printable(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		switch {
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&out, `\x%02x`, text[0])
		case r == '\n':
			out.WriteString(`\n`)
		case r >= ' ' && r <= '~' || !unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control):
			out.WriteString(text[:size])
		default:
			fmt.Fprintf(&out, `\u%04x`, r)
		}
		text = text[size:]
	}
	return out.String()
}

// compact returns JSON on one line, and anything else as it is.
func compact(data []byte) []byte {
	out := jsontext.Value(data).Clone()
	if out.Compact() != nil {
		return data
	}
	return out
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// printRows prints users' text as a table, with a dash in each empty cell.
func printRows(w io.Writer, rows [][]string) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i, cell := range row {
			row[i] = cmp.Or(printable(cell), "-")
		}
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	return table.Flush()
}

// age returns a length of time in its largest unit of which there are two.
func age(d time.Duration) string {
	for i, unit := range []time.Duration{24 * time.Hour, time.Hour, time.Minute} {
		if d >= 2*unit {
			return fmt.Sprintf("%d%c", d/unit, "dhm"[i])
		}
	}
	return fmt.Sprintf("%ds", max(d/time.Second, 0))
}
