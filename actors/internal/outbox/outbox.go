// Package outbox delivers the actions that locations have committed. Each
// location supervises an outbox actor of its own, so a slow endpoint holds up no
// location and no other location's actions.
//
// An outbox's state is touched only in its turns. Each delivery runs beside it, and
// its outcome comes back as a turn.
package outbox

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// Config is documented in package actors.
type Config struct {
	Log         *zap.Logger
	Send        letter.Sender
	Repeats     int
	Executions  time.Duration
	GiveUpAfter time.Duration
	DeadLetters int
}

type shared struct {
	Config
	node          *cluster.Node
	pending, dead *queue.Table
	counts        counts
	outcomes      *prometheus.CounterVec
}

// Prefix and the name of a location make the address of its outbox.
const Prefix = "service/outbox/"

// Kinds returns the outboxes, and the service that shows their letters.
func Kinds(node *cluster.Node, config Config) ([]cluster.Kind, error) {
	s := &shared{Config: config, node: node, counts: counts{rows: make(map[account]count)}}
	var pendingErr, deadErr error
	s.pending, pendingErr = queue.Open(node, letter.Pending)
	s.dead, deadErr = queue.Open(node, letter.Dead)
	s.measure()
	return []cluster.Kind{{
		Address: Prefix,
		WakeOn:  letter.Pending,
		Admit:   (*cluster.Caller).MayUse,
		Open:    s.open,
	}, {
		Address: "service/outbox",
		Operations: []cluster.Operation{
			cluster.Direct("list", s.list, cluster.Operator),
			cluster.Direct("retry", s.retry, cluster.Operator),
			cluster.Direct("discard", s.discard, cluster.Operator),
			cluster.Direct("executions", s.executions, cluster.Operator),
			cluster.Direct("counts", s.counts.list, cluster.Operator),
		},
	}}, errors.Join(pendingErr, deadErr)
}

// outbox keeps only the names of its letters in memory.
type outbox struct {
	*shared
	pacer
	location string
	cursor   queue.Cursor // behind the last letter that has been put in a lane
	lanes    queue.Lanes
	// progress is that of each publish that has failed and is to be tried again.
	progress  map[string]*cluster.Progress
	newlyDead int // in this turn
}

var pause = retry.Policy{First: 200 * time.Millisecond, Max: 30 * time.Second}

func (s *shared) open(location string) (cluster.Actor, error) {
	return &outbox{
		shared: s, location: location, cursor: s.pending.Cursor(location), progress: make(map[string]*cluster.Progress),
		lanes: queue.Lanes{Retry: pause, GiveUpAfter: s.GiveUpAfter},
		pacer: pacer{paces: make(map[string]paced), underWay: make(map[cluster.Key][]*queue.Delivery)},
	}, nil
}

// IdleFor outlasts the longest pause, so an outbox with letters stays awake.
func (o *outbox) IdleFor() time.Duration {
	if o.lanes.Empty() {
		return 5 * time.Second
	}
	return 2 * pause.Max
}

// Wake takes in the new letters, and sends what is due.
func (o *outbox) Wake(t *cluster.Turn) (err error) {
	for more := true; more; {
		var entries []queue.Entry
		entries, more, err = o.cursor.Next(queue.Size{Bytes: 4 << 20})
		for _, entry := range entries {
			o.admit(t, entry)
		}
	}
	o.dispatch(t)
	return err
}

func (o *outbox) admit(t *cluster.Turn, entry queue.Entry) {
	mail, err := letter.Decode(entry.Data)
	switch {
	case err != nil:
		o.Log.Error("cannot read an action", zap.String("location", o.location), zap.Error(err))
	case mail.Refused:
		o.setAside(t, entry.Name, mail)
	case mail.Repeats > o.Repeats:
		o.decline(t, entry.Name, mail)
	default:
		if mail.Action.Interval > 0 {
			o.paces[entry.Name] = paced{mail.Pace(), mail.Action.Type}
		}
		o.lanes.Add(routeOf(&mail.Action), queue.Item{Name: entry.Name, Created: mail.Created, Pipelined: pipelined(&mail.Action)})
	}
}

// dispatch starts the deliveries that are due, and sets the alarm for the rest.
func (o *outbox) dispatch(t *cluster.Turn) {
	o.trimDead(t)
	now := time.Now()
	for d := o.lanes.Next(now); d != nil; d = o.lanes.Next(now) {
		if o.keepsInterval(t, d, now) && !o.start(t, d) {
			o.endPace(d, now)
			o.lanes.Finish(d, now)
			return // the outbox is woken again
		}
	}
	t.Alarm(o.lanes.Due(now))
}

func (o *outbox) start(t *cluster.Turn, d *queue.Delivery) bool {
	attempts := make([]attempt, len(d.Items))
	for i, item := range d.Items {
		attempts[i] = attempt{name: item.Name, progress: cmp.Or(o.progress[item.Name], new(cluster.Progress))}
	}
	return t.Go(func(ctx context.Context) func(*cluster.Turn) {
		d.Run(ctx, func(i int, done func(queue.Outcome)) { o.send(ctx, &attempts[i], done) })
		return func(t *cluster.Turn) { o.finish(t, d, attempts) }
	})
}

func (o *outbox) finish(t *cluster.Turn, d *queue.Delivery, attempts []attempt) {
	now := time.Now()
	o.endPace(d, now)
	for i, result := range o.lanes.Finish(d, now) {
		// A letter that could not be read stays in the store, and is tried again at the next opening.
		if attempts[i].letter != nil {
			o.record(t, &attempts[i], result, now)
		}
	}
	o.dispatch(t)
}

// record writes what has become of a letter.
func (o *outbox) record(t *cluster.Turn, a *attempt, result queue.Result, now time.Time) {
	delete(o.progress, a.name)
	if result.Verdict == queue.Delivered {
		o.tally(a.letter, "delivered")
		o.executed(t, a.letter, now)
		o.remove(t, a.name, a.letter)
		return
	}
	o.tally(a.letter, "failed")
	a.letter.Attempts, a.letter.Error = a.letter.Attempts+1, a.letter.Scrub(result.Err.Error())
	if result.Verdict == queue.Retry {
		o.progress[a.name] = a.progress
		t.Batch.Put(o.pending.Key(o.location, a.name), a.letter.Encode())
		return
	}
	o.setAside(t, a.name, a.letter)
	if a.partial {
		o.executed(t, a.letter, now)
	}
}
