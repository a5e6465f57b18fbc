package retry_test

import (
	"context"
	"errors"
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/internal/kit/retry"
)

func TestAPauseGrowsWithinItsBounds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		first := time.Duration(rapid.Int64Range(1, int64(time.Hour)).Draw(t, "first"))
		p := retry.Policy{First: first, Max: time.Duration(rapid.Int64Range(int64(first), math.MaxInt64/2).Draw(t, "max"))}
		failures := rapid.IntRange(1, 200).Draw(t, "failures")
		asked := time.Duration(rapid.Int64Min(0).Draw(t, "asked"))
		if got, want := p.Ceiling(failures+1), min(2*p.Ceiling(failures), p.Max); got != want || p.Ceiling(1) != first {
			t.Fatalf("the ceiling goes from %s to %s, not to %s", p.Ceiling(failures), got, want)
		}
		granted := min(asked, p.Max)
		if pause := p.Pause(failures, asked); pause < max(p.Ceiling(failures)/2, granted) || pause > max(p.Ceiling(failures), granted) {
			t.Fatalf("a pause of %s under a ceiling of %s", pause, p.Ceiling(failures))
		}
	})
}

func TestDoEndsWithSuccessAFinalErrorOrTheContext(t *testing.T) {
	passing, final := errors.New("passing"), errors.New("final")
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for _, c := range []struct {
		ctx      context.Context
		outcomes []error
		tries    int
		want     error
	}{
		{t.Context(), []error{passing, passing, nil}, 3, nil},
		{t.Context(), []error{passing, final, nil}, 2, final},
		{ended, []error{passing, nil}, 1, passing},
	} {
		tries := 0
		err := retry.Every(time.Microsecond).Do(c.ctx, func(err error) bool { return errors.Is(err, passing) }, func() error {
			tries++
			return c.outcomes[tries-1]
		})
		if !errors.Is(err, c.want) || tries != c.tries {
			t.Errorf("%v gave %v after %d tries", c.outcomes, err, tries)
		}
	}
}
