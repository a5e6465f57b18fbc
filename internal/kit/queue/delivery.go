package queue

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
)

// Item is an entry as Lanes know it. Its data stays in the store.
type Item struct {
	// Name is the entry's, and unique among the items of one Lanes.
	Name string
	// Created is when it was pushed. An item is not given up on while it is young.
	Created time.Time
	// Pipelined says that it may be sent before the item ahead of it is confirmed. That
	// keeps the order only at a destination that refuses at once or not at all, or that
	// refuses everything behind what it has refused.
	Pipelined bool
}

// Route is the way that an item takes. The zero Route serves a queue with one lane.
type Route struct {
	// Lane names the items that keep their order. It is unique among all hosts.
	Lane string
	// Host names the lanes that fail together, and that share senders as one.
	Host string
	// Local says that the host is in the cluster, so that sending takes no connection.
	Local bool
	// Yielding lets the lane go on past an item that its destination keeps failing on,
	// once that has taken a later one. The item is then retried in a lane of its own.
	Yielding bool
}

// Outcome is how an attempt ended. Without an error, the item was delivered.
type Outcome struct {
	Err error
	// Final says that trying again would not help.
	Final bool
	// Rejected says that the destination took the item, and failed on it.
	Rejected bool
	// Wait is what the destination asked for before the next attempt.
	Wait time.Duration
}

// ErrUnreachable is among the errors of an Outcome if no connection to the host could be
// made. No other lane of that host would do better.
var ErrUnreachable = errors.New("the host cannot be reached")

func (o Outcome) retryable() bool { return o.Err != nil && !o.Final }

// Verdict is what has become of an item.
type Verdict int

// The verdicts. After Delivered and SetAside, the owner of the queue removes the entry.
const (
	Delivered Verdict = iota
	// Retry means that the item keeps its place, and is sent again.
	Retry
	// SetAside means that the item has been given up on.
	SetAside
)

// Result is the end of one attempt.
type Result struct {
	Item
	Outcome
	Verdict Verdict
}

// Delivery is the next items of one lane. The lane sends nothing else until
// [Lanes.Finish] is called with it.
type Delivery struct {
	Items []Item
	// Outcomes are those of the first items. Those without one have not been tried.
	Outcomes []Outcome

	lane *lane
	from int // where Items start in the lane
}

// Run sends the items in order, and waits for their outcomes or for ctx. It sends
// nothing after a failure that is to be retried, so that no item overtakes another.
// send must call done once, from any goroutine. Run may be called beside the owner
// of the Lanes.
func (d *Delivery) Run(ctx context.Context, send func(i int, done func(Outcome))) {
	var failed atomic.Bool
	var pending []chan Outcome
	for i := 0; i < len(d.Items) && !failed.Load(); i++ {
		ended := make(chan Outcome, 1)
		pending = append(pending, ended)
		send(i, func(o Outcome) {
			if o.retryable() {
				failed.Store(true)
			}
			ended <- o
		})
	}
	for _, ended := range pending {
		d.Outcomes = append(d.Outcomes, await(ctx, ended))
	}
}

// await prefers an outcome that has come to the end of ctx, so that what was delivered
// is not sent again.
func await(ctx context.Context, ended <-chan Outcome) Outcome {
	select {
	case o := <-ended:
		return o
	case <-ctx.Done():
	}
	if len(ended) > 0 {
		return <-ended
	}
	return Outcome{Err: ctx.Err()}
}
