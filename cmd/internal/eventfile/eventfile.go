// Package eventfile reads events from JSON, JSON Lines and CSV, as programs and
// spreadsheets write them.
package eventfile

import (
	"bufio"
	"bytes"
	"io"
	"iter"
	"path/filepath"
	"strings"

	"github.com/troupe-run/troupe/internal/kit/document"
)

// Options are for CSV, which says neither how it writes numbers nor which rows
// are data.
type Options struct {
	Decimal Decimal
	// Doubt, if not nil, is told of what can be read but may be a mistake.
	Doubt func(*document.Error)
}

// Events yields the events of a file as they are read. An error is the last
// thing yielded. The format is the one that the name has the extension of, or
// else the one that the text starts like.
func Events(name string, r io.Reader, options Options) iter.Seq2[document.Object, error] {
	return func(yield func(document.Object, error) bool) {
		text := bufio.NewReader(document.NewTextReader(r))
		if isJSON(name, text) {
			document.Objects(text)(yield)
		} else if err := readTable(text, options, func(event document.Object) bool { return yield(event, nil) }); err != nil {
			yield(document.Object{}, err)
		}
	}
}

// isJSON looks no further ahead than it must, since a pipe may be slow.
func isJSON(name string, text *bufio.Reader) bool {
	switch strings.ToLower(filepath.Ext(name)) {
	case ".json", ".jsonl", ".ndjson":
		return true
	case ".csv", ".tsv":
		return false
	}
	for n := 1; ; n++ {
		head, err := text.Peek(n) // an error comes again at the next read
		if head = bytes.TrimSpace(head); len(head) > 0 || err != nil {
			return len(head) == 0 || head[0] == '{' || head[0] == '['
		}
	}
}
