package supervise

import (
	"math"
	"slices"
	"time"

	"github.com/troupe-run/troupe/internal/kit/retry"
)

// Directive is what a supervisor does about a crash.
type Directive int

// The directives.
const (
	// Restart makes a new object, after a pause.
	Restart Directive = iota
	// SetAside is Restart, and the new object is to give up on what the last was doing.
	SetAside
	// Stop ends the actor.
	Stop
	// Escalate crashes the supervisor, which is restarted together with all its children.
	Escalate
)

// Policy is the settings of the one restart policy.
type Policy struct {
	// Pause comes before the second restart in a row, and grows with each after it.
	Pause retry.Policy
	// HealthyAfter is how long an actor must run for its next crash to count as a first.
	HealthyAfter time.Duration
	// Exhausted, if it is Stop or Escalate, follows when more than MaxRestarts crashes
	// come in a row. By default an actor is restarted for ever.
	Exhausted   Directive
	MaxRestarts uint
}

// Default is the policy of an actor that names none.
var Default = Policy{Pause: retry.Policy{First: 10 * time.Millisecond, Max: 5 * time.Second}, HealthyAfter: 10 * time.Second}

// setAsideAfter is how often one message or timer may crash its actor.
const setAsideAfter = 3

// Record is what is remembered of an actor's crashes.
type Record struct {
	// Streak counts the crashes in a row.
	Streak uint
	// Causes has those of the last crashes that had one, oldest first.
	Causes []string
}

// maxCauses bounds those of a Record. It is enough for four that take turns.
const maxCauses = 4 * setAsideAfter

// without returns r less a cause that has been dealt with.
func (r Record) without(cause string) Record {
	if slices.Contains(r.Causes, cause) {
		r.Causes = slices.DeleteFunc(slices.Clone(r.Causes), func(other string) bool { return other == cause })
	}
	return r
}

// Crash describes one.
type Crash struct {
	// Ran is how long the actor had run since its last start.
	Ran time.Duration
	// Cause names the message or timer that it was handling, if that will come again.
	Cause string
}

// Decision is the answer to a crash.
type Decision struct {
	Directive Directive
	Pause     time.Duration
	// Record replaces the one that Decide was given.
	Record Record
}

// Decide is a pure function.
func (p Policy) Decide(r Record, c Crash) Decision {
	if c.Ran >= p.HealthyAfter {
		r.Streak = 0
	}
	r.Streak++
	if c.Cause != "" {
		r.Causes = append(slices.Clone(r.Causes[max(len(r.Causes)+1-maxCauses, 0):]), c.Cause)
	}
	switch others := r.without(c.Cause).Causes; {
	case len(r.Causes)-len(others) >= setAsideAfter: // the fault is the message's, and ends the actor's streak
		return Decision{Directive: SetAside, Record: Record{Causes: others}}
	case p.Exhausted == Stop && r.Streak > p.MaxRestarts:
		return Decision{Directive: Stop, Record: r}
	case p.Exhausted == Escalate && r.Streak > p.MaxRestarts:
		return Decision{Directive: Escalate}
	}
	return Decision{Restart, p.Pause.Ceiling(int(min(r.Streak-1, math.MaxInt32))), r}
}
