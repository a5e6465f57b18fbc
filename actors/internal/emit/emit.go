// Package emit publishes messages that wait in the store: the events of items, alerts,
// and held events. Each goes out at least once, and none before those ahead of it.
//
// A [Queue] belongs to one actor, and is touched only in that actor's turns.
package emit

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// ErrNoConsumer is why the replay of an event is given up on if nobody consumes it.
var ErrNoConsumer = errors.New("the event has no consumer")

// Stored is a message and the key that it waits under.
type Stored struct {
	Key     cluster.Key
	Message *cluster.Message
	Once    cluster.Once
	// Err says why the message was given up on. One that is added with an Err is not sent.
	Err error

	progress cluster.Progress
	ended    bool
}

// Queue is the oldest messages of one stored queue, on their way to the bus.
type Queue struct {
	node   *cluster.Node
	log    *zap.Logger
	remove func(*cluster.Turn, []*Stored)

	lanes   queue.Lanes
	waiting []*Stored          // oldest first
	unsent  map[string]*Stored // those in the lanes, by name
}

// New returns an empty Queue. It gives up on messages that have failed for giveUpAfter,
// unless that is zero. remove is to delete those that need no further attempt. It gets
// them oldest first, and without gaps.
func New(node *cluster.Node, log *zap.Logger, giveUpAfter time.Duration, remove func(*cluster.Turn, []*Stored)) *Queue {
	return &Queue{
		node: node, log: log, remove: remove, unsent: make(map[string]*Stored),
		lanes: queue.Lanes{Retry: retry.Policy{First: 100 * time.Millisecond, Max: 5 * time.Second}, GiveUpAfter: giveUpAfter},
	}
}

// Empty reports whether all that was added has been removed.
func (q *Queue) Empty() bool { return len(q.waiting) == 0 }

// Add puts messages at the end of the queue.
func (q *Queue) Add(messages ...*Stored) {
	now := time.Now()
	for _, m := range messages {
		m.Once.Progress = &m.progress
		q.waiting, q.unsent[m.Key.Name] = append(q.waiting, m), m
		q.lanes.Add(queue.Route{Local: true}, queue.Item{Name: m.Key.Name, Created: now, Pipelined: true})
	}
}

// Send starts the next delivery beside the actor, unless one is under way. During the
// pause after a failure it sets the actor's alarm, so each wake must call it.
func (q *Queue) Send(t *cluster.Turn) {
	now := time.Now()
	d := q.lanes.Next(now)
	if d == nil {
		t.Alarm(q.lanes.Due(now))
		return
	}
	messages := make([]*Stored, len(d.Items))
	for i, item := range d.Items {
		messages[i] = q.unsent[item.Name]
	}
	started := t.Go(func(ctx context.Context) func(*cluster.Turn) {
		d.Run(ctx, func(i int, done func(queue.Outcome)) { messages[i].publish(ctx, q.node, done) })
		return func(t *cluster.Turn) { q.finish(t, d) }
	})
	if !started {
		q.lanes.Finish(d, now)
	}
}

func (m *Stored) publish(ctx context.Context, node *cluster.Node, done func(queue.Outcome)) {
	switch {
	case m.Err != nil:
		done(queue.Outcome{Err: m.Err, Final: true})
	case ctx.Err() != nil:
		done(queue.Outcome{Err: ctx.Err()})
	case m.Once.Replay && !m.Once.Again && !node.Consumed(m.Message):
		done(queue.Outcome{Err: ErrNoConsumer, Final: true})
	default:
		node.PublishOnce(ctx, m.Message, m.Once, func(err error) {
			status := cluster.StatusOf(err)
			done(queue.Outcome{Err: err, Final: status == cluster.StatusInvalid || status == cluster.StatusTooLarge})
		})
	}
}

// finish removes what has ended, and goes on with the rest.
func (q *Queue) finish(t *cluster.Turn, d *queue.Delivery) {
	var failure error
	for _, r := range q.lanes.Finish(d, time.Now()) {
		if r.Verdict == queue.Retry {
			failure = r.Err
			continue
		}
		m := q.unsent[r.Name]
		m.Err, m.ended = r.Err, true
		delete(q.unsent, r.Name)
		if r.Err != nil && !errors.Is(r.Err, ErrNoConsumer) {
			q.log.Warn("a stored event could not be given to every subscriber", zap.Error(r.Err))
			q.node.Drop()
		}
	}
	if failure != nil {
		q.log.Warn("cannot pass on a stored event yet", zap.Error(failure))
	}
	n := 0
	for n < len(q.waiting) && q.waiting[n].ended {
		n++
	}
	if ended := q.waiting[:n]; n > 0 {
		q.waiting = append([]*Stored(nil), q.waiting[n:]...) // a copy, so that the payloads of the others are freed
		q.remove(t, ended)
	}
	q.Send(t)
}
