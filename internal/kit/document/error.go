package document

import (
	"errors"
	"fmt"
)

// Error is a fault in one line of a file.
type Error struct {
	Line    int
	Message string
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Message) }

// Errorf formats an [*Error].
func Errorf(line int, format string, args ...any) error {
	return &Error{line, fmt.Sprintf(format, args...)}
}

// InFile puts the name of a file before an error, as FILE:LINE if it has a line.
func InFile(name string, err error) error {
	if fault, ok := errors.AsType[*Error](err); ok {
		return fmt.Errorf("%s:%d: %s", name, fault.Line, fault.Message)
	}
	return fmt.Errorf("%s: %w", name, err)
}
