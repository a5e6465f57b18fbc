package eventfile

import (
	"bufio"
	"encoding/csv"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/internal/kit/document"
)

// table is CSV whose first row names the fields of the events in the others.
type table struct {
	rows    *csv.Reader
	source  *rowLimit
	numbers notation
	doubts  doubts
	// above is how many lines were read before rows was.
	above int
	// lone says that nothing gave a separator away, as there is one column.
	lone bool

	names      []string
	headerLine int
}

func readTable(text *bufio.Reader, options Options, yield func(document.Object) bool) error {
	t, err := openTable(text)
	if err != nil {
		return err
	}
	t.numbers, t.doubts.report = notation{options.Decimal, t.rows.Comma == ';'}, options.Doubt
	for {
		cells, line, err := t.next()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case t.names == nil:
			if err := t.setHeader(cells, line); err != nil {
				return err
			}
		case !slices.Equal(cells, t.names): // files that were joined repeat their header
			if event, err := t.event(cells, line); err != nil || !yield(event) {
				return err
			}
		}
	}
}

const separators = ",;\t|"

var (
	// Excel reads this line, and may pad it or quote it when it saves.
	separatorLine = regexp.MustCompile(`(?i)^"?sep=([^"\n])"?[,;\t ]*\n?$`)
	quoted        = regexp.MustCompile(`"[^"]*("|$)`)
)

// openTable takes the separator from a sep= line, or else from the header.
func openTable(text *bufio.Reader) (*table, error) {
	t := &table{source: &rowLimit{text: text}}
	lines := bufio.NewReader(t.source)
	var header string
	var separator rune
	for {
		var err error
		if header, err = lines.ReadString('\n'); err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		if named := separatorLine.FindStringSubmatch(header); named != nil {
			separator, _ = utf8.DecodeRuneInString(named[1])
			header = ""
		}
		if err != nil || strings.Trim(header, separators+" \"\n") != "" {
			break
		}
		t.above++
	}
	if separator == 0 {
		bare := quoted.ReplaceAllString(header, "q")
		found := strings.Map(func(r rune) rune {
			if strings.ContainsRune(bare, r) {
				return r
			}
			return -1
		}, separators)
		if len(found) > 1 {
			return nil, document.Errorf(t.above+1, "the header has both %q and %q; say which separates the columns in a first line such as sep=;", found[0], found[1])
		}
		separator, t.lone = rune((found + ",")[0]), found == ""
	}
	t.rows = csv.NewReader(io.MultiReader(strings.NewReader(header), lines))
	t.rows.Comma, t.rows.FieldsPerRecord, t.rows.TrimLeadingSpace = separator, -1, !unicode.IsSpace(separator)
	return t, nil
}

// next returns the next row that is not blank, with its cells trimmed.
func (t *table) next() (cells []string, line int, err error) {
	for !slices.ContainsFunc(cells, func(cell string) bool { return cell != "" }) {
		if cells, err = t.rows.Read(); err != nil {
			if syntax, ok := errors.AsType[*csv.ParseError](err); ok {
				err = document.Errorf(t.above+syntax.StartLine, "malformed CSV: %v; put quotes around the whole cell, and double those inside it", syntax.Err)
			}
			return nil, 0, err
		}
		line, _ = t.rows.FieldPos(0)
		line += t.above
		t.source.line, t.source.read = line, 0
		for i, cell := range cells {
			cells[i] = strings.TrimSpace(cell)
		}
	}
	return cells, line, nil
}

const headerFirst = "the first row must name the columns, with no title above it"

func (t *table) setHeader(names []string, line int) error {
	seen := make(map[string]bool)
	for _, name := range names {
		switch number, err := t.numbers.read(name); {
		case number != "" || err != nil:
			return document.Errorf(line, "%s is a number, not a name; %s", name, headerFirst)
		case name != "" && seen[name]:
			return document.Errorf(line, "two columns are named %q", name)
		}
		seen[name] = true
	}
	if strings.HasPrefix(names[0], "#") && names[0] != "#" {
		return document.Errorf(line, "CSV has no comments; %s", headerFirst)
	}
	t.names, t.headerLine, t.doubts.columns = names, line, make([]column, len(names))
	return nil
}

// event leaves out the fields whose cells are empty.
func (t *table) event(cells []string, line int) (document.Object, error) {
	if err := t.checkShape(cells, line); err != nil {
		return document.Object{}, err
	}
	out := []byte{'{'}
	for i, cell := range cells {
		if cell == "" {
			continue
		}
		if len(out) > 1 {
			out = append(out, ',')
		}
		out, _ = jsontext.AppendQuote(out, t.names[i]) // the text is UTF-8
		out = append(out, ':')
		start := len(out)
		var err error
		if out, err = t.numbers.appendCell(out, cell); err != nil {
			return document.Object{}, document.Errorf(line, "%s: %v", t.names[i], err)
		}
		t.doubts.see(line, i, t.names[i], out[start:])
	}
	return document.Object{Line: line, JSON: append(out, '}')}, nil
}

// checkShape forgives columns that have neither a name nor a value, which
// spreadsheets add.
func (t *table) checkShape(cells []string, line int) error {
	if t.lone && strings.ContainsAny(cells[0], separators[1:]) {
		return document.Errorf(line, "the row has several cells, but line %d names one column; %s", t.headerLine, headerFirst)
	}
	for i := range max(len(cells), len(t.names)) {
		switch named := i < len(t.names) && t.names[i] != ""; {
		case named && i >= len(cells):
			return document.Errorf(line, "the row ends before the column %q", t.names[i])
		case !named && i < len(cells) && cells[i] != "":
			return document.Errorf(line, "%.40q is in column %d, which has no name on line %d; %s, and a cell that holds %q needs quotes",
				cells[i], i+1, t.headerLine, headerFirst, t.rows.Comma)
		}
	}
	return nil
}

// rowLimit keeps a quote that is never closed from taking a whole file into memory.
type rowLimit struct {
	text io.Reader
	// read is the bytes since the row on line.
	line, read int
}

func (l *rowLimit) Read(p []byte) (int, error) {
	if l.read > document.MaxObject {
		return 0, document.Errorf(l.line+1, "the row is larger than %d MiB; a quote may have been left open", document.MaxObject>>20)
	}
	n, err := l.text.Read(p)
	l.read += n
	return n, err
}
