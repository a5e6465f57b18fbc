package registry

import (
	"context"
	"slices"
	"time"

	"github.com/troupe-run/troupe/cluster"
)

// outcomeFor is how long a repeat of a request gets its first response.
const outcomeFor = time.Hour

func outcomeKey(id, ticket string) cluster.Key {
	return cluster.Key{Table: outcomeTable, Owner: id, Name: ticket}
}

// Ticket returns the name of a request's outcome, the same for a repeat of it.
func Ticket(r *cluster.Request) string {
	return Digest([]byte(r.Header.From + "\x00" + r.Name + "\x00" + r.Header.ID))
}

// Conclude writes the outcome of the record's order, if it has one.
func (c *Change) Conclude(outcome error) {
	if c.Order != nil {
		for _, ticket := range c.Order.Tickets {
			c.Settle(ticket, outcome)
		}
		c.Order = nil
	}
}

// Join has a further request wait for the order that there is. The oldest of very
// many are left to their time-out.
func (c *Change) Join(ticket string) {
	const most = 64
	c.Order.Tickets = append(c.Order.Tickets[max(len(c.Order.Tickets)-most, 0):], ticket)
}

// Settle writes the outcome of a request that needs no node to carry it out.
func (c *Change) Settle(ticket string, outcome error) {
	c.outcomes = append(c.outcomes, settled{ticket, cluster.Fail(outcome).JSON})
}

type settled struct {
	ticket   string
	response []byte
}

// saveOutcomes comes after the record, so that whoever hears of one finds that changed.
func (c *Change) saveOutcomes() {
	for _, o := range c.outcomes {
		c.Batch.PutUntil(outcomeKey(c.ID, o.ticket), o.response, time.Now().Add(outcomeFor))
	}
}

// Repeats reports whether a ticket's request has been taken already.
func (c *Change) Repeats(ticket string) bool {
	outcome, _ := c.registry.node.Get(outcomeKey(c.ID, ticket)) // the write would fail too
	return outcome != nil || c.Order != nil && slices.Contains(c.Order.Tickets, ticket)
}

func (g *Registry) outcomeChanged(c cluster.Change) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	for _, written := range g.waiting[c.Key.Name] {
		select {
		case written <- struct{}{}:
		default:
		}
	}
}

// Await returns the outcome with a ticket, once there is one.
func (g *Registry) Await(ctx context.Context, id, ticket string) error {
	written := make(chan struct{}, 1)
	g.mu.Lock()
	g.waiting[ticket] = append(g.waiting[ticket], written)
	g.mu.Unlock()
	defer func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.waiting[ticket] = slices.DeleteFunc(g.waiting[ticket], func(c chan struct{}) bool { return c == written }); len(g.waiting[ticket]) == 0 {
			delete(g.waiting, ticket)
		}
	}()
	// The outcome may also come with a snapshot, of which no watcher is told.
	look := time.NewTicker(time.Second)
	defer look.Stop()
	for {
		outcome, err := g.node.Get(outcomeKey(id, ticket))
		if err != nil {
			return err
		} else if outcome != nil {
			response, _ := cluster.ParseResponse(outcome) // Settle wrote it
			return response.Err()
		}
		select {
		case <-written:
		case <-look.C:
		case <-ctx.Done():
			return cluster.Failf(cluster.StatusTimeout, "%s is not there yet, and the request stands; aktor_get shows how it goes", id)
		}
	}
}
