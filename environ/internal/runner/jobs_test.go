package runner

import (
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/registry"
)

// A process acts on a request at once, while word that it has begun may still be in the
// mailbox, behind the crash.
func TestACrashSendsAgainOnlyWhatCannotHaveTakenEffect(t *testing.T) {
	moved := cluster.Moved().Status
	for script, want := range map[string][2]cluster.Status{
		"a.js": {moved, moved}, "go:a": {moved, moved}, "/bin/a": {moved, cluster.StatusUnavailable},
	} {
		var got [2]cluster.Status
		waiting := &job{answers: []func(cluster.Response){func(r cluster.Response) { got[0] = r.Status }}}
		handed := &job{attempts: 1, answers: []func(cluster.Response){func(r cluster.Response) { got[1] = r.Status }}}
		handed.call.Number = 1
		a := &actor{record: new(registry.Record)}
		a.record.Spec.Script = script
		a.jobs = jobs{queue: []*job{waiting}, busy: map[uint64]*job{1: handed}, requests: map[*job]struct{}{waiting: {}, handed: {}}}
		if a.abandonRequests("it crashed"); got != want {
			t.Errorf("%s: got %v, want %v", script, got, want)
		}
	}
}
