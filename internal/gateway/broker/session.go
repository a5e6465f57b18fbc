package broker

import (
	"cmp"
	"context"
	"errors"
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

	inbox queue.Cursor // it belongs to the fetcher that has the connection

	// These are under conn.mu.
	sent     string
	stale    bool // the inbox may have messages that have not been fetched
	fetching bool // the connection is with the fetchers
}

// openSession resumes, starts or discards the session, and reports whether it
// was resumed.
func (c *conn) openSession(ctx context.Context, clean bool, expiry time.Duration) (resumed bool, err error) {
	if clean && expiry == 0 && c.node.Unavailable() != nil {
		return false, nil // System may come in to ask what is wrong
	}
	if resumed, err = c.takeSession(ctx, clean, expiry); err != nil || !resumed {
		return false, err
	}
	route := &cluster.Route{Owner: c.key}
	err = cmp.Or(c.node.LoadRoute(route), c.loadReceipts())
	for _, f := range route.Filters {
		c.filters.Set(f.Topic, f)
	}
	if err == nil && !reflect.DeepEqual(route.Reader, c.pass.Caller) && c.filters.Len() > 0 { // the token has other grants now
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
	err = claim.Update(ctx, c.node, key, func(stored []byte, b *cluster.Batch) error {
		var old record
		s, resumed = nil, json.Unmarshal(stored, &old) == nil && !clean && !old.expired()
		if stored == nil && expiry == 0 {
			return claim.ErrUnchanged
		}
		if !resumed {
			c.discard(b, c.key, stored != nil && old.Left.IsZero())
			old = record{}
		}
		if !resumed && expiry == 0 {
			return nil
		}
		if old.Sent == allSent {
			_, old.Sent = c.inboxes.Span(c.key)
		}
		mine := record{Node: c.node.ID(), Conn: c.id, Expiry: int64(expiry.Seconds()), Sent: allSent}
		s = &session{fence: claim.Fence{Key: key, Value: mine.encode()}, expiry: expiry, resent: old.Sent, inbox: c.inboxes.Cursor(c.key)}
		b.Put(key, s.fence.Value)
		return nil
	})
	// Something of the session before may have come while that was discarded.
	if err == nil && s != nil && !resumed && c.inboxes.Size(c.key).Entries+len(c.receipts.of(c.key)) > 0 {
		b := s.batch()
		b.Clear(cluster.InboxTable, c.key)
		b.Clear(receiptTable, c.key)
		err = c.node.Write(ctx, b)
	}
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
	for _, f := range c.filters.All {
		route.Filters = append(route.Filters, f)
	}
	slices.SortFunc(route.Filters, func(a, b cluster.Filter) int { return cmp.Compare(a.Topic, b.Topic) })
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
	b, key := c.session.batch(), receiptKey(c.key, strconv.Itoa(int(id)))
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
		c.discard(b, c.key, true)
	} else {
		b.Put(recordKey(c.key), left.encode())
	}
	c.commitPaced(b, func(error) {})
	// A successor must find that what the client has acknowledged is gone.
	c.awaitWithin(lingerFor, func() bool { return c.paced == 0 })
}
