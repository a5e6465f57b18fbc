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
	// grower is the one of the weighed that had grown most, and proved says that no
	// other can have grown notably more.
	grower suspect
	proved bool
	// largest is the most that any instance can have held.
	largest int64
	stuck   bool // an instance cannot be stopped, so the container must exit
}

// suspect is an instance with what it holds, as estimated or as weighed.
type suspect struct {
	*machine
	bytes int64
	// Two shares of that: what it has gained since the last census, and what its
	// callers have sent and it has yet to see.
	grown, queued int64
	estimated     bool
	during        uint64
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
			q.weigh(suspect{machine: running[0]})
			return !q.stuck
		default:
			return true
		}
	}
	return false
}

// search weighs the likeliest instances until none that is left can have grown
// notably more than the grower, or be large enough to be charged.
func (q *inquiry) search() {
	const maxWeighed, patience = 16, 2 * time.Second
	if q.proved = q.grower.grown >= q.held; q.proved && q.held <= q.limit {
		return
	}
	suspects := q.lineUp()
	for i, deadline := 0, time.Now().Add(patience); !q.stuck; i++ {
		bytes, grown := q.mostOfOne(suspects)
		q.proved = grown <= q.grower.grown+notable(q.limit)
		if q.proved || bytes <= share(q.limit) && q.grower.bytes <= share(q.limit) || i == maxWeighed || time.Now().After(deadline) {
			q.largest = max(q.largest, bytes)
			q.relieve(suspects)
			return
		}
		q.weigh(suspects[0])
		suspects = suspects[1:]
	}
}

// lineUp returns the instances, with the one that seems to have grown most first.
//
// One that was already rising and dwarfs the others is taken to hold what they do
// not. To estimate it would be most of the pause.
func (q *inquiry) lineUp() (suspects []suspect) {
	all, w, others := q.all(), newWalk(), int64(0)
	slices.SortFunc(all, func(a, b *machine) int { return cmp.Compare(a.noted().bytes, b.noted().bytes) })
	for i, m := range all {
		dwarfs := i == len(all)-1 && others < leeway(q.limit) && m.noted().bytes > q.unseenBefore()
		s := suspect{machine: m, bytes: q.held - q.unseenBefore() - others, estimated: !dwarfs || !m.noted().rising}
		if s.estimated {
			s.bytes = m.estimate(w) + m.queued.Load()
		}
		s.grown, others = s.bytes-m.noted().bytes, others+s.bytes
		suspects = append(suspects, s)
	}
	slices.SortFunc(suspects, func(a, b suspect) int { return cmp.Compare(b.grown, a.grown) })
	return suspects
}

// mostOfOne bounds what any one in a line-up holds, and has gained: the highest
// estimate, and all that no estimate explains.
func (q *inquiry) mostOfOne(suspects []suspect) (bytes, grown int64) {
	if len(suspects) == 0 {
		return 0, 0
	}
	unseen := q.held
	for _, s := range suspects {
		unseen, bytes = unseen-s.bytes, max(bytes, s.bytes)
	}
	return bytes + max(unseen, 0), suspects[0].grown + max(unseen-q.unseenBefore(), 0)
}

// unseenBefore is what any one instance may have held beyond its note.
func (q *inquiry) unseenBefore() int64 { return max(q.census.unseen.Load(), 0) }

// weigh ends an instance, which is the only one that may be running.
func (q *inquiry) weigh(s suspect) {
	s.queued, s.during = s.machine.queued.Load(), s.machine.during.Load()
	before := q.held
	if q.end(s.machine); !q.stuck {
		q.held = q.heap.weigh()
		s.bytes = before - q.held
	} else if q.end(slices.DeleteFunc(q.all(), func(other *machine) bool { return other == s.machine })...) {
		// It will not let go, but now that all others have, what is left is its own.
		s.bytes = q.heap.collect()
		q.proved = s.bytes > before/2
	}
	// Weighing finds growth that is out of sight, and estimates that which is
	// hidden by what others had out of sight.
	grown := s.bytes - s.noted().bytes - q.unseenBefore()
	if s.estimated {
		grown = max(grown, min(s.grown, s.bytes))
	}
	s.grown = grown
	if q.largest = max(q.largest, s.bytes); s.grown > q.grower.grown {
		q.grower = s
	}
}

// relieve ends as many more as it takes to have room again. It weighs none of them.
func (q *inquiry) relieve(suspects []suspect) {
	if q.held <= q.limit {
		return
	}
	var shed []*machine
	for excess := q.held - (q.limit - leeway(q.limit)); excess > 0 && len(suspects) > 0; suspects = suspects[1:] {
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

// guilty reports whether the grower is to be charged. One that has grown only of
// late, and is not the largest, may just have come upon the end of another's leak.
func (q *inquiry) guilty() bool {
	s := q.grower
	return q.proved && s.bytes-s.queued > share(q.limit) && s.grown-s.queued > notable(q.limit) && (s.bytes >= q.largest || s.noted().rising)
}

// close tells the node only now, so that nothing is started again in mid-audit. If
// the container must exit, that tells it of all but the guilty.
func (q *inquiry) close() {
	size := humanize.IBytes(uint64(q.limit))
	if s := q.grower; q.guilty() {
		s.report(guest.Ending{Guilty: true, During: s.during, Reason: fmt.Sprintf(
			"it held %s, and took its container past the memory limit of %s; see container.memory", humanize.IBytes(uint64(s.bytes-s.queued)), size)})
	}
	if q.stuck {
		q.exit()
		return
	}
	for _, m := range q.ended {
		m.report(guest.Ending{Crowded: true, Reason: "its container was past the memory limit of " + size + "; see container.memory"})
	}
}
