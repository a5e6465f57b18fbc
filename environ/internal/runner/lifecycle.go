package runner

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

const (
	// stopTime is how long an aktor has between being asked to stop and being killed.
	stopTime = 2 * time.Second
	// drainTime is how long one that is to run on may take over the calls that it has.
	drainTime = 10 * time.Second
	// flushTime is how long its last messages have to leave.
	flushTime = time.Second
	// LeaveTime is how long it may take an aktor to leave a node that works.
	LeaveTime = drainTime + stopTime + 2*flushTime
)

// lifecycle is what decides when the next instance runs, and when the actor stops.
type lifecycle struct {
	// updating says that a change of the record is under way.
	updating bool
	timer    *time.Timer // the one of wakeIn
	// flushUntil is when the actor stops waiting for the aktor's writes and messages.
	flushUntil time.Time
	stopping   bool

	// notBefore is the end of the pause after a fault. It holds only for the version
	// that made the fault, whose Starts is faulted.
	notBefore time.Time
	faulted   int
	// crowded is the record of the times that its container has had no room for it.
	crowded      supervise.Record
	hasRun       bool
	waitingSince time.Time
}

// The messages of the lifecycle.
type (
	changed struct{}
	// wake only gives the actor a turn, in which it finds that a time has come.
	wake    struct{}
	updated struct {
		record *registry.Record
		then   func(*registry.Record)
	}
)

// wakeIn replaces the timer before it, since the lifecycle waits for one thing at a time.
func (a *actor) wakeIn(pause time.Duration) {
	if a.timer == nil {
		a.timer = a.self.After(pause, wake{})
	} else {
		a.timer.Reset(pause)
	}
}

// current returns the record, or nil if the claim is over.
func (a *actor) current() *registry.Record {
	if r := a.Registry.Get(a.record.ID); r != nil && r.Claim == a.record.Claim {
		return r
	}
	return nil
}

// leaves returns why the node is to give the aktor up, or "".
func (a *actor) leaves(r *registry.Record) string {
	switch pin := r.Spec.Node; {
	case a.Closing():
		return "its node " + a.Node.Name() + " has stopped"
	case pin != "" && pin != a.Node.Name():
		return "it is moving to " + pin
	case pin == "":
		if why := a.shedding(); why != "" && why != a.handle.staysDespite {
			return "its node " + a.Node.Name() + " " + why
		}
	}
	return ""
}

// misplaced reports whether the aktor belongs under another supervisor.
func (a *actor) misplaced(r *registry.Record) bool {
	in := a.handle.container
	if r.Spec.Language() == registry.JavaScript {
		return in == nil || in.Retired()
	}
	return in != nil
}

// advance runs after every turn, and takes the steps of the aktor's life that are due.
func (a *actor) advance() {
	for a.step() {
		continue
	}
}

// step reports whether another step may be due.
func (a *actor) step() bool {
	switch i := a.instance; {
	case i != nil && (i.ending == nil || i.phase == launching):
		return a.stepInstance(i)
	case a.stopping:
		a.stopIfFlushed()
	case a.Closing() && a.Node.Unavailable() != nil: // it can tell nobody
		a.beginToStop()
	case !a.serving || a.updating:
	case i != nil && i.phase == starting && i.online: // it ended just after it had come online
		a.start(i)
	case i != nil:
		a.instance = nil
		a.judge(i)
		return true
	case !a.flushed() && time.Now().Before(a.flushUntil):
	default:
		a.stepWithoutInstance()
	}
	return false
}

func (a *actor) stepWithoutInstance() {
	r := a.current()
	if r == nil {
		a.beginToStop()
		return
	}
	switch why, awaited := a.leaves(r), a.awaited(r); {
	case a.Node.Unavailable() != nil: // the actor is told when that changes
	case r.State == registry.Stopping:
		a.update(r, (*registry.Change).Stopped, nil)
	case why != "":
		a.update(r, func(c *registry.Change) { c.Release(why) }, nil)
	case a.misplaced(r):
		a.beginToStop()
	case r.Starts == a.faulted && time.Now().Before(a.notBefore):
		a.wakeIn(time.Until(a.notBefore))
	case awaited != "":
		a.waitFor(r, awaited)
	default:
		a.prepare(r)
	}
}

