package queue

import (
	"container/list"
	"errors"
	"slices"
	"time"

	"github.com/troupe-run/troupe/internal/kit/retry"
)

// backoff is the pause of a lane or a host.
type backoff struct {
	failures     int // in a row
	failingSince time.Time
	due          time.Time
}

func (b *backoff) pause(o Outcome, policy retry.Policy, now time.Time) {
	if b.failingSince.IsZero() {
		b.failingSince = now
	}
	b.failures++
	b.due = now.Add(policy.Pause(b.failures, o.Wait))
}

// lane is the items for one destination, oldest first. "Off" must not overtake an
// "on" that is waiting for its retry.
type lane struct {
	Route
	backoff
	host  *host
	items []Item
	// outage is that of the host in which this lane has last been counted as failing.
	outage int

	// A destination that keeps rejecting the first item may be broken, or only unable
	// to take that one. A yielding lane finds out by sending a later item as a probe,
	// straight after a rejection. If the destination is broken, the order is kept.
	rejections int
	probing    bool
	probed     int // the place of the last probe, which failed too
}

// probeAfter is how many rejections of one item it takes to begin probing.
const probeAfter = 5

func (l *lane) delivery() *Delivery {
	if l.probing {
		from := l.probed%(len(l.items)-1) + 1
		return &Delivery{Items: []Item{l.items[from]}, lane: l, from: from}
	}
	n := 1
	for l.failures == 0 && n < min(window, len(l.items)) && l.items[0].Pipelined && l.items[n].Pipelined {
		n++
	}
	return &Delivery{Items: slices.Clone(l.items[:n]), lane: l}
}

// replace puts the items that are kept in the place of n that start at from.
func (l *lane) replace(from, n int, kept []Item) {
	if from > 0 {
		l.items = slices.Replace(l.items, from, from+n, kept...)
		return
	}
	l.items = l.items[n-len(kept):] // the head of a long lane goes without moving the rest
	copy(l.items, kept)
}

func (l *lane) fail(o Outcome, policy retry.Policy, now time.Time) {
	l.pause(o, policy, now)
	if o.Rejected {
		l.rejections++
		l.probing = l.Yielding && l.rejections >= probeAfter && len(l.items) > 1
	}
}

func (l *lane) recover() {
	l.backoff, l.rejections, l.probing, l.probed = backoff{}, 0, false, 0
}

// host is the lanes that lead to one machine. While few of them fail, each has its own
// pause. Once many have failed and none has succeeded, the host is down, and its lanes
// share one pause beside their own.
//
// If the host cannot be reached, that pause grows, and one delivery is under way at a time.
// If it can, some lanes may still be good, as at a gateway that fails for each device that
// is offline. The pause then stays short, so that a good lane gets its turn.
type host struct {
	backoff
	local       bool
	lanes, busy int
	ready       []*lane       // longest waiting first
	place       *list.Element // in Lanes.ready

	// evidence is what has been gathered, since the last success, that the host is down.
	evidence int
	// unreachable is what the last failure said, and newestNext which end of ready is tried next.
	unreachable, newestNext bool
	// outage counts the successes that have ended a run of failures.
	outage int
}

const (
	// downAt is reached when 8 lanes fail.
	downAt, evidenceOfFailure = 64, 8
	// A rejection counts for less, since it shows that the host is there.
	evidenceOfRejection = 1
)

func (h *host) down() bool { return h.evidence >= downAt }

func (h *host) accepts(now time.Time) bool {
	if h.down() && (h.due.After(now) || h.unreachable && h.busy > 0) {
		return false
	}
	return h.busy < maxPerHost
}

// takeLane returns the lane that has waited longest. At a host that is down it prefers one
// that has not failed, by turns the newest and the oldest, so that neither a backlog nor a
// stream of new lanes keeps a good one waiting long.
func (h *host) takeLane(policy retry.Policy, now time.Time) *lane {
	i := 0
	if h.down() {
		i = h.untried()
		if !h.unreachable {
			h.due = now.Add(policy.First)
		}
	}
	l := h.ready[i]
	if i == 0 {
		h.ready[0], h.ready = nil, h.ready[1:]
	} else {
		h.ready = slices.Delete(h.ready, i, i+1)
	}
	return l
}

// untried returns the place of a ready lane that has not failed, or else 0.
func (h *host) untried() int {
	lanes := slices.All(h.ready)
	if h.newestNext = !h.newestNext; h.newestNext {
		lanes = slices.Backward(h.ready)
	}
	for i, l := range lanes {
		if l.failures == 0 {
			return i
		}
	}
	return 0
}

func (h *host) fail(l *lane, o Outcome, policy retry.Policy, now time.Time) {
	switch counted := l.failures > 0 && l.outage == h.outage; {
	case counted, h.down():
	case o.Rejected:
		h.evidence += evidenceOfRejection
	default:
		h.evidence += evidenceOfFailure
	}
	l.outage, h.unreachable = h.outage, errors.Is(o.Err, ErrUnreachable)
	if h.down() && h.failingSince.IsZero() {
		h.failingSince = now
	}
	// Deliveries that were under way together fail together, and count as one failure.
	if h.down() && h.unreachable && !h.due.After(now) {
		h.pause(o, policy, now)
	}
}

func (h *host) recover() {
	if h.evidence > 0 {
		h.backoff, h.evidence = backoff{}, 0
		h.outage++
	}
}

// byDue is a heap of lanes, with the one whose pause ends first on top.
type byDue []*lane

func (h byDue) Len() int           { return len(h) }
func (h byDue) Less(i, j int) bool { return h[i].due.Before(h[j].due) }
func (h byDue) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }

func (h *byDue) Push(x any) {
	l, _ := x.(*lane)
	*h = append(*h, l)
}

func (h *byDue) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
