package form

import (
	"errors"
	"fmt"
)

// The classes of error that callers tell apart. Any other is invalid input.
var (
	ErrNotFound = errors.New("not found")
	ErrTooLarge = errors.New("past a limit")
)

// classed is an error that is of a class without saying so in its text.
type classed struct{ cause, class error }

func (e classed) Error() string   { return e.cause.Error() }
func (e classed) Unwrap() []error { return []error{e.cause, e.class} }

// NotFound formats an error that is ErrNotFound.
func NotFound(format string, args ...any) error {
	return classed{fmt.Errorf(format, args...), ErrNotFound}
}

// TooLarge formats an error that is ErrTooLarge.
func TooLarge(format string, args ...any) error {
	return classed{fmt.Errorf(format, args...), ErrTooLarge}
}
