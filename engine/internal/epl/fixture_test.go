package epl_test

import (
	"testing"
	"time"

	"github.com/troupe-run/troupe/engine/internal/epl"
	"github.com/troupe-run/troupe/engine/internal/index"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/memory"
	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// bench runs one statement on a virtual clock. It keeps only what each call
// commits, as if it crashed after every one.
type bench struct {
	tb        testing.TB
	statement *epl.Statement
	index     index.Tree[bool]
	now       int64
	stored    map[string][]byte
	memory    *memory.Memory
	fault     error
}

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func newBench(tb testing.TB, text string) *bench {
	tb.Helper()
	statement, err := epl.Compile(text, time.UTC)
	if err != nil {
		tb.Fatalf("%s: %v", text, err)
	}
	b := &bench{tb: tb, statement: statement, now: noon.UnixMilli(), stored: map[string][]byte{}, memory: new(memory.Memory)}
	for _, terms := range statement.Plan().Branches {
		b.index.Add(terms, true)
	}
	if statement.Plan().Stateful {
		b.memory.Create(memory.Label{Rule: "r"})
		b.call(statement.Start)
	}
	return b
}

func (b *bench) call(f func(*stream.Run)) []stream.Row {
	run := &stream.Run{Space: b.memory.Of("r"), Now: b.now, Clock: b.now, Budget: &match.Budget{Steps: 100_000}}
	if f(run); run.Space != nil {
		if err := run.Space.Err(); err != nil {
			b.tb.Fatal(err)
		}
	}
	for key, record := range b.memory.Commit() {
		if b.stored[key] = record; record == nil {
			delete(b.stored, key)
		}
	}
	b.memory, b.fault = new(memory.Memory), run.Fault
	for key, record := range b.stored {
		if err := b.memory.Restore(key, record); err != nil {
			b.tb.Fatal(err)
		}
	}
	return run.Rows
}

// step takes an event or a duration. An event that the index would have kept
// from the statement must mean nothing to it.
func (b *bench) step(step string) []stream.Row {
	if d, err := time.ParseDuration(step); err == nil {
		return b.pass(d)
	}
	event, before := stream.Arrival(parse(b.tb, step), ""), b.memory.Size()
	rows := b.call(func(run *stream.Run) { b.statement.Offer(run, event) })
	if b.index.Append(nil, event.Terms(nil, ^index.Sieve(0))) == nil && (rows != nil || b.memory.Size() != before) {
		b.tb.Fatalf("the index hides %s", step)
	}
	return rows
}

func (b *bench) pass(d time.Duration) (rows []stream.Row) {
	const mostRings = 200
	end := b.now + d.Milliseconds()
	for rung := 0; rung < mostRings && b.memory.Due() != nil && b.memory.Due().Due <= end; rung++ {
		c := b.memory.Due()
		b.now = c.Due
		rows = append(rows, b.call(func(run *stream.Run) { b.statement.Ring(run, c) })...)
	}
	b.now = end
	return rows
}

func parse(tb testing.TB, text string) value.Value {
	tb.Helper()
	v, err := value.Parse([]byte(text), 100)
	if err != nil {
		tb.Fatalf("%s: %v", text, err)
	}
	return v
}
