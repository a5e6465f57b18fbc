package process

import (
	"bytes"
	"regexp"
	"strings"

	"github.com/troupe-run/troupe/environ/internal/logbook"
)

// output logs what a process prints, and keeps the line most likely to say why
// it has died.
type output struct {
	log     func(level, text string)
	partial []byte

	telling string
	since   int // lines after it
}

var complaint = regexp.MustCompile(`(?i)error\b|exception\b|^panic:|^fatal\b`)

func (o *output) Write(p []byte) (int, error) {
	o.partial = append(o.partial, p...)
	for {
		line, rest, whole := bytes.Cut(o.partial, []byte("\n"))
		if len(line) > logbook.MaxLine {
			line, rest = line[:logbook.MaxLine], o.partial[logbook.MaxLine:]
		} else if !whole {
			return len(p), nil
		}
		o.line(string(line))
		o.partial = rest
	}
}

// line prefers a complaint to the stack that follows it.
func (o *output) line(text string) {
	const stack = 40
	o.log("out", text)
	switch o.since++; {
	case strings.TrimSpace(text) == "" || text[0] == ' ' || text[0] == '\t':
	case complaint.MatchString(text) || o.since > stack || !complaint.MatchString(o.telling):
		o.telling, o.since = text, 0
	}
}

// close returns the end of a sentence about the process.
func (o *output) close() string {
	const longest = 300
	if len(o.partial) > 0 {
		o.line(string(o.partial))
	}
	if o.telling == "" {
		return ""
	}
	return ", having printed: " + strings.ToValidUTF8(strings.TrimSpace(o.telling[:min(len(o.telling), longest)]), "?")
}
