package queue

import (
	"container/heap"
	"container/list"
	"slices"
	"time"

	"github.com/troupe-run/troupe/internal/kit/retry"
)

// The bounds on the deliveries of one Lanes that are under way.
const (
	// window is how many pipelined items one delivery may have.
	window = 256
	// maxPerHost is for the lanes of one host, and maxShared for all hosts together.
	maxPerHost, maxShared = 32, 64
	// A host with fewer than fairShare may go past maxShared, up to maxFair.
	fairShare, maxFair = 8, 128
	// maxFirsts is the still higher bound for a host that has no delivery under way, so that
	// hosts that hang keep no other waiting. A local host is under neither of the two.
	maxFirsts = 256
)

// Lanes decides which items are sent when. It does no I/O and reads no clock, and it
// belongs to one goroutine. Its first fields are set before it is used.
type Lanes struct {
	// Retry is the pause of a lane, or of a host that is down, after a failure.
	Retry retry.Policy
	// GiveUpAfter sets an item aside once both it and the failures are so old. Zero is never.
	GiveUpAfter time.Duration

	// A lane is in exactly one place: under way, paused, or among the ready of its host.
	lanes  map[string]*lane
	hosts  map[string]*host
	paused byDue
	ready  list.List // of the hosts that have a ready lane, local ones first
	busy   int       // deliveries under way to hosts that are not local
}

// Add puts an item at the end of its lane.
func (s *Lanes) Add(route Route, item Item) {
	l := s.lanes[route.Lane]
	if l == nil {
		l = s.open(route)
		s.makeReady(l)
	}
	l.items = append(l.items, item)
}

// Empty reports whether no item is left.
func (s *Lanes) Empty() bool { return len(s.lanes) == 0 }

func (s *Lanes) open(route Route) *lane {
	if s.lanes == nil {
		s.lanes, s.hosts = make(map[string]*lane), make(map[string]*host)
	}
	if s.hosts[route.Host] == nil {
		s.hosts[route.Host] = &host{local: route.Local}
	}
	l := &lane{Route: route, host: s.hosts[route.Host]}
	l.host.lanes++
	s.lanes[route.Lane] = l
	return l
}

func (s *Lanes) makeReady(l *lane) {
	h := l.host
	h.ready = append(h.ready, l)
	switch {
	case h.place != nil:
	case h.local:
		h.place = s.ready.PushFront(h)
	default:
		h.place = s.ready.PushBack(h)
	}
}

// Next returns a delivery that may start now, or nil.
func (s *Lanes) Next(now time.Time) *Delivery {
	for len(s.paused) > 0 && !s.paused[0].due.After(now) {
		l, _ := heap.Pop(&s.paused).(*lane)
		s.makeReady(l)
	}
	h := s.leastBusy(now)
	if h == nil {
		return nil
	}
	l := h.takeLane(s.Retry, now)
	if len(h.ready) == 0 {
		s.ready.Remove(h.place)
		h.place = nil
	} else if !h.local {
		s.ready.MoveToBack(h.place)
	}
	s.count(h, 1)
	return l.delivery()
}

func (s *Lanes) count(h *host, deliveries int) {
	if h.busy += deliveries; !h.local {
		s.busy += deliveries
	}
}

// leastBusy returns, of the hosts that may start a delivery, the one with the fewest
// under way. Taking turns instead would in time give every sender to those that hang.
func (s *Lanes) leastBusy(now time.Time) (best *host) {
	for e := s.ready.Front(); e != nil; e = e.Next() {
		switch h, _ := e.Value.(*host); {
		case !h.local && s.busy >= maxFirsts:
			return best
		case !h.accepts(now):
		case h.busy == 0:
			return h
		case (h.local || s.busy < maxShared || h.busy < fairShare && s.busy < maxFair) && (best == nil || h.busy < best.busy):
			best = h
		}
	}
	return best
}

// Due returns when the next pause after now ends, or the zero time. Until then Next
// has something new only after an Add or a Finish.
func (s *Lanes) Due(now time.Time) (due time.Time) {
	if len(s.paused) > 0 {
		due = s.paused[0].due
	}
	for e := s.ready.Front(); e != nil; e = e.Next() {
		h, _ := e.Value.(*host)
		if !h.local && s.busy >= maxFirsts {
			break
		}
		if h.due.After(now) && (due.IsZero() || h.due.Before(due)) {
			due = h.due
		}
	}
	return due
}

// Finish ends a delivery, and says what has become of each item that has an outcome.
// The others keep their place.
func (s *Lanes) Finish(d *Delivery, now time.Time) []Result {
	l := d.lane
	s.count(l.host, -1)
	results := make([]Result, len(d.Outcomes))
	var kept []Item
	for i, o := range d.Outcomes {
		results[i] = Result{d.Items[i], o, s.judge(l, d.Items[i], o, now)}
		if results[i].Verdict == Retry {
			kept = append(kept, d.Items[i])
		}
	}
	if d.from > 0 && len(results) > 0 && results[0].Err == nil {
		s.stepAside(l, d.from, now)
		d.from = 0
	}
	l.replace(d.from, len(results), kept)
	s.learn(d, results, now)
	s.schedule(l, now)
	return results
}

// Skip ends a delivery whose first item is no longer wanted. Its destination was not
// asked, so the pauses stay as they are.
func (s *Lanes) Skip(d *Delivery, now time.Time) {
	d.lane.replace(d.from, 1, nil)
	d.lane.probing = false
	s.Finish(d, now)
}

func (s *Lanes) judge(l *lane, item Item, o Outcome, now time.Time) Verdict {
	old := func(since time.Time) bool {
		return s.GiveUpAfter > 0 && !since.IsZero() && now.Sub(since) >= s.GiveUpAfter
	}
	switch {
	case o.Err == nil:
		return Delivered
	case o.Final, old(item.Created) && (old(l.failingSince) || old(l.host.failingSince)):
		return SetAside
	default:
		return Retry
	}
}

// stepAside moves the first n items of a lane to one of their own, with its pause.
func (s *Lanes) stepAside(l *lane, n int, now time.Time) {
	route := l.Route
	route.Lane = "\x00" + l.items[0].Name + "\x00" + l.items[n].Name
	aside := s.open(route)
	aside.items, aside.backoff = slices.Clone(l.items[:n]), l.backoff
	l.items = l.items[n:]
	s.schedule(aside, now)
}

// learn sets the pauses of a lane and its host from how a delivery went.
func (s *Lanes) learn(d *Delivery, results []Result, now time.Time) {
	l := d.lane
	failed := slices.IndexFunc(results, func(r Result) bool { return r.retryable() })
	switch {
	case len(results) == 0:
	case failed < 0: // even a final refusal shows that the destination is there
		l.recover()
		l.host.recover()
	case d.from > 0:
		l.probing = false
		l.probed = d.from
	default:
		r := results[failed]
		l.host.fail(l, r.Outcome, s.Retry, now)
		l.fail(r.Outcome, s.Retry, now)
		if r.Verdict == SetAside { // those behind it may be as old, and each needs an attempt
			l.due, l.host.due = now, now
			l.rejections, l.probed, l.probing = 0, 0, false
		}
	}
}

// schedule puts a lane that is not under way in its place.
func (s *Lanes) schedule(l *lane, now time.Time) {
	switch {
	case len(l.items) == 0:
		delete(s.lanes, l.Lane)
		if l.host.lanes--; l.host.lanes == 0 {
			delete(s.hosts, l.Host)
		}
	case l.due.After(now) && !l.probing:
		heap.Push(&s.paused, l)
	default:
		s.makeReady(l)
	}
}
