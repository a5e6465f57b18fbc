// Package desk is the actor behind a hosted aktor's address. It outlasts the
// instances of the aktor's code, and stands between them and the cluster: it
// holds calls while there is no instance, commits what an instance does in one
// handler as one write, and lets nothing out before that write is durable.
package desk

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/environ/internal/storage"
)

// Config is what the desks of a node share.
type Config struct {
	Node *cluster.Node
	// Storage is how many bytes an aktor may store, and Message how many it may
	// send at once.
	Storage, Message int
	// Patience is how long a caller waits.
	Patience time.Duration
}

// Log is an aktor's log.
type Log interface{ Write(level, text string) }

// Desk is the way to the actor. It is safe for concurrent use.
type Desk struct {
	root *actor.RootContext
	pid  *actor.PID
	log  Log

	mu      sync.RWMutex
	closed  bool
	hasMail atomic.Bool  // a mail is in the mailbox
	live    atomic.Int64 // the bytes of QoS 0 messages that are not yet handled
}

// clerk is the actor. Only its own turns touch it.
type clerk struct {
	Config
	desk   *Desk
	record *registry.Record // as of the latest instance
	store  *storage.Store
	outbox *outbox
	pruner *time.Timer

	seat     *Seat // nil between instances
	instance guest.Instance
	open     bool // calls may be delivered

	jobs
	inbox  inbox
	stage  stage
	ledger ledger
}

// The messages.
type (
	request struct {
		*cluster.Request
		deadline time.Time
		answer   func(cluster.Response)
	}
	// fromSeat is something of an instance, or for it, that is void once it has ended.
	fromSeat struct {
		seat *Seat
		do   func(*clerk)
		void func()
	}
	seated  struct{ *Seat }
	heard   struct{ cluster.Delivery }
	mail    struct{}
	landed  struct{ err error }
	tick    struct{}
	prune   struct{}
	flush   struct{ done chan<- struct{} }
	closing struct{ done chan<- struct{} }
)

// Open spawns the desk of an aktor, for the tenure of its record.
func Open(config Config, r *registry.Record, log Log) *Desk {
	d := &Desk{root: config.Node.Actors().Root, log: log}
	c := &clerk{Config: config, desk: d, record: r, store: storage.Open(config.Node, r.Store, config.Storage), outbox: newOutbox(config.Node, r.ID, log)}
	// A restart keeps the clerk, which alone knows who waits for an answer.
	props := actor.PropsFromProducer(func() actor.Actor { return c },
		actor.WithGuardian(actor.RestartingSupervisorStrategy()), actor.WithDispatcher(config.Node.Dispatcher()))
	d.pid = d.root.SpawnPrefix(props, registry.Address+"/"+r.ID)
	send(d, prune{})
	return d
}

// Receive implements actor.Actor.
func (c *clerk) Receive(context actor.Context) {
	switch m := context.Message().(type) {
	case request:
		c.accept(m)
	case seated:
		c.seat, c.record = m.Seat, m.record
		c.inherit()
	case fromSeat:
		c.attend(m)
	case heard:
		c.hear(m.Delivery)
	case mail:
		c.desk.hasMail.Store(false)
		c.inbox.empty = false
	case landed:
		c.land(m.err)
	case tick:
		c.tick()
	case prune:
		c.prune()
	case flush:
		c.follow(nil, func(error) { c.outbox.whenIdle(m.done) })
	case closing:
		c.close(m.done)
	case *actor.Restarting:
		c.crashed()
	default:
		return
	}
	c.deliver()
}

func send[M request | fromSeat | seated | heard | mail | landed | tick | prune | flush | closing](d *Desk, message M) {
	d.root.Send(d.pid, message)
}

// offer is send for a message that must not go unanswered.
func offer[M request | fromSeat](d *Desk, message M) bool {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if !d.closed {
		send(d, message)
	}
	return !d.closed
}

// Accept takes a request to the aktor, or one of its own to its storage. It is
// cluster.Residents.Accept.
func (d *Desk) Accept(r *cluster.Request, deadline time.Time, answer func(cluster.Response)) bool {
	return offer(d, request{r, deadline, answer})
}

// Mail says that the aktor's inbox may have grown.
func (d *Desk) Mail() {
	if !d.hasMail.Swap(true) {
		send(d, mail{})
	}
}

// Flush gives the aktor's last messages a moment to leave, while its node still has it.
func (d *Desk) Flush(ctx context.Context) {
	done := make(chan struct{})
	send(d, flush{done})
	select {
	case <-done:
	case <-ctx.Done():
	}
}

// Close sends the waiting requests elsewhere, and waits for the last writes and
// messages, or for ctx. The last instance has ended.
func (d *Desk) Close(ctx context.Context) {
	done := make(chan struct{})
	d.mu.Lock()
	d.closed = true
	d.mu.Unlock()
	send(d, closing{done})
	select {
	case <-done:
	case <-ctx.Done():
	}
}

func (c *clerk) attend(m fromSeat) {
	if m.seat == c.seat {
		m.do(c)
	} else {
		m.void()
	}
}

func (c *clerk) crashed() {
	if instance := c.instance; c.seat != nil {
		if c.end(guest.Ending{Reason: "its actor crashed"}); instance != nil {
			instance.Kill()
		}
	}
}

// prune waits while an instance is in mid-handler, whose writes it would commit.
func (c *clerk) prune() {
	pause := time.Minute
	if c.store.Staged() > 0 {
		pause = time.Second
	} else if more, err := c.store.Prune(); err != nil {
		c.desk.log.Write("troupe", "cannot delete old points: "+err.Error())
	} else if c.commitStore(); more {
		pause = 50 * time.Millisecond
	}
	c.pruner = time.AfterFunc(pause, func() { send(c.desk, prune{}) })
}

func (c *clerk) close(done chan<- struct{}) {
	c.pruner.Stop()
	c.inbox.close()
	for _, j := range c.queue {
		c.conclude(j, cluster.Moved())
	}
	c.queue = nil
	c.ledger.abandonRefused()
	c.follow(nil, func(error) {
		c.desk.root.Stop(c.desk.pid)
		go func() {
			c.outbox.close()
			close(done)
		}()
	})
}
