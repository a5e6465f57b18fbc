package broker

import (
	"hash/crc32"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
)

func inboxKey(c *conn, name string) cluster.Key {
	return cluster.Key{Table: cluster.InboxTable, Owner: c.key, Name: name}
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
	c.commitPaced(b, func(err error) {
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
	c.commitPaced(&b, func(error) { then() })
}
