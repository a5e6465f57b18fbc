package logbook

import (
	"bytes"
	"io"
	"os"
	"slices"
	"strings"
)

// Line is a line of a log.
type Line struct {
	// Time is RFC 3339 of a fixed width, so that it sorts as text.
	Time  string `json:"time"`
	Level string `json:"level"`
	Text  string `json:"text"`
}

// Tail returns an aktor's last lines whose time is after another, oldest first.
// cut says that there are more of them than most, or than an answer holds.
func (s Shelf) Tail(id, after string, most int) (lines []Line, cut bool, err error) {
	const maxBytes = 2 << 20
	size, going := 0, true
	take := func(text string) bool {
		var line Line
		line.Time, text, _ = strings.Cut(text, " ")
		line.Level, line.Text, _ = strings.Cut(text, " ")
		switch {
		case line.Time <= after:
			going = false
		case len(lines) > 0 && line.Time == lines[len(lines)-1].Time: // its file was rotated under us
		case len(lines) == most || size > maxBytes:
			going, cut = false, true
		default:
			lines, size = append(lines, line), size+len(text)
		}
		return going
	}
	for age := 0; age < s.Files && going && !broken(err); age++ {
		err = backwards(s.path(id, age), take)
	}
	if slices.Reverse(lines); broken(err) {
		return nil, false, err
	}
	return lines, cut, nil
}

// backwards visits the whole lines of a file, the last first.
func backwards(path string, visit func(string) bool) error {
	const chunk = 2 * MaxLine
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	end, err := file.Seek(0, io.SeekEnd)
	buffer := make([]byte, chunk)
	for end > 0 && err == nil {
		start := max(end-chunk, 0)
		data := buffer[:end-start]
		if _, err = file.ReadAt(data, start); err != nil {
			break
		}
		// The last piece is empty, or still being written. The first may be the end
		// of a line, which the next chunk then has whole.
		pieces := bytes.Split(data, []byte("\n"))
		if pieces, end = pieces[:len(pieces)-1], start; start > 0 && len(pieces) > 1 {
			pieces, end = pieces[1:], start+int64(len(pieces[0]))+1
		}
		for _, piece := range slices.Backward(pieces) {
			if !visit(string(piece)) {
				return nil
			}
		}
	}
	return err
}
