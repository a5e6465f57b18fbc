package broker

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/troupe-run/troupe/cluster"
)

// session is a connection's hold on a stored session.
type session struct {
	held   []byte // the record; every write expects it, so a successor's is safe
	expiry time.Duration
	resent string // messages up to this one may have been sent before

	cursor string // the last message that was fetched; the fetcher's

	// These are under conn.mu.
	sent            string
	fetching, stale bool
}

// openSession resumes, starts or discards the session, and reports whether it
// was resumed.
func (c *conn) openSession(ctx context.Context, clean bool, expiry time.Duration) (resumed bool, err error) {
	c.filters = make(map[string]cluster.Filter)
	if clean && expiry == 0 && c.node.Unavailable() != nil {
		return false, nil // System may come in to ask what is wrong
	}
	for err = cluster.ErrConflict; errors.Is(err, cluster.ErrConflict); {
		resumed, err = c.takeSession(ctx, clean, expiry)
	}
	if err != nil || !resumed {
		return false, err
	}
	route := &cluster.Route{Owner: c.key}
	err = cmp.Or(c.node.LoadRoute(route), c.node.Scan(cluster.Key{Table: receiptTable, Owner: c.key}, "", func(key cluster.Key, data []byte) bool {
		var r receipt
		if id, err := strconv.ParseUint(key.Name, 10, 16); err == nil && json.Unmarshal(data, &r) == nil {
			c.setReceipt(uint16(id), &r)
		}
		return true
	}))
	for _, f := range route.Filters {
		c.filters[f.Topic] = f
	}
	if err == nil && !reflect.DeepEqual(route.Reader, c.pass.Caller) && len(c.filters) > 0 { // the token has other grants now
		err = c.saveFilters()
	}
	return true, err
}

func (c *conn) takeSession(ctx context.Context, clean bool, expiry time.Duration) (resumed bool, err error) {
	if err := c.node.Sync(ctx); err != nil {
		return false, err
	}
	data, err := c.node.Get(recordKey(c.key))
	if err != nil || data == nil && expiry == 0 {
		return false, err
	}
	var old record
	var b cluster.Batch
	b.Expect(recordKey(c.key), data)
	if resumed = data != nil && !clean && json.Unmarshal(data, &old) == nil && !old.expired(); !resumed {
		discard(&b, c.key)
		old = record{}
	}
	if !resumed && expiry == 0 {
		return false, c.node.Write(ctx, &b)
	}
	if old.Sent == allSent {
		if old.Sent, err = c.lastInInbox(); err != nil {
			return false, err
		}
	}
	mine := record{Node: c.node.ID(), Conn: c.id, Expiry: int64(expiry.Seconds()), Sent: allSent}
	s := &session{held: mine.encode(), expiry: expiry, resent: old.Sent}
	b.Put(recordKey(c.key), s.held)
	if err := c.node.Write(ctx, &b); err != nil {
		return false, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.session = s
	return resumed, nil
}

func (c *conn) ownRoute() *cluster.Route {
	route := &cluster.Route{Owner: c.key, Reader: c.pass.Caller}
	for _, topic := range slices.Sorted(maps.Keys(c.filters)) {
		route.Filters = append(route.Filters, c.filters[topic])
	}
	return route
}

func (s *session) batch(c *conn) *cluster.Batch {
	b := new(cluster.Batch)
	b.Expect(recordKey(c.key), s.held)
	return b
}

// commit ends the connection if a write fails.
func (c *conn) commit(b *cluster.Batch, done func(error)) {
	finish := func(err error) {
		if errors.Is(err, cluster.ErrConflict) {
			c.stop(packets.ErrSessionTakenOver)
			err = cluster.Failf(cluster.StatusUnavailable, "another connection has the session")
		} else if err != nil {
			c.stop(errors.Join(packets.ErrUnspecifiedError, err))
		}
		done(err)
	}
	if err := c.node.Commit(b, finish); err != nil {
		finish(err)
	}
}

// saveReceipt deletes for nil.
func (c *conn) saveReceipt(id uint16, r *receipt, done func(error)) {
	if c.session == nil {
		done(nil)
		return
	}
	c.commit(c.receiptBatch(id, r), done)
}

func (c *conn) receiptBatch(id uint16, r *receipt) *cluster.Batch {
	b, key := c.session.batch(c), cluster.Key{Table: receiptTable, Owner: c.key, Name: strconv.Itoa(int(id))}
	if r == nil {
		b.Delete(key)
	} else {
		data, _ := json.Marshal(r) // plain data
		b.Put(key, data)
	}
	return b
}

// leave starts the session's time of expiry.
func (s *session) leave(c *conn) {
	c.mu.Lock()
	left := record{Left: time.Now(), Expiry: int64(s.expiry.Seconds()), Sent: max(s.sent, s.resent)}
	c.mu.Unlock()
	b := s.batch(c)
	if left.expired() {
		discard(b, c.key)
	} else {
		b.Put(recordKey(c.key), left.encode())
	}
	c.commit(b, func(error) {})
}
