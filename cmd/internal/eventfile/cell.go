package eventfile

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// Decimal is the decimal mark of a table. It is a pflag.Value, and if it is not
// set, a number that could be read in two ways is refused.
type Decimal string

// The decimal marks.
const (
	Point Decimal = "point"
	Comma Decimal = "comma"
)

func (d Decimal) String() string { return string(d) }

// Type implements pflag.Value.
func (Decimal) Type() string { return "mark" }

// Set implements pflag.Value.
func (d *Decimal) Set(text string) error {
	if *d = Decimal(text); *d != Point && *d != Comma {
		return errors.New("it must be point or comma")
	}
	return nil
}

// notation is how the numbers of a table are written.
type notation struct {
	decimal Decimal
	// Spreadsheets use semicolons where the comma is the decimal mark.
	semicolons bool
}

func (n notation) appendCell(out []byte, cell string) ([]byte, error) {
	switch number, err := n.read(cell); {
	case number != "" || err != nil:
		return append(out, number...), err
	case strings.EqualFold(cell, "true"):
		return append(out, "true"...), nil
	case strings.EqualFold(cell, "false"):
		return append(out, "false"...), nil
	default:
		return jsontext.AppendQuote(out, cell)
	}
}

// read returns a cell as a JSON number, or "" if it is text. The digits are
// copied and never converted, so none is lost.
func (n notation) read(cell string) (string, error) {
	if cell == "" || strings.Trim(cell, numberCharacters) != "" || isCode(cell) {
		return "", nil
	}
	if n.decimal != "" {
		return spellings[n.decimal].read(cell), nil
	}
	point, comma := spellings[Point].read(cell), spellings[Comma].read(cell)
	hasPoint, hasComma := strings.Contains(cell, "."), strings.Contains(cell, ",")
	switch {
	case point == comma, hasPoint && hasComma:
		return cmp.Or(point, comma), nil
	case strings.Count(cell, ".") > 1 && !n.semicolons: // a version
		return "", nil
	case hasComma && n.semicolons && comma != "":
		return comma, nil
	case hasPoint && point != "" && (comma == "" || !n.semicolons):
		return point, nil
	default:
		return "", fmt.Errorf("%s depends on the decimal mark; give --decimal point or --decimal comma", cell)
	}
}

const (
	groupMarks       = " \u00a0\u202f'’"
	numberCharacters = "0123456789.,eE+-−" + groupMarks
)

// code is what only looks like a number: a telephone number, or hexadecimal.
var code = regexp.MustCompile(`^(\+[\d ]{7,}|\d+( \d+){2,}|\d+[eE]\d+)$`)

func isCode(cell string) bool {
	_, err := netip.ParseAddr(cell)
	return err == nil || code.MatchString(cell)
}

// spelling matches the numbers that have one decimal mark. A zero in front
// makes a code, such as 007, and no number.
type spelling struct{ *regexp.Regexp }

var spellings = map[Decimal]spelling{Point: newSpelling(".", ","), Comma: newSpelling(",", ".")}

func newSpelling(mark, group string) spelling {
	whole := `0|[1-9]\d*|[1-9]\d{0,2}(?:[` + group + groupMarks + `]\d{3})+`
	return spelling{regexp.MustCompile(`^(?:\+|([-−]))?(` + whole + `)?(?:[` + mark + `](\d+))?([eE][-+]?\d+)?$`)}
}

var nonDigit = regexp.MustCompile(`\D`)

func (s spelling) read(cell string) string {
	parts := s.FindStringSubmatch(cell)
	if parts == nil || parts[2]+parts[3] == "" {
		return ""
	}
	minus, whole, fraction, exponent := parts[1], parts[2], parts[3], parts[4]
	number := cmp.Or(nonDigit.ReplaceAllString(whole, ""), "0")
	if minus != "" {
		number = "-" + number
	}
	if fraction != "" {
		number += "." + fraction
	}
	return number + exponent
}
