package eventfile

import (
	"fmt"
	"regexp"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/internal/kit/document"
)

// doubts looks for what a spreadsheet has beside its data: a row of units or of
// totals, "n/a", "#DIV/0!", or a number in a style of its own. None is refused,
// since a sensor may well report "unavailable".
type doubts struct {
	report  func(*document.Error)
	columns []column
}

// column has the first text and the first number that were seen in it.
type column struct {
	text                 string
	textLine, numberLine int
}

var total = regexp.MustCompile(`(?i)^"((grand |sub)?totals?|sum|average):?"$`)

func (d *doubts) see(line, index int, name string, value jsontext.Value) {
	if d.report == nil {
		return
	}
	if index == 0 && total.Match(value) {
		d.report(&document.Error{Line: line, Message: fmt.Sprintf("the row that starts with %s is sent as an event too", value)})
	}
	c := &d.columns[index]
	switch {
	case value.Kind() == '"' && c.textLine == 0:
		c.text, c.textLine = string(value), line
	case value.Kind() == '0' && c.numberLine == 0:
		c.numberLine = line
	default:
		return
	}
	if c.textLine > 0 && c.numberLine > 0 {
		d.report(&document.Error{Line: c.textLine, Message: fmt.Sprintf("%.40s is sent as text, though %s is a number on line %d", c.text, name, c.numberLine)})
	}
}
