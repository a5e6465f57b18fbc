package host

import (
	"container/list"
	"context"
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/link"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// call is a request or a message on its way to an actor.
type call struct {
	Address  string
	Request  *envelope.Request
	Message  *envelope.Message
	Patience time.Duration
	Resident bool
	// Follows says that earlier calls of its lane are still out.
	Follows bool
}

// Moved is the answer of a node that does not serve the actor, or no longer.
// It never reaches a caller.
var Moved = envelope.Response{Status: "moved"}

// shard holds the lanes of one partition.
type shard struct {
	mu    sync.Mutex
	lanes map[string]*lane
}

// lane is this node's calls to one actor that have not been answered, oldest
// first. It is the bound on the actor's mailbox, and it keeps the calls in
// order when the actor moves: they wait until none is out at the old owner.
type lane struct {
	address   string
	partition int
	trips     list.List
	target    string        // the node that has the calls that are out
	out       int           // how many those are; the others wait
	room      chan struct{} // closed when a full lane has room again
	// stalled says that it has kept a message of QoS 0 waiting too long. Others
	// are then refused at once, until it is half empty.
	stalled bool
}

// stallAfter is how long a message of QoS 0 waits for room. Its publisher may be
// a bridge, with messages for other actors behind it.
const stallAfter = 500 * time.Millisecond

func (c *call) expendable() bool { return c.Message != nil && c.Message.QoS == 0 }

type trip struct {
	call
	deadline time.Time
	out      bool
	done     func(envelope.Response) // nil once the caller has its answer
}

// Request asks an actor. done is called once, perhaps before Request returns,
// and must not block.
func (h *Host) Request(r *envelope.Request, done func(envelope.Response)) {
	kind, name := h.resolve(r.Address)
	operation, err := kind.admit(r, name)
	switch {
	case err != nil:
		done(envelope.Fail(err))
	case operation.direct != nil:
		h.runDirect(operation, r, done)
	default:
		h.send(nil, call{Address: r.Address, Request: r}, name, done)
	}
}

// Deliver gives an actor a message of a topic that it subscribes to. While the
// actor's mailbox is full, it waits for room until ctx ends.
func (h *Host) Deliver(ctx context.Context, address string, m *envelope.Message, done func(envelope.Response)) {
	_, name := h.resolve(address)
	h.send(ctx.Done(), call{Address: address, Message: m}, name, done)
}

func (h *Host) runDirect(operation *Operation, r *envelope.Request, done func(envelope.Response)) {
	select {
	case h.direct <- struct{}{}:
	default:
		done(h.busy(r.Address))
		return
	}
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), h.limits.Timeout)
		defer cancel()
		defer func() {
			<-h.direct
			if reason := recover(); reason != nil {
				kind, _ := h.resolve(r.Address)
				h.tree.Note(kind.Address, r.Address, supervise.Faults{Restarts: 1, LastError: fmt.Sprint(reason)})
				h.log.Error("an operation crashed", zap.String("address", r.Address), zap.Any("reason", reason), zap.Stack("stack"))
				done(crashResponse(r.Address, fmt.Sprint(reason)))
			}
		}()
		done(operation.direct(ctx, r))
	}()
}

func (h *Host) busy(address string) envelope.Response {
	h.refused.Add(1)
	return envelope.Fail(envelope.Failf(envelope.StatusBusy, "%s has %d calls waiting; slow down and try again", address, h.limits.Mailbox))
}

// send waits for room until giveUp is closed, but only for a message, and for
// one of QoS 0 not long.
func (h *Host) send(giveUp <-chan struct{}, c call, name string, done func(envelope.Response)) {
	if err := h.Unavailable(); err != nil {
		done(envelope.Fail(err))
		return
	}
	partition := store.PartitionOf(name)
	s := &h.lanes[partition]
	t := &trip{call: c, deadline: time.Now().Add(h.limits.Timeout), done: done}
	for {
		room, entered := h.enter(s, partition, t)
		if entered {
			return
		}
		if room == nil || !s.await(t, room, giveUp) {
			done(h.busy(c.Address))
			return
		}
	}
}

// await reports whether room came in time.
func (s *shard) await(t *trip, room, giveUp <-chan struct{}) bool {
	patience := time.Until(t.deadline)
	if t.expendable() {
		patience = min(patience, stallAfter)
	}
	select {
	case <-room:
		return true
	case <-giveUp:
	case <-time.After(patience):
		s.mu.Lock()
		defer s.mu.Unlock()
		if l := s.lanes[t.Address]; l != nil {
			l.stalled = true
		}
	}
	return false
}

