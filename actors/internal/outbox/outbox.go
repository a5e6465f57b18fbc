// Package outbox delivers the actions that locations have committed. Each
// location has an outbox actor of its own, on the same node, so a slow endpoint
// holds up no location and no other location's actions.
package outbox

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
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
	node     *cluster.Node
	dead     *cluster.Tally
	counts   counts
	outcomes *prometheus.CounterVec
}

// Kinds returns the outboxes, and the service that shows their letters.
func Kinds(node *cluster.Node, config Config) (_ []cluster.Kind, err error) {
	s := &shared{Config: config, node: node, counts: counts{rows: make(map[account]count)}}
	s.dead, err = node.Tally(letter.Dead)
	err = cmp.Or(err, s.measure())
	return []cluster.Kind{{
		Address: "service/outbox/",
		WakeOn:  letter.Pending,
		Admit:   (*cluster.Caller).MayUse,
		Open: func(name string) (cluster.Actor, error) {
			o := &outbox{shared: s, location: name, lanes: make(map[string]*lane)}
			o.paces, o.underWay = make(map[string]letter.Pace), make(map[cluster.Key]bool)
			return o, nil
		},
	}, {
		Address: "service/outbox",
		Operations: []cluster.Operation{
			cluster.Direct("list", s.list, cluster.Operator),
			cluster.Direct("retry", s.retry, cluster.Operator),
			cluster.Direct("discard", s.discard, cluster.Operator),
			cluster.Direct("executions", s.executions, cluster.Operator),
			cluster.Direct("counts", s.counts.list, cluster.Operator),
		},
	}}, err
}

// outbox keeps only the keys of its letters in memory.
type outbox struct {
	*shared
	pacer
	location string
	cursor   string // the last letter that has been put in a lane
	lanes    map[string]*lane
	busy     int  // lanes with a delivery under way
	buried   bool // in this turn
}

// maxBusy bounds the connections and goroutines of one outbox.
const maxBusy = 32

// IdleFor outlasts the longest back-off, so an outbox with letters stays awake.
func (o *outbox) IdleFor() time.Duration {
	if len(o.lanes) == 0 {
		return 5 * time.Second
	}
	return 2 * maxPause
}

// Wake takes in the new letters, and sends what is due.
func (o *outbox) Wake(t *cluster.Turn) error {
	err := o.node.Scan(o.key(""), o.cursor, func(key cluster.Key, data []byte) bool {
		o.cursor = key.Name
		mail, err := letter.Decode(data)
		switch {
		case err != nil:
			o.Log.Error("cannot read an action", zap.String("location", o.location), zap.Error(err))
		case mail.Refused:
			o.bury(t, key.Name, mail)
		case mail.Repeats > o.Repeats:
			o.decline(t, key.Name, mail)
		default:
			if mail.Action.Interval > 0 {
				o.paces[key.Name] = mail.Pace()
			}
			o.lane(destination(mail.Action)).push(key.Name)
		}
		return true
	})
	o.dispatch(t)
	return err
}

func (o *outbox) key(name string) cluster.Key {
	return cluster.Key{Table: letter.Pending, Owner: o.location, Name: name}
}

// destination names the actions that keep their order among themselves.
func destination(a engine.Action) string {
	switch a.Type {
	case "post":
		url, _, _ := strings.Cut(a.Target, "?")
		return url
	case "request", "update":
		return a.Type + " " + a.Target
	case "email", "sms":
		if a.Server != nil {
			return a.Type + " " + a.Name + " " + a.Server.Host
		}
		return a.Type + " " + a.Name
	default:
		return "bus"
	}
}

func (o *outbox) lane(destination string) *lane {
	if o.lanes[destination] == nil {
		o.lanes[destination] = &lane{destination: destination}
	}
	return o.lanes[destination]
}

func (o *outbox) dispatch(t *cluster.Turn) {
	o.prune(t)
	now := time.Now()
	for _, l := range o.lanes {
		switch {
		case o.busy == maxBusy:
			return
		case l.busy:
		case l.due.After(now):
			t.Alarm(l.due)
		default:
			o.start(t, l)
		}
	}
}

