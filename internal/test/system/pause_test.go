//go:build unix

package system

import (
	"syscall"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/kit/retry"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// pause stops processes for longer than a lease lasts by default, as a throttled container is.
func pause(t *testing.T, nodes ...*harness.Process) {
	t.Helper()
	for _, p := range nodes {
		p.Signal(syscall.SIGSTOP)
	}
	retry.Sleep(t.Context(), 1800*time.Millisecond)
	for _, p := range nodes {
		p.Signal(syscall.SIGCONT)
	}
}

func logIndex(p *harness.Process) string {
	return p.Call("service/cluster", "status", "").Get("counts", "log_index")
}

// Whether a node first hears its own beat or first looks for the silent is chance, so there are several.
func TestALoneNodeDoesNotTakeItselfForDownAfterAPause(t *testing.T) {
	t.Parallel()
	nodes := []*harness.Process{harness.Spawn(t), harness.Spawn(t), harness.Spawn(t, "--cluster", harness.FreeAddress(t, "127.0.0.1"))}
	for _, p := range nodes {
		spread(p.Client, sites)
	}
	var before []string
	for _, p := range nodes {
		before = append(before, logIndex(p))
	}
	pause(t, nodes...)
	for i, p := range nodes {
		wantSpread(t, p.Client, sites)
		harness.Equal(t, logIndex(p), before[i]) // a change of the roster is a write
	}
}
