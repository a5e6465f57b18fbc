package desk

import (
	"context"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/registry"
)

// Seat is one instance's place at the desk. It is the instance's guest.Host, and
// how the keeper watches and steers it. It is safe for concurrent use.
type Seat struct {
	desk   *Desk
	record *registry.Record

	online, ended chan struct{}
	ending        guest.Ending // set before ended is closed
	// The clerk's.
	isOnline bool
	idle     []chan struct{}
}

// Seat returns the place of the next instance. The one before has ended.
func (d *Desk) Seat(r *registry.Record) *Seat {
	s := &Seat{desk: d, record: r, online: make(chan struct{}), ended: make(chan struct{})}
	send(d, seated{s})
	return s
}

func (s *Seat) tell(do func(*clerk), void func()) {
	if !offer(s.desk, fromSeat{s, do, void}) {
		void()
	}
}

func nothing() {}

var errGone = cluster.Failf(cluster.StatusUnavailable, "this run of the aktor has ended")

// Do implements guest.Host.
func (s *Seat) Do(a guest.Act, reply func(guest.Reply)) {
	respond := func(r cluster.Response) {
		if reply != nil {
			reply(guest.Reply{OK: r.Status == cluster.StatusSuccess, JSON: r.JSON})
		}
	}
	s.tell(func(c *clerk) { c.act(a, respond) }, func() { respond(cluster.Fail(errGone)) })
}

// Online implements guest.Host.
func (s *Seat) Online() {
	s.tell(func(c *clerk) {
		if !s.isOnline {
			s.isOnline, c.stage.resubscribe = true, true
			c.commit(func(error) { close(s.online) })
			time.AfterFunc(inheritFor, func() { s.tell((*clerk).disinherit, nothing) })
		}
	}, nothing)
}

// Ended implements guest.Host.
func (s *Seat) Ended(e guest.Ending) { s.tell(func(c *clerk) { c.end(e) }, nothing) }

// Log implements guest.Host.
func (s *Seat) Log(level, text string) { s.desk.log.Write(level, text) }

// Started is closed once the instance is online, and its subscriptions hold.
func (s *Seat) Started() <-chan struct{} { return s.online }

// Over is closed once the instance has ended.
func (s *Seat) Over() <-chan struct{} { return s.ended }

// Ending says why, after Over.
func (s *Seat) Ending() guest.Ending { return s.ending }

// WasOnline says, after Over, whether it had got that far.
func (s *Seat) WasOnline() bool { return s.isOnline }

// Open lets calls through to the instance.
func (s *Seat) Open(instance guest.Instance) {
	s.tell(func(c *clerk) { c.instance, c.open = instance, true }, nothing)
}

// Drain holds further calls back. It returns when the instance has answered
// those that it has, or has ended, or when ctx does.
func (s *Seat) Drain(ctx context.Context) {
	idle := make(chan struct{})
	s.tell(func(c *clerk) { c.open, s.idle = false, append(s.idle, idle) }, nothing)
	select {
	case <-idle:
	case <-s.ended:
	case <-ctx.Done():
	}
}

// AskToStop holds further calls back, and tells an instance that has been
// opened how long it has left.
func (s *Seat) AskToStop(within time.Duration) {
	header, _ := cluster.Stamp(registry.Address, "", "")                          // only a given id can be wrong
	params, _ := json.Marshal(map[string]int64{"timeout": within.Milliseconds()}) // plain data
	r := &cluster.Request{Header: header, Caller: cluster.Caller{ID: registry.Address, Role: cluster.System}, Address: s.record.ID, Name: guest.StopRequest, Params: params}
	s.tell(func(c *clerk) {
		if c.open = false; c.instance != nil {
			j, _ := newJob(request{r, time.Now().Add(within), func(cluster.Response) {}}) // its params are an object
			j.attempts = maxAttempts
			c.hand(j)
		}
	}, nothing)
}
