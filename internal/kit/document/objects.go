package document

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// Object is a JSON object, and the line of its file on which it starts.
type Object struct {
	Line int
	JSON jsontext.Value
}

// MaxObject is the most that a node can be set to take in one message.
const MaxObject = 32 << 20

// Objects reads JSON objects that follow each other, as JSON Lines do, or that
// are the items of arrays. text is as NewTextReader gives it. Only one object is
// held at a time, and an error is the last thing yielded.
func Objects(text io.Reader) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		source := &lineCounter{text: text}
		decoder := jsontext.NewDecoder(source)
		for {
			source.forget(decoder.InputOffset())
			kind := decoder.PeekKind()
			unread := decoder.UnreadBuffer()
			line := source.lineOf(decoder.InputOffset() + int64(len(unread)-len(bytes.TrimLeft(unread, " \t\n,"))))
			var value jsontext.Value
			var err error
			if kind == '[' && decoder.StackDepth() == 0 || kind == ']' {
				_, err = decoder.ReadToken()
			} else if value, err = decoder.ReadValue(); err == nil && kind != '{' {
				err = Errorf(line, "%.40s is no JSON object", strings.Join(strings.Fields(string(value)), " "))
			}
			switch {
			case errors.Is(err, io.EOF):
				return
			case err != nil:
				yield(Object{}, source.explain(err, line))
				return
			case value != nil && !yield(Object{line, value.Clone()}, nil):
				return
			}
		}
	}
}

// lineCounter gives the line of an offset that a decoder has read past.
type lineCounter struct {
	text        io.Reader
	read, start int64   // start is the end of the last value
	passed      int     // line ends before start
	ends        []int64 // those since
}

func (c *lineCounter) Read(p []byte) (int, error) {
	if c.read-c.start > MaxObject {
		return 0, Errorf(c.lineOf(c.start+1), "the object is larger than %d MiB", MaxObject>>20)
	}
	n, err := c.text.Read(p)
	for i, b := range p[:n] {
		if b == '\n' {
			c.ends = append(c.ends, c.read+int64(i))
		}
	}
	c.read += int64(n)
	return n, err
}

func (c *lineCounter) lineOf(offset int64) int {
	before, _ := slices.BinarySearch(c.ends, offset)
	return c.passed + before + 1
}

// forget drops what lies before an offset.
func (c *lineCounter) forget(offset int64) {
	passed := c.lineOf(offset) - 1
	c.start, c.ends, c.passed = offset, c.ends[passed-c.passed:], passed
}

// explain also names the line where the value began, since a bracket that was
// left open is noticed only further on.
func (c *lineCounter) explain(err error, began int) error {
	if fault, ok := errors.AsType[*Error](err); ok {
		return fault
	}
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case !ok: // the reader's, which the decoder has wrapped
		return cmp.Or(errors.Unwrap(err), err)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return Errorf(min(began, c.lineOf(c.read-1)), "malformed JSON: the text ends before all brackets and quotes are closed")
	case errors.Is(err, jsontext.ErrDuplicateName):
		return Errorf(c.lineOf(syntax.ByteOffset), "the key %q is there twice", syntax.JSONPointer.LastToken())
	}
	line, problem := c.lineOf(syntax.ByteOffset), syntax.Err.Error()
	hint := jsonHints[invalidCharacter.FindString(problem)]
	if hint == "" && line > began {
		hint = fmt.Sprint(", in the object that starts on line ", began)
	}
	return Errorf(line, "malformed JSON: %s%s", problem, hint)
}

var (
	invalidCharacter = regexp.MustCompile(`'(\\.|.)'( at start of string)?`)
	// jsonHints name what JavaScript and Python allow and JSON does not.
	jsonHints = map[string]string{
		`'/'`: noComments, `'/' at start of string`: noComments,
		`','`: noLastComma, `']'`: noLastComma, `'}' at start of string`: noLastComma,
		`'N'`: noWords, `'I'`: noWords, `'T'`: noWords, `'F'`: noWords,
		`'\''`: noApostrophes, `'\'' at start of string`: noApostrophes,
	}
)

const (
	noComments    = "; JSON has no comments"
	noLastComma   = "; a comma goes only between two items"
	noWords       = "; text needs quotes, and the only bare words are true, false and null"
	noApostrophes = "; JSON takes only double quotes"
)
