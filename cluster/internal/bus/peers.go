package bus

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/troupe-run/troupe/cluster/internal/link"
	"github.com/troupe-run/troupe/cluster/internal/roster"
)

// peers tells the other nodes which filters this one has listeners for, and
// keeps theirs, so that a message travels only to nodes that want it.
type peers struct {
	bus    *Bus
	update link.Method[update, bool]
	carry  link.Method[relayed, bool]

	mu      sync.Mutex // taken after Bus.mu, if at all
	wanted  map[string]int
	version uint64
	feeds   map[string]*feed   // to each node that is up
	known   map[string]*wishes // from each node; guarded by Bus.mu
}

// update changes what a node is known to want.
type update struct {
	Version uint64
	// Whole says that Filters replaces what was known.
	Whole   bool
	Filters map[string]bool
	// Index is answered only once the store has reached it.
	Index uint64
}

type wishes struct {
	*subscriber
	version uint64
}

// feed is what one node has yet to be told.
type feed struct {
	run     link.Run
	next    update
	waiting []func(error)
	sending bool
}

func (p *peers) init(b *Bus, l *link.Link) {
	p.bus, p.wanted, p.feeds, p.known = b, make(map[string]int), make(map[string]*feed), make(map[string]*wishes)
	p.update = link.Define(l, "update", p.learn)
	p.carry = link.Define(l, "relay", p.receive)
}

// Follow starts and stops the feeds as nodes come and go, and notes what they all can read.
func (b *Bus) Follow(r *roster.Roster, self string) {
	b.sharing.Store(r.Level() >= roster.LevelSharedMessages)
	p := &b.peers
	b.mu.Lock()
	defer b.mu.Unlock()
	for id, w := range p.known {
		if r.Members[id].Incarnation > w.node.Incarnation {
			b.unsubscribeAll(w.subscriber)
			delete(p.known, id)
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.DeleteFunc(p.feeds, func(id string, f *feed) bool {
		return !r.Members[id].Up || r.Members[id].Incarnation != f.run.Incarnation
	})
	for id, m := range r.Members {
		if m.Up && id != self && p.feeds[id] == nil {
			p.feeds[id] = &feed{run: link.Run{ID: id, Incarnation: m.Incarnation}, next: update{Whole: true}}
			p.flush(p.feeds[id])
		}
	}
}

func (p *peers) up(node link.Run) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	f := p.feeds[node.ID]
	return f != nil && f.run == node
}

// Informed reports whether every node that is up has said what it wants.
func (b *Bus) Informed() bool {
	p := &b.peers
	b.mu.RLock()
	defer b.mu.RUnlock()
	p.mu.Lock()
	defer p.mu.Unlock()
	for id, f := range p.feeds {
		if w := p.known[id]; w == nil || w.node != f.run {
			return false
		}
	}
	return true
}

// want counts a listener's filter in or out.
func (p *peers) want(filter string, change int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	before := p.wanted[filter]
	if p.wanted[filter] += change; p.wanted[filter] == 0 {
		delete(p.wanted, filter)
	} else if before > 0 {
		return
	}
	for _, f := range p.feeds {
		if f.next.Filters == nil {
			f.next.Filters = make(map[string]bool)
		}
		f.next.Filters[filter] = change > 0
		p.flush(f)
	}
}

// Settle calls done once every node in reach knows this node's filters, and has
// applied every write that this node has. done must not block.
func (b *Bus) Settle(done func()) {
	all := &join{left: 1, done: func(error) { done() }}
	defer all.end(nil)
	p := &b.peers
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, f := range p.feeds {
		all.add()
		f.waiting, f.next.Index = append(f.waiting, all.end), b.store.Applied()
		p.flush(f)
	}
}

// flush has the feed's next update sent, one at a time. p is locked.
func (p *peers) flush(f *feed) {
	if !f.sending {
		f.sending = true
		go p.pump(f)
	}
}

func (p *peers) pump(f *feed) {
	const pause = 100 * time.Millisecond
	for {
		u, waiting, ok := p.take(f)
		if ok {
			taken := make(chan bool, 1)
			if !p.update(f.run.ID, &u, func(yes bool, _ error) { taken <- yes }) || !<-taken {
				p.mu.Lock()
				f.next.Whole = true
				p.mu.Unlock()
				time.Sleep(pause)
			}
		}
		for _, end := range waiting {
			end(nil)
		}
		if !ok {
			return
		}
	}
}

// take returns the feed's next update, or ends the pump.
func (p *peers) take(f *feed) (u update, waiting []func(error), ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	u, waiting = f.next, f.waiting
	f.next, f.waiting = update{}, nil
	if f.sending = p.feeds[f.run.ID] == f && (u.Whole || len(u.Filters) > 0 || len(waiting) > 0); u.Whole {
		u.Filters = make(map[string]bool, len(p.wanted))
		for filter := range p.wanted {
			u.Filters[filter] = true
		}
	}
	p.version++
	u.Version = p.version
	return u, waiting, f.sending
}

// learn answers false if it needs the whole.
func (p *peers) learn(from link.Run, u update, answer func(bool)) {
	if !p.apply(from, u) {
		answer(false)
		return
	}
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = p.bus.store.Await(ctx, u.Index) // a node that lags for longer loses its lease
		answer(true)
	}()
}

func (p *peers) apply(from link.Run, u update) bool {
	b := p.bus
	b.mu.Lock()
	defer b.mu.Unlock()
	w := p.known[from.ID]
	current := w != nil && w.node == from
	switch {
	case current && u.Version < w.version, w != nil && w.node.Incarnation > from.Incarnation:
		return true // given up on, and overtaken
	case u.Whole:
		if w != nil {
			b.unsubscribeAll(w.subscriber)
		}
		w = &wishes{subscriber: b.newSubscriber(subscriber{node: from})}
		p.known[from.ID] = w
	case !current:
		return false
	}
	w.version = u.Version
	for filter, wanted := range u.Filters {
		if wanted {
			b.subscribe(w.subscriber, Filter{Topic: filter})
		} else {
			b.unsubscribe(w.subscriber, filter)
		}
	}
	return true
}
