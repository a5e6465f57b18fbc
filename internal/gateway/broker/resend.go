package broker

import (
	"bytes"
	"crypto/sha256"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/cluster"
)

// A QoS 1 publish that a connection left unacknowledged is remembered for its
// resend, which then goes only to those who missed it. That is a courtesy, in
// this node's memory: without it the message merely arrives twice.
const (
	maxOwed = 16 * maxOpen
	owedFor = 5 * time.Minute
)

type owedKey struct {
	session string
	id      uint16
}

type owed struct {
	digest   []byte
	since    time.Time
	progress *cluster.Progress
}

func digestOf(m *cluster.Message) []byte {
	h := sha256.New()
	h.Write(append([]byte(m.Topic), 0))
	h.Write(m.Payload)
	return h.Sum(nil)
}

// rememberOwed is called once the connection reads no more.
func (c *conn) rememberOwed() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, a := range c.in.acks {
		if a.progress != nil {
			c.owed.Add(owedKey{c.key, a.id}, owed{digestOf(a.message), time.Now(), a.progress})
		}
	}
}

// progressOf returns that of the publish which pk repeats, or else a new one.
func (c *conn) progressOf(pk *packets.Packet, m *cluster.Message) *cluster.Progress {
	key := owedKey{c.key, pk.PacketID}
	if o, ok := c.owed.Peek(key); ok {
		c.owed.Remove(key)
		if pk.FixedHeader.Dup && time.Since(o.since) < owedFor && bytes.Equal(o.digest, digestOf(m)) {
			return o.progress
		}
	}
	return new(cluster.Progress)
}
