// Package retry is the one pause between attempts: it doubles with each failure,
// is spread by jitter, and honours what the other side asks for.
//
// It holds no state. The caller counts the failures, often in a stored record.
package retry

import (
	"context"
	"math/rand/v2"
	"time"
)

// Policy is a pause that doubles from First up to Max. If the two are equal, it stays the same.
type Policy struct{ First, Max time.Duration }

// Every returns the Policy of a pause that does not grow.
func Every(d time.Duration) Policy { return Policy{d, d} }

// Ceiling returns the longest pause after so many failures in a row. No failure has none.
func (p Policy) Ceiling(failures int) time.Duration {
	if failures < 1 {
		return 0
	}
	if p.First > p.Max>>(failures-1) { // compared in this way, nothing overflows
		return p.Max
	}
	return p.First << (failures - 1)
}

// Pause returns between half of the Ceiling and all of it, so that those who failed
// together do not come back together. asked, such as a Retry-After, raises it up to Max.
func (p Policy) Pause(failures int, asked time.Duration) time.Duration {
	ceiling := p.Ceiling(failures)
	return max(ceiling-rand.N(ceiling/2+1), min(asked, p.Max))
}

// Do calls try until it succeeds, fails in a way that again does not want repeated,
// or ctx ends. It returns the last error of try. A nil again repeats every failure.
func (p Policy) Do(ctx context.Context, again func(error) bool, try func() error) error {
	for failures := 1; ; failures++ {
		err := try()
		if err == nil || again != nil && !again(err) || !Sleep(ctx, p.Pause(failures, 0)) {
			return err
		}
	}
}

// Sleep reports whether the time passed before ctx ended.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
