package broker

import (
	"cmp"
	"errors"
	"hash/crc32"
	"maps"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/cluster"
)

func (b *Broker) inboxChanged(change cluster.Change) {
	if c := b.connOf(change.Key.Owner); c != nil && change.Value != nil {
		c.fetchInbox()
	}
}

func (b *Broker) inboxesChanged() {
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
		var page []*parcel
		var failed error
		size := 0
		err := c.node.Scan(inboxKey(c, ""), s.cursor, func(key cluster.Key, data []byte) bool {
			p := &parcel{name: key.Name, id: inboxID(key.Name), dup: key.Name <= s.resent}
			failed = json.Unmarshal(data, p)
			page, size = append(page, p), size+len(data)
			return failed == nil && size < writeSize
		})
		if err = cmp.Or(err, failed); err != nil {
			return err
		}
		for _, p := range page {
			if s.cursor = p.name; !p.Released && !c.pass.MayRead(p.Message.Topic) {
				s.remove(c, p.name, func() {})
			} else if err := c.deliverStored(p); err != nil {
				return err
			}
		}
		if size < writeSize {
			return nil
		}
	}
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
	b := s.batch(c)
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
