package broker

import (
	"cmp"
	"errors"
	"maps"
	"runtime"
	"slices"
	"sync"
	"weak"

	"github.com/go-json-experiment/json"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

// fetchers read the inboxes of connected sessions, a page of each in turn. They are few:
// with a goroutine for each session of a broadcast, all other work of the node would wait
// behind those for a core. So none of them ever waits for a client.
type fetchers struct {
	mu      sync.Mutex // taken after conn.mu, if at all
	waiting []*conn
	running int
}

func (f *fetchers) add(c *conn) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.waiting = append(f.waiting, c); f.running < 2*runtime.GOMAXPROCS(0) {
		f.running++
		go f.work()
	}
}

func (f *fetchers) work() {
	for c := f.next(); c != nil; c = f.next() {
		c.fetchPage()
		runtime.Gosched() // so that the page is written before more are read
	}
}

func (f *fetchers) next() *conn {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.waiting) == 0 {
		f.running--
		return nil
	}
	return shift(&f.waiting)
}

// shift removes the first element of a slice, and lets go of the memory of an empty one.
func shift[T any](s *[]T) (first T) {
	first, (*s)[0] = (*s)[0], first
	if *s = (*s)[1:]; len(*s) == 0 {
		*s = nil
	}
	return first
}

func (b *Broker) inboxGrown(session string) {
	if c := b.connOf(session); c != nil {
		c.fetchInbox()
	}
}

func (b *Broker) inboxesGrown() {
	b.mu.Lock()
	conns := slices.Collect(maps.Values(b.conns))
	b.mu.Unlock()
	for _, c := range conns {
		c.fetchInbox()
	}
}

// fetchInbox has the messages that are new in the session's inbox sent.
func (c *conn) fetchInbox() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session != nil {
		c.session.stale = true
		c.scheduleFetch()
	}
}

// scheduleFetch has a page fetched if there may be one, and the connection can take it.
// What is from the inbox waits for a replay, as live messages do. It needs mu.
func (c *conn) scheduleFetch() {
	s, o := c.session, &c.out
	if s != nil && s.stale && !s.fetching && o.flowing && o.stored.bytes <= writeSize && !o.replay.holds() && c.ended() == nil {
		s.stale, s.fetching = false, true
		c.fetchers.add(c)
	}
}

func (c *conn) fetchPage() {
	defer c.stopOnPanic(nil)
	s := c.session
	before := s.inbox.After
	parcels, more, err := c.readPage()
	if err != nil {
		c.stop(errors.Join(packets.ErrUnspecifiedError, err))
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.out.replay.holds() { // a replay has begun meanwhile, so the page is read again after it
		s.inbox.After, more = before, true
	} else if len(parcels) > 0 && c.out.flowing {
		for _, p := range parcels {
			c.out.stored.push(p)
		}
		c.flush()
	}
	s.stale, s.fetching = s.stale || more, false
	c.scheduleFetch()
}

func (c *conn) readPage() (parcels []*parcel, more bool, err error) {
	s := c.session
	entries, more, err := s.inbox.Next(queue.Size{Bytes: writeSize})
	for _, e := range entries {
		p := &parcel{name: e.Name, id: inboxID(e.Name), dup: e.Name <= s.resent}
		if err := json.Unmarshal(e.Data, p); err != nil {
			return nil, false, err
		}
		if e.Shared.Name != "" {
			if p.Message, err = c.shared.message(c.inboxes, e); err != nil {
				return nil, false, err
			} else if p.Message == nil {
				continue // the connection before has seen it through
			}
			p.Topic = cmp.Or(p.Topic, p.Message.Topic)
		}
		if p.Released || c.pass.MayRead(p.Message.Topic) {
			parcels = append(parcels, p)
		} else {
			s.remove(c, p.name, func() {})
		}
	}
	return parcels, more, err
}

// sharedMessages has one copy of each message that is stored once for many inboxes, for
// as long as any connection holds it.
type sharedMessages struct {
	mu     sync.Mutex // held while a message is read, so that it is read once
	byName map[string]weak.Pointer[cluster.Message]
}

// message returns nil if the entry has been removed since it was read.
func (s *sharedMessages) message(inboxes *queue.Table, e queue.Entry) (*cluster.Message, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if m := s.byName[e.Shared.Name].Value(); m != nil {
		return m, nil
	}
	data, err := inboxes.Shared(e)
	if data == nil {
		return nil, err
	}
	m := new(cluster.Message)
	if err := json.Unmarshal(data, m); err != nil {
		return nil, err
	}
	s.byName[e.Shared.Name] = weak.Make(m)
	runtime.AddCleanup(m, s.forget, e.Shared.Name)
	return m, nil
}

func (s *sharedMessages) forget(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byName[name].Value() == nil { // or it has been read again
		delete(s.byName, name)
	}
}
