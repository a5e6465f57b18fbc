// Package script runs users' JavaScript on goja, each run isolated from every
// other and bounded in time, memory and depth.
//
// Isolation rests on two things. A run's variables live outside the runtime,
// in a scope that is emptied afterwards. And the built-ins of a runtime that
// is used again are frozen. A program that looks as if it changes built-ins
// gets a runtime of its own instead, so the analysis of a program decides only
// whether its changes take effect, never whether another run sees them.
//
// Limits are enforced by the run itself: the compiler adds a check to every
// loop, function and operator that can grow a value, and every built-in that
// can be costly is wrapped. A watchdog that calls Interrupt would not do. It
// cannot stop a built-in, it comes too late for a string that doubles forty
// times in a microsecond, and it cannot tell a run that computes from one that
// waits for a core.
//
// The limits hold against mistakes, not against every script written to defeat
// them. docs/scripts.md lists what gets past, and what the language lacks.
package script

import (
	"cmp"
	"time"

	"github.com/troupe-run/troupe/engine/internal/value"
)

// Limits bound one run. A field left zero takes the default in parentheses.
type Limits struct {
	// Time is for computing (1 s). Time spent in Host.Call does not count.
	Time time.Duration
	// Memory is the bytes that a run may hold (64 MiB). One string may have a
	// quarter as many characters, and one array a thirty-second as many items.
	Memory int64
	// Stack is the depth of calls (1,000). Unwinding them through built-ins
	// takes quadratic time, which is seconds at ten times the default.
	Stack int
	// Result is about the most bytes of JSON in a value that leaves the
	// script, as its result or as an argument to the host (1 MiB).
	Result int
	// Depth is the nesting of such a value (100).
	Depth int
}

func (l Limits) withDefaults() Limits {
	return Limits{
		Time:   cmp.Or(l.Time, time.Second),
		Memory: cmp.Or(l.Memory, 64<<20),
		Stack:  cmp.Or(l.Stack, 1000),
		Result: cmp.Or(l.Result, 1<<20),
		Depth:  cmp.Or(l.Depth, 100),
	}
}

// Host is the world as one run sees it. Its methods are called on the
// goroutine that called Run, and only when the script needs them.
type Host interface {
	// AppendGlobals lists the variables of the run, by names without "?". One hides
	// a built-in of the same name, unless that is Env, Envs, undefined, NaN or
	// Infinity. Env.bindings has them all.
	AppendGlobals([]value.Member) []value.Member
	// Call runs Env.<function>, or "console.log" for any method of console.
	// It may keep args, and may call Run. An error is thrown in the script as
	// an Error with its message, unless it is a Fatal. A panic passes through
	// Run, because the host's state is then in doubt.
	Call(function string, args []value.Value) (value.Value, error)
	// Location is the value of Env.Location.
	Location() string
	// Now is the time that Date sees.
	Now() time.Time
}

// Result is the value of a program's last expression.
type Result struct {
	// Value is what JSON.stringify makes of it, or null if that is nothing.
	Value value.Value
	// Truthy is its truth in JavaScript, where a function is true and NaN false.
	Truthy bool
}
