package broker

import (
	"context"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/cluster"
)

// claimTopic tells all nodes of a new connection. No client can publish there.
// The session field names the connection, and the payload is its session's key.
const claimTopic = "$troupe/claim"

// cleanStart is the content type of a claim that discards the session.
const cleanStart = "clean"

// catchUpFor lets a connection read what has already arrived before it is taken
// over. A client that says goodbye and comes straight back would otherwise lose
// its last packets, and have its will sent.
const catchUpFor = 50 * time.Millisecond

// FollowClaims tells a function the [SessionKey] of each client that connects, to
// any node. The function must not block.
func FollowClaims(node *cluster.Node, claimed func(key string)) {
	node.Listen(cluster.Listening{Reader: cluster.Caller{Role: cluster.System}, Deliver: func(d cluster.Delivery) {
		claimed(string(d.Message.Payload))
	}}).Add(cluster.Filter{Topic: claimTopic})
}

// claim makes c the one connection of its session, on any node.
func (b *Broker) claim(ctx context.Context, c *conn, clean bool) error {
	for old := b.list(c); old != nil; old = b.list(c) {
		select {
		case <-old.gone:
		case <-time.After(catchUpFor):
			old.stop(packets.ErrSessionTakenOver)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	m := &cluster.Message{Topic: claimTopic, Payload: []byte(c.key), Session: c.id}
	if clean {
		m.ContentType = cleanStart
	}
	told := make(chan struct{})
	b.node.Offer(m, func(error) { close(told) })
	select {
	case <-told:
	case <-ctx.Done():
	}
	return ctx.Err()
}

// claimed deals with the will of the connection before there and then, so that
// it goes out before anything that the successor publishes. A delayed will is
// due if its session ends, and void if that is resumed.
func (b *Broker) claimed(d cluster.Delivery) {
	key := string(d.Message.Payload)
	if c := b.connOf(key); c != nil && c.id != d.Message.Session {
		c.stop(packets.ErrSessionTakenOver)
		c.executeWill(c.node.Offer)
	}
	if w := b.takeDelayedWill(key, nil); w != nil && d.Message.ContentType == cleanStart {
		w.send(b.node.Offer)
	}
}

// list adds c to the connections, or returns the one that is in its way.
func (b *Broker) list(c *conn) *conn {
	b.mu.Lock()
	defer b.mu.Unlock()
	if old := b.conns[c.key]; old != nil {
		return old
	}
	others := b.byCaller[c.pass.ID]
	others.Set(c, struct{}{})
	b.conns[c.key], b.byCaller[c.pass.ID] = c, others
	return nil
}

func (b *Broker) unlist(c *conn) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.conns[c.key] == c {
		delete(b.conns, c.key)
		others := b.byCaller[c.pass.ID]
		others.Delete(c)
		if b.byCaller[c.pass.ID] = others; others.Len() == 0 {
			delete(b.byCaller, c.pass.ID)
		}
	}
}

func (b *Broker) connOf(key string) *conn {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.conns[key]
}

// recheck ends the connections of a caller whose token is no longer good.
func (b *Broker) recheck(id string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for c := range new(b.byCaller[id]).All {
		if !b.tokens.Valid(c.pass) {
			c.stop(packets.ErrNotAuthorized)
		}
	}
}
