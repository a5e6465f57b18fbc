package syntax

import "fmt"

// Pos is a place in a statement. Both count from one, and columns count
// characters.
type Pos struct{ Line, Column int }

// fault is what is wrong with a statement.
type fault struct{ error }

// Failf abandons parsing or compiling, which are deep recursions that end at
// the first fault. The function that began the work must defer [Catch].
func (p Pos) Failf(format string, args ...any) {
	panic(fault{fmt.Errorf("line %d, column %d: %w", p.Line, p.Column, fmt.Errorf(format, args...))})
}

// Refuse is Failf for a construct that Esper has and Troupe has not.
func (p Pos) Refuse(construct string) { p.Failf("%s is not supported", construct) }

// Catch turns a Failf into an error.
func Catch(err *error) {
	switch r := recover().(type) {
	case nil:
	case fault:
		*err = r.error
	default:
		panic(r)
	}
}
