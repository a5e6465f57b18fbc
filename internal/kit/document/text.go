// Package document reads the files that users write, however their editor
// saved them.
package document

import (
	"bufio"
	"bytes"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// NewReader returns r as UTF-8 without a byte-order mark. It takes UTF-16 with
// a mark, or without one if the text starts with an ASCII character.
func NewReader(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	head, _ := buffered.Peek(2) // an error comes again at the first read
	var unmarked transform.Transformer = transform.Nop
	switch {
	case len(head) == 2 && head[0] != 0 && head[1] == 0:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	case len(head) == 2 && head[0] == 0 && head[1] != 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	}
	return transform.NewReader(buffered, unicode.BOMOverride(unmarked))
}

// NewTextReader is NewReader for text that must be sound. It ends each line
// with "\n", and refuses a legacy code page, since nothing says which it is.
func NewTextReader(r io.Reader) io.Reader { return transform.NewReader(NewReader(r), new(lines)) }

// Text is NewTextReader for a whole file.
func Text(data []byte) ([]byte, error) { return io.ReadAll(NewTextReader(bytes.NewReader(data))) }

// lines is the transform.Transformer of NewTextReader.
type lines struct {
	transform.NopResetter // it is used once
	ended                 int
	previous              rune
}

const byteOrderMark = '\ufeff'

func (l *lines) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		r, size := utf8.DecodeRune(src[read:])
		switch broken := r == utf8.RuneError && size == 1; {
		case broken && !atEOF && !utf8.FullRune(src[read:]):
			return written, read, transform.ErrShortSrc
		case broken || r == 0:
			return written, read, Errorf(l.ended+1, "this is not UTF-8 text; save the file as UTF-8 or UTF-16")
		case written+size > len(dst):
			return written, read, transform.ErrShortDst
		case r == '\n' && l.previous == '\r':
		case r == byteOrderMark && (l.previous == '\n' || l.previous == '\r'): // where files were joined
		case r == '\n' || r == '\r':
			dst[written] = '\n'
			written++
			l.ended++
		default:
			written += utf8.EncodeRune(dst[written:], r)
		}
		read, l.previous = read+size, r
	}
	return written, read, nil
}
