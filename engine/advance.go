package engine

import (
	"time"

	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// maxExpiries bounds the size of one Advance.
const maxExpiries = 1000

// Advance does the next thing that is due: it removes what has expired, runs one
// scheduled rule, or moves windows and timers on. Call it, each time in a Tx of
// its own, until [Location.Due] is in the future. A scheduled rule that missed
// several of its times runs once.
func (tx *Tx) Advance() (*Result, error) {
	for expired := range maxExpiries {
		entry, at := tx.location.catalog.Due()
		switch {
		case tx.timerFirst():
			return tx.ringDue()
		case entry == nil || at.After(tx.now):
			return new(Result), nil
		case !entry.Live(tx.now):
			tx.cascade(entry.ID())
		case expired > 0:
			return new(Result), nil
		default:
			return tx.runScheduled(entry)
		}
	}
	return new(Result), nil
}

// SkipDue passes over what Advance would do next, for a host in which that keeps
// crashing. A scheduled rule misses this one time. A stream rule starts afresh, since its
// timer would only be due again. It returns the id of the rule or fact, if any was due.
func (tx *Tx) SkipDue() (id string) {
	if tx.timerFirst() {
		space := tx.location.memory.Due().Space
		space.Discard(tx.now.UnixMilli())
		tx.settle(space.Rule)
		return space.Rule
	}
	entry, at := tx.location.catalog.Due()
	switch {
	case entry == nil || at.After(tx.now):
		return ""
	case entry.Live(tx.now):
		tx.reschedule(entry)
	default:
		tx.set(entry.ID(), nil)
	}
	return entry.ID()
}

func (tx *Tx) reschedule(entry *catalog.Entry) {
	var next time.Time
	if schedule := entry.Rule.Schedule; !schedule.Once() {
		next = schedule.Next(tx.now)
	}
	tx.set(entry.ID(), entry.Rescheduled(next))
}

func (tx *Tx) runScheduled(entry *catalog.Entry) (*Result, error) {
	tx.reschedule(entry)
	return tx.ingest(value.Object(value.Member{Key: "trigger!", Value: value.String(entry.ID())}), "", entry.Author)
}
