package supervise_test

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/troupe-run/troupe/internal/kit/supervise"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

func TestATaskRunsAgainAfterAPanicAndThenStops(t *testing.T) {
	var runs atomic.Int32
	ref := supervise.Of(kittest.Node(t).Actors()).Root().Spawn(supervise.Spec{Address: "a", Kind: "test", New: supervise.Task(func(context.Context) {
		if runs.Add(1) == 1 {
			panic("on purpose")
		}
	})})
	<-ref.Done()
	if runs.Load() != 2 {
		t.Errorf("it ran %d times", runs.Load())
	}
}
