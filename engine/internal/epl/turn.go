package epl

import (
	"cmp"
	"fmt"
	"time"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/expr"
	"github.com/troupe-run/troupe/engine/internal/memory"
	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// The name of a table starts with the digit of the stage that owns it. Cells
// that are due at once ring in order of name, and so of stage.
const (
	sourceStage    = '1'
	windowStage    = '2'
	aggregateStage = '3'
	outputStage    = '4'
)

// turn is a statement at work on one event or timer.
type turn struct {
	*Statement
	*stream.Run
	env expr.Env

	group  *group                  // whose aggregates expressions see
	recent memory.Table[row]       // the window that prev sees
	back   func(n int) value.Value // what prev sees in match_recognize
}

func (s *Statement) begin(run *stream.Run) *turn {
	t := &turn{Statement: s, Run: run}
	t.env = expr.Env{Now: run.Now, Zone: s.zone, Budget: run.Budget, Past: t}
	return t
}

// input is what a source gives.
type input struct {
	// Event is what the clauses after "from" read: an event, or an object of a
	// pattern's tags or of measures.
	Event value.Value `json:"event,omitzero"`
	// Subject is the entity's event, if that is not Event.
	Subject value.Value `json:"subject,omitzero"`
}

func (in input) subject() value.Value {
	if in.Subject.Kind() == value.KindNull {
		return in.Event
	}
	return in.Subject
}

// row is an input on its way through the window. It carries what the aggregates
// took from it, so that they can give back exactly that.
type row struct {
	input
	Serial string `json:"n,omitzero"`
	// Dropped says that "where" did not hold. The row only takes up room.
	Dropped bool   `json:"dropped,omitzero"`
	Group   string `json:"group,omitzero"`
	// Args has nil for an aggregate whose filter did not hold.
	Args []*datum.Datum `json:"args,omitzero"`

	// What the window knows the row by.
	Stamp  int64  `json:"stamp,omitzero"`
	Unique string `json:"unique,omitzero"`
	Rank   string `json:"rank,omitzero"`
}

// serialLength is that of the keys that serial returns.
const serialLength = 12

// serial returns a key that sorts after all that it has returned before.
func (t *turn) serial() string {
	counter := memory.Open[int64](t.Space, "serial")
	n, _ := counter.Get("")
	counter.Put("", n+1)
	return serialKey(n)
}

func serialKey(n int64) string { return fmt.Sprintf("%0*x", serialLength, n) }

// admit takes inputs from the source.
func (t *turn) admit(inputs ...input) {
	var entered []row
	for _, in := range inputs {
		t.arrive(in)
		if r := (row{input: in}); t.window != nil {
			t.window.enter(t, r)
		} else if t.prepare(&r); !r.Dropped {
			if t.sequenced {
				r.Serial = t.serial()
			}
			entered = append(entered, r)
		}
	}
	t.update(entered, nil)
}

// prepare tests "where", and evaluates what the aggregates need.
func (t *turn) prepare(r *row) {
	t.env.Event = r.Event
	if r.Dropped = !t.holds(t.where); r.Dropped || !t.aggregated() {
		return
	}
	r.Group = t.key(t.groupBy)
	for _, a := range t.aggregates {
		r.Args = append(r.Args, a.argument(&t.env))
	}
	r.Dropped = t.faulted()
}

func (t *turn) key(exprs []expr.Expr) string {
	if len(exprs) == 0 {
		return ""
	}
	return datum.Key(expr.All(&t.env, exprs)...)
}

// faulted reports whether what was evaluated since it was last asked cannot be
// used, and notes why.
func (t *turn) faulted() bool {
	fault := t.env.Fault
	if fault != nil {
		t.env.Fault, t.Fault = nil, cmp.Or(t.Fault, fault)
		t.Notef("the event is passed over: %v", fault)
	}
	return fault != nil
}

func (t *turn) time(millis int64) time.Time { return time.UnixMilli(millis).In(t.zone) }

func moment(millis int64) string { return time.UnixMilli(millis).UTC().Format(time.RFC3339Nano) }
