// Package ruletest runs locations on a virtual clock, with no node and no
// network, and compares what their rules do with what a test expects.
package ruletest

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/engine"
)

// Location is one as a project declares it.
type Location struct {
	Name            string
	Topics, Parents []string
	Rules, Facts    map[string]jsontext.Value
}

// Test is a story of events and time. Each At is a file and a line.
type Test struct {
	Name, At string
	Start    time.Time
	// Locations has parents before their children.
	Locations []Location
	Answers   []Answer
	Steps     []Step
}

// Answer stands in for a server that a rule waits for.
type Answer struct {
	// URL may end in "*". An empty Method is any.
	Method, URL string
	Status      int
	Body        string
}

// Step does something, checks what has happened since the last check, or both.
type Step struct {
	At     string
	Do     Stimulus // may be nil
	Expect *Expectation
}

// Result is how a test went.
type Result struct {
	Name   string `json:"name"`
	At     string `json:"at"`
	Passed bool   `json:"passed"`
	// Problems are those of the step at which it stopped.
	Problems []Problem `json:"problems,omitempty"`
}

// Problem is a difference, or the reason why a step could not be taken.
type Problem struct {
	At      string   `json:"at"`
	Message string   `json:"message"`
	Details []string `json:"details,omitempty"`
}

// Options are those of a run.
type Options struct {
	// Engine gives the limits, the services and the libraries. Its functions are
	// not used, so nothing leaves the process.
	Engine engine.Options
	// LoopRounds is how often an event may come round to a rule.
	LoopRounds int
	// Tell, if not nil, is told of each thing that happens.
	Tell func(at time.Time, what string)
}

// Run runs a test in locations of its own.
func (t *Test) Run(ctx context.Context, o Options) Result {
	problems := t.run(newWorld(ctx, t, o))
	return Result{Name: t.Name, At: t.At, Passed: len(problems) == 0, Problems: problems}
}

// nextExpectation returns the first of some steps', or one that looks at nothing.
func nextExpectation(steps []Step) *Expectation {
	if i := slices.IndexFunc(steps, func(s Step) bool { return s.Expect != nil }); i >= 0 {
		return steps[i].Expect
	}
	return new(Expectation)
}

func (t *Test) run(w *world) []Problem {
	w.next = nextExpectation(t.Steps)
	for _, loc := range t.Locations {
		if err := w.define(loc); err != nil {
			return []Problem{{At: t.At, Message: fmt.Sprintf("cannot define %s at %s: %v", loc.Name, stamp(w.now), err)}}
		}
	}
	for i, step := range t.Steps {
		w.step = step.At
		if err := w.take(step.Do); err != nil {
			return []Problem{{At: step.At, Message: err.Error()}}
		}
		var problems []Problem
		switch {
		case step.Expect != nil:
			problems, w.next = step.Expect.check(w), nextExpectation(t.Steps[i+1:])
		case i == len(t.Steps)-1:
			problems = w.unexpectedFailures()
		}
		if len(problems) > 0 {
			return problems
		}
	}
	return nil
}

// unexpectedFailures fails a test in which a rule has failed, whatever else it looks at.
func (w *world) unexpectedFailures() (problems []Problem) {
	for _, failure := range w.seen[Failures] {
		problems = append(problems, Problem{At: failure.step, Message: failure.String()})
	}
	problems = slices.CompactFunc(problems, func(a, b Problem) bool { return a.At == b.At && a.Message == b.Message })
	return problems[:min(len(problems), mostShown)]
}

func stamp(t time.Time) string { return t.Format(time.RFC3339Nano) }
