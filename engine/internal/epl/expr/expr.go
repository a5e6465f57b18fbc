// Package expr compiles the expressions of EPL into closures.
//
// Logic has three values, as in Esper: an absent property is null, and so is
// nearly all that is computed from a null.
package expr

import (
	"fmt"
	"time"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Expr is a compiled expression. It is safe for concurrent use.
type Expr struct {
	// Kind is what Eval gives, unless that is null.
	Kind datum.Kind
	Eval func(*Env) datum.Datum

	// constant says that Eval always gives the same.
	constant bool
	// json is set for a property, so that a path into it converts nothing.
	json func(*Env) value.Value
	// static says that it is a property without a question mark in its path.
	static bool
}

// Env is what expressions are evaluated in.
type Env struct {
	Event value.Value
	Tags  value.Value // an object of the events that a pattern has matched so far
	Now   int64       // UNIX milliseconds
	Zone  *time.Location

	Past Past

	Budget *match.Budget
	// Fault is the first reason why a value could not be computed, where Esper
	// would throw. The value is null, and the caller should not use it.
	Fault error

	locals []datum.Datum // the parameters of lambdas
	stack  []datum.Datum // the arguments of calls
}

// Past is what a statement remembers, for the calls that its Scope compiles.
type Past interface {
	// Aggregate returns the value of one of the statement's aggregates.
	Aggregate(slot int) datum.Datum
	// Kept returns how many events a history has, the current one included.
	Kept(History) int
	// Back returns the event that is so many before the current one, or null.
	Back(h History, n int) value.Value
}

// History is a sequence of events that ends with the current one.
type History uint8

// The histories.
const (
	Window History = iota
	Arrivals
)

// Failf notes a fault, and returns null.
func (env *Env) Failf(format string, args ...any) datum.Datum {
	if env.Fault == nil {
		env.Fault = fmt.Errorf(format, args...)
	}
	return datum.Datum{}
}

// spend counts steps, and reports whether work may go on.
func (env *Env) spend(steps int) bool {
	if !env.Budget.Spend(steps) {
		env.Failf("%w", env.Budget.Check(0))
	}
	return env.Fault == nil
}

// maxText bounds a string that an expression makes.
const maxText = 4 << 20

// affords reports whether a string of so many bytes may be made.
func (env *Env) affords(bytes int) bool {
	if bytes > maxText {
		env.Failf("a string would be longer than %d bytes", maxText)
	}
	const bytesPerStep = 8
	return env.spend(bytes / bytesPerStep)
}

// affordsAll is affords for values that are put together. One large value can
// be repeated in little memory, but would not stay so once it is written out.
func (env *Env) affordsAll(items ...datum.Datum) bool {
	for _, item := range items {
		if item.Kind() == datum.Map && !env.affords(len(item.JSON().AppendUpTo(nil, maxText))) ||
			item.Kind() == datum.String && !env.affords(len(item.String())) ||
			!env.spend(1) || !env.affordsAll(item.Items()...) {
			return false
		}
	}
	return true
}

func (env *Env) now() time.Time { return time.UnixMilli(env.Now).In(env.Zone) }

// All evaluates expressions.
func All(env *Env, exprs []Expr) []datum.Datum {
	values := make([]datum.Datum, len(exprs))
	for i, e := range exprs {
		values[i] = e.Eval(env)
	}
	return values
}

func constant(d datum.Datum) Expr {
	return Expr{Kind: d.Kind(), Eval: func(*Env) datum.Datum { return d }, constant: true}
}

// Constant returns the value of an expression that depends on nothing.
func (e Expr) Constant() (datum.Datum, bool) {
	if !e.constant {
		return datum.Datum{}, false
	}
	return e.Eval(nil), true
}