func (o *outbox) start(t *cluster.Turn, l *lane) {
	names := o.take(t, l)
	l.busy = len(names) > 0 && t.Go(func(ctx context.Context) func(*cluster.Turn) {
		attempts := o.deliver(ctx, names)
		return func(t *cluster.Turn) { o.record(t, l, attempts) }
	})
	if l.busy {
		o.busy++
		o.mark(names[0], true)
	}
}

// record settles the letters at the head of a lane.
func (o *outbox) record(t *cluster.Turn, l *lane, attempts []attempt) {
	l.busy, o.busy = false, o.busy-1
	o.mark(attempts[0].name, false)
	now := time.Now()
	var again []string
	for _, a := range attempts {
		if a.Err == nil {
			o.tally(a.letter, "delivered")
			o.executed(t, a.letter, now)
			o.remove(t, a.name)
			l.succeeded()
			continue
		}
		if len(again) == 0 {
			l.failed(now, a.Wait)
		}
		if a.letter == nil {
			again = append(again, a.name)
			continue
		}
		o.tally(a.letter, "failed")
		a.letter.Attempts, a.letter.Error = a.letter.Attempts+1, a.letter.Scrub(a.Err.Error())
		if a.Final || now.Sub(l.failingSince) >= o.GiveUpAfter && now.Sub(a.letter.Created) >= o.GiveUpAfter {
			if o.bury(t, a.name, a.letter); a.Partial {
				o.executed(t, a.letter, now)
			}
			if l.due = now; a.Final {
				l.succeeded() // the destination is there, and has said no
			}
			continue
		}
		t.Batch.Put(o.key(a.name), a.letter.Encode())
		if a.Rejected && a.letter.Attempts >= stepAsideAfter && len(l.names) > 1 {
			o.lanes[a.name] = l.split(a.name)
		} else {
			again = append(again, a.name)
		}
	}
	if l.replaceHead(len(attempts), again); len(l.names) == 0 {
		delete(o.lanes, l.destination)
	}
	o.dispatch(t)
}

// stepAsideAfter is how often a server may fail on one letter before that is
// taken for the letter's fault, and the others are let past it.
const stepAsideAfter = 5

func (o *outbox) remove(t *cluster.Turn, name string) {
	t.Batch.Delete(o.key(name))
	delete(o.paces, name)
}

// decline keeps no dead letter, since the action has had its effect. With a
// context broker that notifies each update, this is how every loop ends.
func (o *outbox) decline(t *cluster.Turn, name string, mail *letter.Letter) {
	o.remove(t, name)
	o.tally(mail, "declined")
	o.trace(mail, cluster.Span{Detail: "declined: it has been run for this entity under this correlator"})
	o.Log.Warn("an action was declined: it has been run for this entity under this correlator", zap.String("location", o.location),
		zap.String("rule", mail.Action.Rule), zap.String("entity", mail.Action.Entity), zap.String("correlator", mail.Correlator))
}

func (o *outbox) bury(t *cluster.Turn, name string, mail *letter.Letter) {
	o.remove(t, name)
	t.Batch.Append(letter.Dead, o.location, mail.Encode())
	o.tally(mail, "dead")
	o.trace(mail, cluster.Span{Detail: "now the dead letter " + mail.ID, Err: errors.New(mail.Error)})
	o.Log.Warn("an action is now a dead letter", zap.String("location", o.location), zap.String("rule", mail.Action.Rule),
		zap.String("id", mail.ID), zap.String("error", mail.Error))
	o.buried = true
}

// prune drops the oldest dead letters if there are too many.
func (o *outbox) prune(t *cluster.Turn) {
	count, _ := o.dead.Of(o.location)
	if excess := count + 1 - o.DeadLetters; o.buried && excess > 0 {
		_ = o.node.Scan(cluster.Key{Table: letter.Dead, Owner: o.location}, "", func(key cluster.Key, _ []byte) bool {
			t.Batch.Delete(key)
			o.node.Drop()
			excess--
			return excess > 0
		}) // if it fails, the next burial prunes
	}
	o.buried = false
}
