// Package link carries calls between nodes over Proto.Actor's remoting, behind
// mutual TLS.
//
// Remoting delivers in order but at most once, and queues without bound for a
// node that is away. So every message here is a call that ends in an answer or
// in ErrLost, and nothing is queued for a peer that has gone quiet.
package link

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/troupe-run/troupe/cluster/internal/peer"
	"github.com/troupe-run/troupe/cluster/internal/roster"
)

// ErrLost means that a call may or may not have arrived.
var ErrLost = errors.New("the other node cannot be reached")

const (
	mailbox    = "link"
	pingEvery  = 250 * time.Millisecond
	quietAfter = 3 * time.Second
	maxPending = 1 << 16 // calls to one peer
)

// Run identifies one run of a node.
type Run struct {
	ID          string
	Incarnation uint64
}

type frame struct {
	From, To Run
	Address  string // where From takes its answers
	Breaks   uint64 // how often From's connection to To has broken
	Call     uint64
	Method   string // empty in an answer
	Body     []byte
}

// Link is safe for concurrent use. A lone node has one too, with no peers.
type Link struct {
	self    Run
	address string
	system  *actor.ActorSystem
	methods map[string]func(from Run, body []byte, answer func([]byte))
	stop    func()

	mu       sync.Mutex
	peers    map[string]*line
	breaks   map[string]uint64 // by address
	lastCall uint64
}

// line is the state of the calls to one peer.
type line struct {
	run     Run
	pid     *actor.PID
	heard   time.Time
	breaks  uint64 // the peer's count, when last heard
	pending map[uint64]func([]byte, error)
}

// New returns a Link without peers.
func New(system *actor.ActorSystem, self Run) *Link {
	l := &Link{
		self: self, system: system, stop: func() {},
		methods: make(map[string]func(Run, []byte, func([]byte))),
		peers:   make(map[string]*line), breaks: make(map[string]uint64),
	}
	l.methods[pingMethod] = func(_ Run, _ []byte, answer func([]byte)) { answer(nil) }
	return l
}

// Method calls the node with an id. If it returns true, done is called later,
// from another goroutine, which it must not block.
type Method[Q, A any] func(id string, question *Q, done func(A, error)) bool

// Define declares a method, before Serve. serve is called in the order of each
// peer's calls. It must not block, and must call answer once, at any time.
func Define[Q, A any](l *Link, name string, serve func(from Run, question Q, answer func(A))) Method[Q, A] {
	l.methods[name] = func(from Run, body []byte, answer func([]byte)) {
		question, err := peer.Decode[Q](body)
		if err != nil {
			answer(nil) // which the caller fails to decode
			return
		}
		serve(from, question, func(a A) { answer(peer.Encode(&a)) })
	}
	return func(id string, question *Q, done func(A, error)) bool {
		return l.call(id, name, peer.Encode(question), func(body []byte, err error) {
			var a A
			if err == nil {
				a, err = peer.Decode[A](body)
			}
			done(a, err)
		})
	}
}

func (l *Link) call(id, method string, body []byte, done func([]byte, error)) bool {
	l.mu.Lock()
	to := l.peers[id]
	if to == nil || len(to.pending) >= maxPending || time.Since(to.heard) > quietAfter {
		l.mu.Unlock()
		return false
	}
	l.lastCall++
	call := l.lastCall
	to.pending[call] = done
	l.mu.Unlock()
	l.send(to.pid, frame{To: to.run, Call: call, Method: method, Body: body})
	return true
}

func (l *Link) send(to *actor.PID, f frame) {
	l.mu.Lock()
	f.From, f.Address, f.Breaks = l.self, l.address, l.breaks[to.Address]
	l.mu.Unlock()
	l.system.Root.Send(to, wrapperspb.Bytes(peer.Encode(&f)))
}

// Receive implements actor.Actor.
func (l *Link) Receive(c actor.Context) {
	message, ok := c.Message().(*wrapperspb.BytesValue)
	if !ok {
		return
	}
	f, err := peer.Decode[frame](message.GetValue())
	if err != nil || f.To != l.self {
		return
	}
	if done := l.hear(f); done != nil {
		done(f.Body, nil)
	}
	if f.Method == "" {
		return
	}
	answer := func(body []byte) {
		l.send(actor.NewPID(f.Address, mailbox), frame{To: f.From, Call: f.Call, Body: body})
	}
	if serve := l.methods[f.Method]; serve != nil {
		serve(f.From, f.Body, answer)
	} else {
		answer(nil)
	}
}

// hear notes a sign of life, and returns the call that the frame answers.
func (l *Link) hear(f frame) (done func([]byte, error)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	from := l.peers[f.From.ID]
	if from == nil || from.run != f.From {
		return nil
	}
	if f.Method == "" {
		from.heard, done = time.Now(), from.pending[f.Call]
		delete(from.pending, f.Call)
	}
	if f.Breaks > from.breaks {
		from.breaks = f.Breaks
		from.abandon()
	}
	return done
}

// abandon fails the calls whose answers may never come.
func (ln *line) abandon() {
	lost := ln.pending
	ln.pending = make(map[uint64]func([]byte, error))
	go func() {
		for _, done := range lost {
			done(nil, ErrLost)
		}
	}()
}

// Follow makes the nodes that are up this node's peers.
func (l *Link) Follow(r *roster.Roster) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for id, ln := range l.peers {
		if m := r.Members[id]; !m.Up || m.Incarnation != ln.run.Incarnation {
			ln.abandon()
			delete(l.peers, id)
		}
	}
	for id, m := range r.Members {
		if address, err := peer.NextPort(m.Address); err == nil && l.address != "" && m.Up && id != l.self.ID && l.peers[id] == nil {
			l.peers[id] = &line{
				run: Run{id, m.Incarnation}, pid: actor.NewPID(address, mailbox),
				heard: time.Now(), pending: make(map[uint64]func([]byte, error)),
			}
		}
	}
}

const pingMethod = "ping"

// ping keeps answers coming, so that their absence means something.
func (l *Link) ping(ctx context.Context) {
	ticker := time.NewTicker(pingEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		l.mu.Lock()
		lines := slices.Collect(maps.Values(l.peers))
		for _, ln := range lines {
			if time.Since(ln.heard) > quietAfter && len(ln.pending) > 0 {
				ln.abandon()
			}
		}
		l.mu.Unlock()
		for _, ln := range lines {
			l.send(ln.pid, frame{To: ln.run, Method: pingMethod})
		}
	}
}
