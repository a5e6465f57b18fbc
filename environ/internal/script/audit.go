package script

import (
	"cmp"
	"fmt"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/troupe-run/troupe/environ/internal/guest"
)

// audit brings the container back under its limit, and finds who took it past.
//
// Neither goja nor Go counts memory by owner, so the only proof is to end an instance
// and see what that frees. All others are still meanwhile, or what one of them let go
// would be put down to the suspect. Without proof nobody is charged.
func (c *container) audit() {
	q := &inquiry{container: c, limit: c.heap.limit.Load()}
	if q.held = c.heap.collect(); q.held <= q.limit {
		return
	}
	defer debug.FreeOSMemory()
	defer c.gate.shut()()
	c.halting.Lock()
	defer c.halting.Unlock()
	if q.isolate() {
		q.search()
	}
	q.close()
}

// inquiry is one audit.
type inquiry struct {
	*container
	limit int64
	held  int64 // as last weighed
	ended []*machine
	// heaviest is the one whose end has freed the most, and proved says that no other
	// can hold more.
	heaviest suspect
	proved   bool
	stuck    bool // an instance cannot be stopped, so the container must exit
}

// suspect is an instance with what it holds, as estimated or as weighed.
type suspect struct {
	*machine
	bytes int64
	// queued is the share of that which its callers have sent, and it has yet to see.
	queued int64
	during uint64
}

// isolate makes all instances still, and reports whether there is more to find out.
//
// Of those that run on, only the last can be weighed. That is the newest, so that
// one which gets away by being restarted does not get away again.
func (q *inquiry) isolate() bool {
	for !q.stuck {
		q.settle()
		running := q.running()
		switch q.held = q.heap.weigh(); {
		case q.held <= q.limit:
			return false
		case len(running) > 1:
			q.end(running[1:]...)
		case len(running) == 1:
			q.weigh(running[0])
			return !q.stuck
		default:
			return true
		}
	}
	return false
}

// search weighs the likeliest instances until none that is left can hold more than
// the heaviest, or enough to be charged.
func (q *inquiry) search() {
	const maxWeighed, patience = 16, 2 * time.Second
	if q.proved = q.heaviest.bytes >= q.held; q.proved && q.held <= q.limit {
		return
	}
	suspects := q.lineUp()
	for i, deadline := 0, time.Now().Add(patience); !q.stuck; i++ {
		q.proved = mostOfOne(suspects, q.held) <= max(q.heaviest.bytes, q.share())
		if q.proved || i == maxWeighed || time.Now().After(deadline) {
			q.relieve(suspects)
			return
		}
		q.weigh(suspects[0].machine)
		suspects = suspects[1:]
	}
}

// share is what an instance may hold and never be charged. Callers can make it hold
// that much; see admit.
func (q *inquiry) share() int64 { return q.limit / 4 }

// lineUp returns the instances, with the one that seems to hold most first.
func (q *inquiry) lineUp() (suspects []suspect) {
	w := newWalk()
	for _, m := range q.all() {
		s := suspect{machine: m, bytes: m.queued.Load()}
		m.mu.Lock()
		if m.runtime != nil {
			s.bytes += w.estimate(m.runtime.entries, q.share())
		}
		m.mu.Unlock()
		suspects = append(suspects, s)
	}
	slices.SortFunc(suspects, func(a, b suspect) int { return cmp.Compare(b.bytes, a.bytes) })
	return suspects
}

// mostOfOne bounds what any one in a line-up holds: the highest estimate, and all
// that no estimate explains.
func mostOfOne(suspects []suspect, held int64) int64 {
	if len(suspects) == 0 {
		return 0
	}
	for _, s := range suspects {
		held -= s.bytes
	}
	return suspects[0].bytes + max(held, 0)
}

// weigh ends an instance, which is the only one that may be running.
func (q *inquiry) weigh(m *machine) {
	s := suspect{machine: m, queued: m.queued.Load(), during: m.during.Load()}
	before := q.held
	if q.end(m); !q.stuck {
		q.held = q.heap.weigh()
		s.bytes = before - q.held
	} else if q.end(slices.DeleteFunc(q.all(), func(other *machine) bool { return other == m })...) {
		// It will not let go, but now that all others have, what is left is its own.
		s.bytes = q.heap.collect()
		q.proved = s.bytes > before/2
	}
	if s.bytes > q.heaviest.bytes {
		q.heaviest = s
	}
}

// relieve ends as many more as it takes to have room again. It weighs none of them.
func (q *inquiry) relieve(suspects []suspect) {
	if q.held <= q.limit {
		return
	}
	var shed []*machine
	for excess := q.held - (q.limit - q.share()); excess > 0 && len(suspects) > 0; suspects = suspects[1:] {
		shed, excess = append(shed, suspects[0].machine), excess-suspects[0].bytes
	}
	q.end(shed...)
}

// end reports whether all of the instances have let go of their memory.
func (q *inquiry) end(machines ...*machine) bool {
	var stops sync.WaitGroup
	var stuck atomic.Bool
	for _, m := range machines {
		stops.Go(func() {
			if !m.stop() {
				stuck.Store(true)
			}
		})
	}
	stops.Wait()
	q.ended, q.stuck = append(q.ended, machines...), q.stuck || stuck.Load()
	return !stuck.Load()
}

// close tells the node only now, so that nothing is started again in mid-audit. If
// the container must exit, that tells it of all but the guilty.
func (q *inquiry) close() {
	size := humanize.IBytes(uint64(q.limit))
	if s := q.heaviest; q.proved && s.bytes-s.queued > q.share() {
		s.report(guest.Ending{Guilty: true, During: s.during, Reason: fmt.Sprintf(
			"it held %s, and took its container past the memory limit of %s; see container.memory", humanize.IBytes(uint64(s.bytes-s.queued)), size)})
	}
	if q.stuck {
		q.exit()
		return
	}
	for _, m := range q.ended {
		m.report(guest.Ending{Reason: "its container was past the memory limit of " + size})
	}
}
