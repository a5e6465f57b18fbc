package roster

import (
	"errors"
	"flag"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func seeded(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.nofailfile", "true")); err != nil {
		t.Fatal(err)
	}
	rapid.Check(t, property)
}

const milli = time.Millisecond

var (
	syncTimes = rapid.SampledFrom([]time.Duration{milli, 20 * milli, 60 * milli, 99 * milli, 101 * milli, 150 * milli, 400 * milli, 500 * milli, time.Minute})
	lagging   = check{own: 400 * milli, majority: milli}
	keepingUp = check{own: milli, majority: milli}
)

// until repeats a check until the verdict is as wanted, and returns how long that took.
func (h *health) until(slow bool, c check) (took time.Duration) {
	for ; h.slow != slow && took < time.Hour; took += checkEvery {
		*h = h.after(c)
	}
	return took
}

func TestEachRelapseDoublesTheWaitUntilItIsForgiven(t *testing.T) {
	var h health
	for _, seconds := range []int{10, 20, 40, 80, 160, 300, 300} {
		want := time.Duration(seconds) * time.Second
		if slow, well := h.until(true, lagging), h.until(false, keepingUp); slow != 3*time.Second || well != want {
			t.Fatalf("slow after %s and well after %s; want 3s and %s", slow, well, want)
		}
	}
	h.until(true, keepingUp) // which is an hour of being well
	if h.until(true, lagging); h.until(false, keepingUp) != 10*time.Second {
		t.Error("the earlier spells still count")
	}
}

func TestASlowNodeStandsForElectionOnlyIfItIsNeeded(t *testing.T) {
	var h health
	if h.until(true, lagging); !h.abstains {
		t.Error("a slow node may lead")
	}
	if alone := h.after(check{own: lagging.own}); alone.abstains || !alone.slow {
		t.Errorf("without a majority of others the verdict is %+v", alone)
	}
	stood := time.Duration(0)
	for h = h.after(check{lagging.own, lagging.majority, true}); !h.abstains && stood < time.Hour; h = h.after(lagging) {
		stood += checkEvery
	}
	if stood != time.Minute {
		t.Errorf("after the others had failed to elect, it stood for %s", stood)
	}
}

// However the disks of a cluster vary, the verdicts change seldom, and only for cause.
func TestVerdictsDoNotFlap(t *testing.T) {
	seeded(t, func(t *rapid.T) {
		size := rapid.IntRange(1, 5).Draw(t, "voters")
		type node struct {
			health
			lagged, keptUp time.Duration // since the last change: in all, and without a break
			changes        int
		}
		nodes, total := make([]node, size), time.Duration(0)
		for range rapid.IntRange(1, 60).Draw(t, "periods") {
			disks := rapid.SliceOfN(syncTimes, size, size).Draw(t, "disks")
			for range rapid.IntRange(1, 30).Draw(t, "checks") {
				total += checkEvery
				abstaining := 0
				for i := range nodes {
					n, others := &nodes[i], slices.Delete(slices.Clone(disks), i, i+1)
					c := check{own: disks[i], majority: majorityTime(others, size)}
					fourTimesFaster := len(slices.DeleteFunc(others, func(d time.Duration) bool { return 4*d > c.own }))
					if c.own >= 100*milli && fourTimesFaster > size/2 {
						n.lagged += checkEvery
					}
					if n.keptUp += checkEvery; c.own >= 50*milli && c.own >= 2*c.majority {
						n.keptUp = 0
					}
					next := n.after(c)
					switch {
					case next.slow && !n.slow && n.lagged < 3*time.Second:
						t.Fatalf("node %d is slow after lagging for %s", i, n.lagged)
					case n.slow && !next.slow && n.keptUp < 10*time.Second:
						t.Fatalf("node %d is well after keeping up for %s", i, n.keptUp)
					case next.slow != n.slow:
						n.lagged, n.keptUp, n.changes = 0, 0, n.changes+1
					}
					if n.health = next; n.abstains {
						abstaining++
					}
				}
				if size-abstaining <= size/2 {
					t.Fatalf("%d of %d abstain, with the disks %v", abstaining, size, disks)
				}
			}
		}
		for i, n := range nodes {
			// With waits of 10 s, 20 s and so on, k recoveries take 10 s * (2^k - 1).
			if recoveries := min(n.changes/2, 5); total < forgiveAfter && total < 10*time.Second*(1<<recoveries-1) {
				t.Fatalf("node %d changed %d times in %s", i, n.changes, total)
			}
		}
	})
}

func TestNoLeaseOutlastsTheSilenceThatAnyLeaderWaitsFor(t *testing.T) {
	timeouts := rapid.Map(rapid.IntRange(100, 10_000), func(n int) time.Duration { return time.Duration(n) * milli })
	seeded(t, func(t *rapid.T) {
		timeout := timeouts.Draw(t, "time-out")
		wanted := leaseFor(timeout)
		// The roster may still have what an earlier run of the node asked for.
		listed := rapid.SampledFrom([]time.Duration{wanted, 0, leaseFor(timeouts.Draw(t, "earlier"))}).Draw(t, "listed")
		other := rapid.SampledFrom([]time.Duration{0, shortestLease, time.Minute}).Draw(t, "other")
		r := &Roster{Members: map[string]Member{"a": {LeaseMillis: listed.Milliseconds()}, "b": {LeaseMillis: other.Milliseconds()}}}
		granted := r.granted("a", wanted)
		waits := min(r.Members["a"].silentAfter(), Member{LeaseMillis: wanted.Milliseconds()}.silentAfter())
		if other == 0 { // b is of an earlier release
			waits = 1625 * milli
		}
		if granted >= waits || listed == wanted && other != 0 && granted < 4*timeout {
			t.Fatalf("the lease is %s, and a leader waits for %s", granted, waits)
		}
	})
}

func TestASlowNodeHasPartitionsOnlyIfNoOtherCan(t *testing.T) {
	seeded(t, func(t *rapid.T) {
		w := &world{new(Roster), map[string]Report{}, map[string]bool{}}
		w.start("a")
		w.start("b")
		for range 6 {
			a := w.reports["a"]
			a.Member.Slow, w.silent["b"] = rapid.Bool().Draw(t, "a is slow"), rapid.Bool().Draw(t, "b is down")
			w.reports["a"] = a
			want := 128
			if w.silent["b"] {
				want = 256
			} else if a.Member.Slow {
				want = 0
			}
			if w.settle(t); w.roster.Owned("a") != want {
				t.Fatalf("a has %d partitions; want %d", w.roster.Owned("a"), want)
			}
		}
	})
}