// enter adds a trip to its lane, or returns what to wait for, if it is to wait.
func (h *Host) enter(s *shard, partition int, t *trip) (room <-chan struct{}, entered bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.lanes[t.Address]
	if l == nil {
		if s.lanes == nil {
			s.lanes = make(map[string]*lane)
		}
		l = &lane{address: t.Address, partition: partition}
		s.lanes[t.Address] = l
	}
	l.stalled = l.stalled && l.trips.Len() > h.limits.Mailbox/2
	switch full := l.trips.Len() >= h.limits.Mailbox; {
	case l.stalled && t.expendable(), full && t.Message == nil:
		return nil, false
	case full:
		if l.room == nil {
			l.room = make(chan struct{})
		}
		return l.room, false
	}
	waiting := l.trips.Len() > l.out
	if e := l.trips.PushBack(t); !waiting {
		h.dispatch(s, l, e)
	}
	return nil, true
}

// dispatch sends a trip to the owner if it can. The shard is locked.
func (h *Host) dispatch(s *shard, l *lane, e *list.Element) bool {
	t, _ := e.Value.(*trip)
	back := func(r envelope.Response) { h.arrive(s, l, e, r) }
	node, refusal := h.destination(&t.call, l.partition)
	switch {
	case refusal != nil:
		t.out, node = true, l.target
		go back(envelope.Fail(refusal))
	case node == "" || l.out > 0 && l.target != node:
	case node == h.membership.ID():
		t.out = h.accept(&t.call, t.deadline, back)
	default:
		t.Patience, t.Follows = time.Until(t.deadline), l.out > 0
		t.out = h.forward(node, &t.call, func(r envelope.Response, err error) {
			if err != nil {
				r = Moved // if it did arrive, its id keeps it from counting twice
			}
			back(r)
		})
	}
	if t.out {
		l.out, l.target = l.out+1, node
	}
	return t.out
}

// sender is one node's lane to an actor.
type sender struct {
	link.Run
	address string
}

// receive takes a call from another node. Once it has turned one away, it turns away those
// that follow it too. If the actor arrived in between, they would overtake the first.
func (h *Host) receive(from link.Run, c call, answer func(envelope.Response)) {
	lane := sender{from, c.Address}
	if !c.Follows {
		h.turnedAway.Remove(lane)
	}
	if c.Follows && h.turnedAway.Contains(lane) || !h.accept(&c, time.Now().Add(c.Patience), answer) {
		h.turnedAway.Add(lane, struct{}{})
		answer(Moved)
	}
}

// arrive takes a trip's answer.
func (h *Host) arrive(s *shard, l *lane, e *list.Element, r envelope.Response) {
	t, _ := e.Value.(*trip)
	s.mu.Lock()
	done := t.done
	r.Node = l.target
	t.out, l.out = false, l.out-1
	if r.Status == Moved.Status && done != nil {
		s.mu.Unlock()
		return
	}
	s.remove(l, e)
	s.mu.Unlock()
	if done != nil {
		done(r)
	}
}

func (s *shard) remove(l *lane, e *list.Element) {
	if l.trips.Remove(e); l.trips.Len() == 0 {
		delete(s.lanes, l.address)
	}
	if l.room != nil {
		close(l.room)
		l.room = nil
	}
}

// sweepLanes sends what waits, and answers the callers who have waited too
// long: all of them, if unavailable is not nil.
func (h *Host) sweepLanes(unavailable error) {
	now := time.Now()
	for i := range h.lanes {
		s := &h.lanes[i]
		var answers []func()
		s.mu.Lock()
		for _, l := range s.lanes {
			answers = l.expire(s, answers, now, unavailable)
			if l.out == 0 {
				for e := l.trips.Front(); e != nil && h.dispatch(s, l, e); {
					e = e.Next()
				}
			}
		}
		s.mu.Unlock()
		for _, answer := range answers {
			answer()
		}
	}
}

// expire leaves a trip that is out in its lane, where it still takes up room.
func (l *lane) expire(s *shard, answers []func(), now time.Time, unavailable error) []func() {
	unsent := false // a message has expired unsent, and those behind it must not overtake its resend
	for e := l.trips.Front(); e != nil; {
		t, _ := e.Value.(*trip)
		err := unavailable
		switch {
		case err != nil:
		case now.Before(t.deadline) && !unsent:
			return answers
		case now.Before(t.deadline) && (t.out || t.Message == nil):
			e = e.Next()
			continue
		case t.out:
			err = envelope.Failf(envelope.StatusTimeout, "%s did not answer in time; the request may still take effect", l.address)
		default:
			err = envelope.Failf(envelope.StatusUnavailable, "no node that serves %s can be reached", l.address)
			unsent = unsent || t.Message != nil
		}
		if done := t.done; done != nil {
			t.done, answers = nil, append(answers, func() { done(envelope.Fail(err)) })
		}
		next := e.Next()
		if !t.out {
			s.remove(l, e)
		}
		e = next
	}
	return answers
}
