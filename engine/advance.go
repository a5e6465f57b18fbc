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

func (tx *Tx) runScheduled(entry *catalog.Entry) (*Result, error) {
	var next time.Time
	if schedule := entry.Rule.Schedule; !schedule.Once() {
		next = schedule.Next(tx.now)
	}
	tx.set(entry.ID(), entry.Rescheduled(next))
	return tx.ingest(value.Object(value.Member{Key: "trigger!", Value: value.String(entry.ID())}), "", entry.Author)
}
