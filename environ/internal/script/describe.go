package script

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/dop251/goja"
)

// describe returns an error with its JavaScript stack.
func describe(err error) (text string) {
	defer func() {
		if recover() != nil { // from the toString of what was thrown
			text = "it threw a value that cannot be shown as text"
		}
	}()
	if _, ok := errors.AsType[*goja.StackOverflowError](err); ok {
		return fmt.Sprintf("RangeError: calls are nested more than %d deep", maxDepth)
	}
	if thrown, ok := errors.AsType[*goja.Exception](err); ok {
		return withoutPrelude(strings.Replace(thrown.String(), "SyntaxError: SyntaxError:", "SyntaxError:", 1))
	}
	return withoutPrelude(err.Error())
}

// programCounter is what goja puts after a column.
var programCounter = regexp.MustCompile(`(:\d+:\d+)\(\d+\)`)

func withoutPrelude(stack string) string {
	var kept strings.Builder
	for line := range strings.Lines(stack) {
		if !strings.HasPrefix(line, "\tat ") || !strings.Contains(line, preludeFile+":") && !strings.Contains(line, "native") {
			kept.WriteString(programCounter.ReplaceAllString(line, "$1"))
		}
	}
	return strings.TrimSpace(kept.String())
}

// summary is an error's message and where it was thrown, on one line.
func summary(stack string) string {
	const longest = 1000
	message, frames, _ := strings.Cut(stack, "\n\tat ")
	message = strings.Join(strings.Fields(message[:min(len(message), longest)]), " ")
	if frame, _, _ := strings.Cut(frames, "\n"); frame != "" {
		return message + " at " + frame
	}
	return message
}