// awaited returns an aktor that is meant to run before this one, and does not yet.
func (a *actor) awaited(r *registry.Record) string {
	for _, id := range r.Spec.After {
		if other := a.Registry.Get(id); !a.hasRun && other != nil && other.Active() && !other.Online(a.Node.Members()) {
			return id
		}
	}
	return ""
}

// WaitsFor and an id are the reason of an aktor that is to start after another.
const WaitsFor = "it waits for "

// waitFor has patience without end, unless a starter is waiting too.
func (a *actor) waitFor(r *registry.Record, awaited string) {
	switch why, left := WaitsFor+awaited, time.Until(a.waitingSince.Add(a.startTime(r))); {
	case r.Reason != why || a.waitingSince.IsZero():
		a.waitingSince = time.Now()
		a.update(r, func(c *registry.Change) { c.Interrupt(why) }, nil)
	case r.Order == nil:
	case left > 0:
		a.wakeIn(left)
	default:
		a.update(r, func(c *registry.Change) {
			c.Abort(fmt.Errorf("%s did not start: it comes after %s, which is not online", c.ID, awaited))
		}, nil)
	}
}

// flush gives the aktor's last writes and messages a moment, while its node still has it.
func (a *actor) flush() {
	a.flushUntil = time.Now().Add(flushTime)
	a.wakeIn(flushTime)
}

func (a *actor) flushed() bool { return a.writes.unfinished == 0 && a.outbox.lanes.Empty() }

// beginToStop sends the waiting requests elsewhere. The last instance has ended.
func (a *actor) beginToStop() {
	a.handle.setAccepting(false)
	a.serving, a.stopping, a.instance = false, true, nil
	for _, j := range a.queue {
		if j.request != nil {
			a.conclude(j, cluster.Moved())
		}
	}
	a.queue = nil
	a.failHeld()
	a.flush()
	// The end of this write comes behind the requests that are still in the mailbox.
	a.write(nil, func(error) {})
}

// stopIfFlushed outwaits every write, because the next actor may have the same claim, and
// must find them in the store. Only a node that is closing has no next actor.
func (a *actor) stopIfFlushed() {
	if a.flushed() || !time.Now().Before(a.flushUntil) && (a.writes.unfinished == 0 || a.Closing()) {
		a.self.Stop()
	}
}

var errOvertaken = errors.New("the record has changed")

// update edits the record beside the actor, unless the claim is over or there is a newer
// order than that of r. then, if not nil, is called in a later turn with the outcome or nil.
func (a *actor) update(r *registry.Record, edit func(*registry.Change), then func(*registry.Record)) {
	a.updating = true
	a.self.Go(func(ctx context.Context) supervise.Message {
		var after *registry.Record
		var warning sync.Once
		again := func(err error) bool {
			if errors.Is(err, errOvertaken) || ctx.Err() != nil {
				return false
			}
			warning.Do(func() { a.log().Warn("cannot write the record of an aktor", zap.Error(err)) })
			return true
		}
		if err := storeRetry.Do(ctx, again, func() error {
			return a.Registry.Update(ctx, r.ID, func(c *registry.Change) error {
				if c.Claim != r.Claim || c.Starts != r.Starts || c.State == registry.Stopping && r.State != registry.Stopping {
					return errOvertaken
				}
				edit(c)
				after = &c.Record
				return nil
			})
		}); err != nil {
			after = nil
		}
		return updated{after, then}
	})
}

func (a *actor) updated(m updated) {
	a.updating = false
	if m.then != nil && !a.stopping {
		m.then(m.record)
	}
}
