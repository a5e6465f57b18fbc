// Package stream is what the triggers that watch a stream of events have in
// common: EPL statements and no-signal rules.
package stream

import (
	"fmt"
	"slices"

	"github.com/troupe-run/troupe/engine/internal/index"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/memory"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Main is the stream of the events that reach a location.
const Main = "iotEvent"

// Event is an event on a stream.
type Event struct {
	Stream string
	Data   value.Value
	Topic  string
	// Subject is the entity's event, if Data is a row that was made of that.
	Subject value.Value
}

// Inserted returns the event that a row is on a stream.
func Inserted(stream string, row Row) Event {
	subject := value.Object(slices.Concat(row.Subject.Members(), row.Columns.Members())...)
	return Event{Stream: stream, Data: row.Columns, Subject: subject}
}

// About returns the event of the entity that e is about.
func (e Event) About() value.Value {
	if e.Subject.Kind() == value.KindNull {
		return e.Data
	}
	return e.Subject
}

// Arrival returns an event that has reached a location. The topic on which it
// came, if any, becomes a field, so that statements can filter and group by it.
func Arrival(data value.Value, topic string) Event {
	if topic != "" {
		data = data.With("topic", value.String(topic))
	}
	return Event{Stream: Main, Data: data, Topic: topic}
}

// Row is one reason for a rule to fire.
type Row struct {
	// Columns is an object of what the trigger selected.
	Columns value.Value `json:"columns"`
	// Subject is the event of the entity that the row is about.
	Subject value.Value `json:"subject"`
}

// Trigger is compiled and immutable. All that it remembers is in the space of
// a Run, so it can serve many locations at once.
type Trigger interface {
	// Plan describes the trigger.
	Plan() *Plan
	// Start is called once for each new space.
	Start(*Run)
	// Offer takes an event, after every cell that is due has rung.
	Offer(*Run, Event)
	// Ring takes a cell that is due, and must remove it or change its time.
	Ring(*Run, *memory.Cell)
}

// Plan is what the engine needs to know of a trigger.
type Plan struct {
	// Branches are sets of terms. An event that has none of the sets means
	// nothing to the trigger.
	Branches [][]index.Term
	// Stateful says that the trigger needs a space.
	Stateful bool
	// Reads are the other streams than Main that it reads, with where it says so.
	Reads []Reference
	// Named are the columns that it names itself, rather than by a *.
	Named []string
	// Insert, if set, is the stream on which its rows are events.
	Insert string
}

// Reference is the name of a stream at a place in a statement.
type Reference struct {
	Stream       string
	Line, Column int
}

// Run is one call of a trigger.
type Run struct {
	Space *memory.Space // nil unless the trigger is stateful
	// Now is the time of the event, or the time at which the cell was due. Clock
	// is later than that if a timer is late. Both are UNIX milliseconds.
	Now, Clock int64
	Budget     *match.Budget
	Explaining bool

	Rows []Row
	// Fault is why the trigger had to pass over something, such as a text that
	// it could not cast.
	Fault error
	// Why says why there is no row. It is kept only when explaining.
	Why string
}

// Notef sets Why.
func (r *Run) Notef(format string, args ...any) {
	if r.Explaining {
		r.Why = fmt.Sprintf(format, args...)
	}
}

// grace is for how long a missed repetition is still made up for. It covers a
// restart or a failover, and spares users the flood after a long outage.
const grace = 60_000

// Horizon returns the time before which repetitions are left out.
func (r *Run) Horizon() int64 { return max(r.Now, r.Clock-grace) }

// NextTick returns the first time past the horizon that is a whole number of
// periods from an anchor.
func (r *Run) NextTick(anchor, period int64) int64 {
	period = max(period, 1)
	return anchor + (max(r.Horizon()-anchor, 0)/period+1)*period
}
