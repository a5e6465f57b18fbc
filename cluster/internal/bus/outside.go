package bus

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/link"
	"github.com/troupe-run/troupe/cluster/internal/topic"
)

// outside holds the requests that wait for a client that serves its own
// address. A response counts only if it answers one of them and comes from the
// address that was asked, so nobody can forge one.
type outside struct {
	bus  *Bus
	pass link.Method[Answer, bool]

	mu      sync.Mutex
	waiting map[question]*asked
	load    map[string]int // by address
}

type question struct{ Caller, Address, ID string }

type asked struct {
	timer *time.Timer
	dones []func(envelope.Response)
}

// Answer is an outside client's response.
type Answer struct {
	// From answers the request of Caller that had the ID.
	From, Caller, ID string
	Response         envelope.Response
}

func (o *outside) init(b *Bus, l *link.Link) {
	o.bus, o.waiting, o.load = b, make(map[question]*asked), make(map[string]int)
	o.pass = link.Define(l, "answer", func(_ link.Run, a Answer, reply func(bool)) {
		reply(o.end(question{a.Caller, a.From, a.ID}, a.Response))
	})
}

// Ask sends a request to the client that serves its address. done is called
// once, perhaps before Ask returns, and must not block.
func (b *Bus) Ask(r *envelope.Request, done func(envelope.Response)) {
	m := &envelope.Message{
		Header: r.Header, Topic: r.Topic(), QoS: 1,
		ResponseTopic: envelope.ResponsesOf(r.Header.From), CorrelationData: []byte(r.Header.ID),
	}
	var err error
	m.Payload, err = r.Payload()
	if err = cmp.Or(r.Caller.MayCall(m.Topic), err, b.host.Unavailable()); err == nil && !b.served(r.Address, m) {
		absent := envelope.Fail(envelope.Failf(envelope.StatusNotFound, "nobody serves the address %q; check its spelling, and that its client is connected", r.Address))
		absent.Absent = true
		done(absent)
		return
	}
	q := question{r.Header.From, r.Address, r.Header.ID}
	first := false
	if err == nil {
		first, err = b.outside.wait(q, done)
	}
	if err != nil {
		done(envelope.Fail(err))
	} else if first {
		b.Publish(context.Background(), m, func(err error) {
			if err != nil {
				b.outside.end(q, envelope.Fail(err))
			}
		})
	}
}

// served reports whether the owner of an address listens for a request. Other
// nodes do not say who has a filter, so there it must name the address.
func (b *Bus) served(address string, m *envelope.Message) bool {
	return slices.ContainsFunc(b.matches(nil, m, m.Topic), func(s *subscription) bool {
		_, filter := topic.Share(s.Topic)
		return s.of.deliver != nil && s.of.reader.ID == address || s.of.node.ID != "" && strings.HasPrefix(filter, address+"/")
	})
}

// wait reports whether the question is new, and not a repeat of one that waits.
func (o *outside) wait(q question, done func(envelope.Response)) (first bool, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	limits := o.bus.limits
	if o.load[q.Address] >= limits.Waiting {
		return false, envelope.Failf(envelope.StatusBusy, "%s has %d calls waiting; slow down and try again", q.Address, limits.Waiting)
	}
	o.load[q.Address]++
	if first = o.waiting[q] == nil; first {
		o.waiting[q] = &asked{timer: time.AfterFunc(limits.Timeout, func() {
			o.end(q, envelope.Fail(envelope.Failf(envelope.StatusTimeout, "%s did not answer within %s", q.Address, limits.Timeout)))
		})}
	}
	o.waiting[q].dones = append(o.waiting[q].dones, done)
	return first, nil
}

// end reports whether the question was waiting here.
func (o *outside) end(q question, response envelope.Response) bool {
	o.mu.Lock()
	a := o.waiting[q]
	if a == nil {
		o.mu.Unlock()
		return false
	}
	delete(o.waiting, q)
	if o.load[q.Address] -= len(a.dones); o.load[q.Address] == 0 {
		delete(o.load, q.Address)
	}
	o.mu.Unlock()
	a.timer.Stop()
	for _, done := range a.dones {
		done(response)
	}
	return true
}

// Answer takes an outside client's response to the node on which the request
// waits. One that answers nothing is dropped.
func (b *Bus) Answer(a Answer) {
	if b.outside.end(question{a.Caller, a.From, a.ID}, a.Response) {
		return
	}
	b.peers.mu.Lock()
	nodes := slices.Collect(maps.Keys(b.peers.feeds))
	b.peers.mu.Unlock()
	for _, node := range nodes {
		b.outside.pass(node, &a, func(bool, error) {})
	}
}
