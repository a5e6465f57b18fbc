package broker

import (
	"errors"
	"hash/crc32"
	"maps"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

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
	s := c.session
	if s == nil || !c.out.flowing {
		return
	}
	if s.stale = true; !s.fetching {
		s.fetching = true
		go func() {
			defer c.stopOnPanic(nil)
			for s.next(c) {
				if err := s.fetch(c); err != nil {
					c.stop(errors.Join(packets.ErrUnspecifiedError, err))
				}
			}
		}()
	}
}

func (s *session) next(c *conn) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	s.fetching, s.stale = s.stale && c.ctx.Err() == nil, false
	return s.fetching
}

// fetch reads page by page, so that no read of the store waits for the client.
func (s *session) fetch(c *conn) error {
	for {
		entries, more, err := s.inbox.Next(queue.Size{Bytes: writeSize})
		for i := 0; i < len(entries) && err == nil; i++ {
			err = s.deliver(c, entries[i])
		}
		if !more || err != nil {
			return err
		}
	}
}

func (s *session) deliver(c *conn, e queue.Entry) error {
	p := &parcel{name: e.Name, id: inboxID(e.Name), dup: e.Name <= s.resent}
	if err := json.Unmarshal(e.Data, p); err != nil {
		return err
	}
	if !p.Released && !c.pass.MayRead(p.Message.Topic) {
		s.remove(c, p.name, func() {})
		return nil
	}
	return c.deliverStored(p)
}

func inboxKey(c *conn, name string) cluster.Key {
	return cluster.Key{Table: cluster.InboxTable, Owner: c.key, Name: name}
}

// lastInInbox returns the name of the newest message, or "".
func (c *conn) lastInInbox() (name string, err error) {
	err = c.node.Scan(inboxKey(c, ""), "", func(key cluster.Key, _ []byte) bool {
		name = key.Name
		return true
	})
	return name, err
}

// inboxID makes a packet id from a message's name. MQTT wants a message resent
// under the same id, and this way that needs no write before each send. Of two
// messages with one id, the second waits.
func inboxID(name string) uint16 { return uint16(crc32.ChecksumIEEE([]byte(name))%(firstLiveID-1)) + 1 }

// release records that the client has a QoS 2 message, which is then not sent again.
func (s *session) release(c *conn, p *parcel, then func()) {
	data, _ := json.Marshal(parcel{Delivery: cluster.Delivery{Message: new(cluster.Message), QoS: p.QoS}, Released: true}) // plain data
	b := s.batch()
	b.Put(inboxKey(c, p.name), data)
	c.commit(b, func(err error) {
		if err == nil {
			then()
		}
	})
}

// remove expects nothing: what the client has acknowledged is gone, whoever has
// the session by now.
func (*session) remove(c *conn, name string, then func()) {
	var b cluster.Batch
	b.Delete(inboxKey(c, name))
	c.commit(&b, func(error) { then() })
}
