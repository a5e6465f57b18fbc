package supervise_test

import (
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/troupe-run/troupe/internal/kit/supervise"
)

func TestThePolicyBoundsEveryRunOfCrashes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := supervise.Default
		p.Exhausted = rapid.SampledFrom([]supervise.Directive{supervise.Restart, supervise.Stop, supervise.Escalate}).Draw(t, "exhausted")
		p.MaxRestarts = rapid.UintRange(0, 6).Draw(t, "most")
		var record supervise.Record
		crashes := make(map[string]int) // by cause
		streak, lastPause := uint(0), time.Duration(0)
		for range rapid.IntRange(1, 40).Draw(t, "crashes") {
			crash := supervise.Crash{Cause: rapid.SampledFrom([]string{"", "a", "a", "b"}).Draw(t, "cause")}
			if rapid.IntRange(0, 5).Draw(t, "healthy") == 0 {
				crash.Ran, streak, lastPause = p.HealthyAfter, 0, 0
			}
			streak++
			crashes[crash.Cause]++
			want := supervise.Restart
			if crash.Cause != "" && crashes[crash.Cause] == 3 {
				want = supervise.SetAside
			} else if streak > p.MaxRestarts {
				want = p.Exhausted
			}
			d := p.Decide(record, crash)
			if d.Directive != want || !reflect.DeepEqual(d, p.Decide(record, crash)) {
				t.Fatalf("got %+v, want %d", d, want)
			}
			if want == supervise.Stop {
				return
			}
			if want == supervise.Restart && (d.Pause < lastPause || d.Pause > p.Pause.Max || (d.Pause == 0) != (streak == 1)) {
				t.Fatalf("a pause of %s follows one of %s at crash %d", d.Pause, lastPause, streak)
			}
			if record, lastPause = d.Record, d.Pause; want != supervise.Restart {
				streak, crashes[crash.Cause] = 0, 0
			}
			if want == supervise.Escalate {
				clear(crashes)
			}
		}
	})
}
