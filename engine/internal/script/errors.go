package script

import (
	"errors"
	"fmt"

	"github.com/dop251/goja"
)

// ErrLimit is wrapped by every error that a limit caused.
var ErrLimit = errors.New("script limit exceeded")

// Fatal is an error of Host.Call that ends the run. The script cannot catch
// it, and Run returns Err.
type Fatal struct{ Err error }

func (f Fatal) Error() string { return f.Err.Error() }

// Unwrap returns Err.
func (f Fatal) Unwrap() error { return f.Err }

func limitError(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrLimit, fmt.Sprintf(format, args...))
}

// halted is the panic that unwinds a run. goja lets no catch or finally see a
// panic of a type that it does not know.
type halted struct{}

// halt ends the run, with the first error that it was ever given. While it
// unwinds, goja still closes open iterators, and the interrupt keeps their
// code from running.
func (m *machine) halt(err error) {
	if m.cause == nil {
		m.cause = err
	}
	m.vm.Interrupt(nil)
	panic(halted{})
}

// exceed ends the run for a limit.
func (m *machine) exceed(format string, args ...any) {
	m.halt(limitError(format, args...))
}

func (m *machine) tooDeep() error {
	return limitError("calls nest deeper than the stack limit of %d", m.limits.Stack)
}

// throw raises an error of a built-in class, which the script may catch.
func (m *machine) throw(class, message string) {
	thrown, err := m.vm.New(m.builtin(class), m.vm.ToValue(message))
	must(err)
	panic(thrown)
}

// must passes on what a call into goja threw, as the built-ins themselves do.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

// maxMessage is how many characters of a thrown value are reported.
const maxMessage = 2000

// explain turns an error of goja into one that does not refer to the runtime.
func (m *machine) explain(err error, p *Program) error {
	thrown, ok := err.(*goja.Exception) //nolint:errorlint // Unwrapping an exception runs the script's getters.
	if !ok {
		m.halt(m.tooDeep())
	}
	message := "an exception that cannot be shown"
	if err := m.enter(func() { message = m.describe(thrown.Value()) }); err != nil {
		m.spoiled = true
	}
	for _, frame := range thrown.Stack() {
		switch at := frame.Position(); {
		case at.Line == 0:
		case frame.SrcName() == p.name:
			return fmt.Errorf("%s (line %d)", message, at.Line)
		default:
			return fmt.Errorf("%s (line %d of %s)", message, at.Line, frame.SrcName())
		}
	}
	return errors.New(message)
}

// describe shows a thrown value: as text, or as JSON where its text would be
// "[object Object]".
func (m *machine) describe(thrown goja.Value) string {
	text := m.text(thrown)
	if text.Length() > maxMessage {
		return text.Substring(0, maxMessage).String() + "..."
	}
	if _, ok := thrown.(*goja.Object); ok && text.String() == "[object Object]" {
		return m.describe(m.stringify(goja.FunctionCall{Arguments: []goja.Value{thrown}}))
	}
	return text.String()
}
