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
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

// session is a connection's hold on a stored session.
type session struct {
	fence  claim.Fence // the record, which guards every write against a successor
	expiry time.Duration
	resent string // messages up to this one may have been sent before

	inbox queue.Cursor // it belongs to the goroutine that fetches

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
	if resumed, err = c.takeSession(ctx, clean, expiry); err != nil || !resumed {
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
	key := recordKey(c.key)
	var s *session
	err = claim.Update(ctx, c.node, key, func(stored []byte, b *cluster.Batch) (err error) {
		var old record
		s, resumed = nil, stored != nil && !clean && json.Unmarshal(stored, &old) == nil && !old.expired()
		if stored == nil && expiry == 0 {
			return claim.ErrUnchanged
		}
		if !resumed {
			discard(b, c.key)
			old = record{}
		}
		if !resumed && expiry == 0 {
			return nil
		}
		if old.Sent == allSent {
			old.Sent, err = c.lastInInbox()
		}
		mine := record{Node: c.node.ID(), Conn: c.id, Expiry: int64(expiry.Seconds()), Sent: allSent}
		s = &session{
			fence: claim.Fence{Key: key, Value: mine.encode()}, expiry: expiry, resent: old.Sent,
			inbox: queue.Cursor{Store: c.node, Table: cluster.InboxTable, Owner: c.key},
		}
		b.Put(key, s.fence.Value)
		return err
	})
	if err != nil {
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

func (s *session) batch() *cluster.Batch {
	b := new(cluster.Batch)
	s.fence.Guard(b)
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
	b, key := c.session.batch(), cluster.Key{Table: receiptTable, Owner: c.key, Name: strconv.Itoa(int(id))}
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
	b := s.batch()
	if left.expired() {
		discard(b, c.key)
	} else {
		b.Put(recordKey(c.key), left.encode())
	}
	c.commit(b, func(error) {})
}
