package intern

import (
	"runtime"
	"testing"
	"time"
)

func TestAValueIsSharedUntilNothingHoldsIt(t *testing.T) {
	var pool Pool[int, string]
	held := pool.Share(1, new("first"))
	pool.Share(2, new("dropped"))
	size := func() int {
		pool.mu.Lock()
		defer pool.mu.Unlock()
		return len(pool.values)
	}
	for deadline := time.Now().Add(time.Minute); size() > 1; runtime.GC() {
		if time.Now().After(deadline) {
			t.Fatal("the pool keeps what nothing holds")
		}
	}
	if pool.Share(1, new("second")) != held || pool.Get(1) != held || pool.Get(2) != nil {
		t.Error("the pool should have the first value of 1, and nothing else")
	}
}
