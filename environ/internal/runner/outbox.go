package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/retry"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// outbox publishes an aktor's messages in order, as a queue with one lane.
type outbox struct {
	lanes    queue.Lanes
	messages map[string]*message // by name
	bytes    int
	number   int64 // of the last name
}

// message is one that an aktor sends. Unless it is of QoS 0, it is stored with the
// writes of its handler, and stays until the bus has taken it.
type message struct {
	Message *cluster.Message `json:"message"`
	Header  cluster.Header   `json:"header"`
	Trail   []string         `json:"trail,omitempty"`

	name string
}

func (m *message) stored() bool { return m.Message.QoS > 0 }

func (m *message) size() int { return actCost + len(m.Message.Payload) }

const nameForm = "%016x"

func (a *actor) outboxKey(name string) cluster.Key {
	return cluster.Key{Table: registry.OutboxTable, Owner: a.handle.first.ID, Name: name}
}

// markKey is there until a message is in the inboxes, and goes in the same write. So
// however many nodes send the message, it gets into each inbox once.
func (a *actor) markKey(name string) cluster.Key { return a.outboxKey("u" + name) }

var mark = []byte("1")

// loadOutbox queues what was left unsent, on this node or another. After a crash those
// messages go one at a time, so that the next crash shows whether one is the cause.
func (a *actor) loadOutbox() {
	a.outbox.lanes.Retry = retry.Policy{First: 50 * time.Millisecond, Max: 500 * time.Millisecond}
	cursor := a.Outboxes.Cursor(a.record.ID)
	entries, _, err := cursor.Next(queue.Size{})
	if err != nil {
		a.note("cannot read the outbox: " + err.Error())
	}
	for _, e := range entries {
		if _, err := fmt.Sscanf(e.Name, nameForm, &a.outbox.number); err != nil {
			continue // it is a mark
		}
		m := &message{name: e.Name}
		if err := json.Unmarshal(e.Data, m, jsonopt.Lenient); err != nil || m.Message == nil {
			a.note("cannot read the message " + e.Name + " in the outbox")
			continue
		}
		m.Message.Header = m.Header
		m.Message.Header.Trail = m.Trail
		a.outbox.add(m, a.handle.lives == 1)
	}
}

// storeMessage names a message by the clock, so that no deletion under an earlier claim
// can take it for its own.
func (a *actor) storeMessage(b *cluster.Batch, m *message) {
	a.outbox.number = max(a.outbox.number+1, time.Now().UnixNano())
	m.name = fmt.Sprintf(nameForm, a.outbox.number)
	if m.stored() {
		data, _ := json.Marshal(m, jsonopt.Lenient) // a correlator may be any bytes
		b.Put(a.outboxKey(m.name), data)
		b.Put(a.markKey(m.name), mark)
	}
}

func (o *outbox) add(m *message, pipelined bool) {
	if o.messages == nil {
		o.messages = make(map[string]*message)
	}
	m.Message.Header.Repeatable = m.stored()
	o.messages[m.name] = m
	o.bytes += m.size()
	o.lanes.Add(queue.Route{}, queue.Item{Name: m.name, Pipelined: pipelined})
}

// send starts the next delivery, if one may start. It comes back as a message.
func (a *actor) send() {
	if a.outbox.lanes.Empty() {
		return
	}
	d := a.outbox.lanes.Next(time.Now())
	if d == nil {
		return
	}
	if !d.Items[0].Pipelined {
		if err := a.self.Attempt("the message " + d.Items[0].Name + " in the outbox"); err != nil {
			d.Outcomes = []queue.Outcome{{Err: err, Final: true}}
			a.self.Tell(d)
			return
		}
	}
	messages := make([]*message, len(d.Items))
	for i, item := range d.Items {
		messages[i] = a.outbox.messages[item.Name]
	}
	a.self.Go(func(ctx context.Context) supervise.Message {
		d.Run(ctx, func(i int, done func(queue.Outcome)) { a.publish(ctx, messages[i], done) })
		return d
	})
	a.attempt(nil)
}

// publish runs beside the actor.
func (a *actor) publish(ctx context.Context, m *message, done func(queue.Outcome)) {
	var receipt cluster.Once
	if m.stored() {
		marked, err := a.Node.Get(a.markKey(m.name))
		if err = cmp.Or(ctx.Err(), err); err != nil {
			done(queue.Outcome{Err: err})
			return
		}
		if receipt.Again = marked == nil; !receipt.Again {
			receipt.Receipt.Expect(a.markKey(m.name), mark)
			receipt.Receipt.Delete(a.markKey(m.name))
		}
	}
	a.Node.PublishOnce(ctx, m.Message, receipt, func(err error) {
		// After a conflict another sender has taken the mark, as the next attempt will find.
		retryable := cluster.StatusOf(err).Passing() || errors.Is(err, cluster.ErrConflict)
		done(queue.Outcome{Err: err, Final: !m.stored() || !retryable})
	})
}

func (a *actor) sent(d *queue.Delivery) {
	var b cluster.Batch
	o := &a.outbox
	for _, result := range o.lanes.Finish(d, time.Now()) {
		m := o.messages[result.Name]
		switch {
		case result.Verdict == queue.Retry:
			continue
		case result.Verdict == queue.SetAside && m.stored():
			a.note("cannot publish on " + m.Message.Topic + ": " + result.Err.Error())
			fallthrough
		case result.Verdict == queue.SetAside:
			a.Node.Drop()
		}
		delete(o.messages, m.name)
		o.bytes -= m.size()
		if m.stored() {
			b.Delete(a.outboxKey(m.name))
			b.Delete(a.markKey(m.name))
		}
	}
	if o.lanes.Empty() {
		o.messages, o.lanes = nil, queue.Lanes{Retry: o.lanes.Retry} // an idle aktor keeps no maps
	} else if due := o.lanes.Due(time.Now()); !due.IsZero() {
		a.self.After(time.Until(due), wake{})
	}
	if !b.Empty() {
		_ = a.Node.Commit(&b, func(error) {}) // at worst they are sent again, under the same ids
	}
}

// close counts the messages that are lost. Those in the store go at the next start.
func (o *outbox) close(node *cluster.Node) {
	for _, m := range o.messages {
		if !m.stored() {
			node.Drop()
		}
	}
}
