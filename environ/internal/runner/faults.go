package runner

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// judge decides what the end of an instance means for the aktor.
func (a *actor) judge(i *instance) {
	i.cancel()
	i.endTurn()
	if i.started {
		a.announce(guest.Offline)
	}
	switch e := i.ending; {
	case i.dismissed:
		a.note("stopped")
		a.flush()
	case !i.started:
		a.failedToStart(e, cmp.Or(i.failure, errors.New(e.Reason)))
	case e.Guilty && !a.Closing():
		a.charge(e.Reason)
	default:
		a.note("starting again, because " + e.Reason)
		if e.Crowded {
			a.makeRoom(e.Reason)
		}
	}
}

func (a *actor) failedToStart(e *guest.Ending, err error) {
	// A time-out ends with a kill, which by itself is nobody's fault.
	timedOut := err.Error() != e.Reason
	if e.Crowded && timedOut {
		err = fmt.Errorf("%w; its container was paused, being past its memory limit", err)
	}
	a.note("did not start: " + err.Error())
	switch {
	case a.record.Order != nil:
		a.update(a.record, func(c *registry.Change) { c.Abort(fmt.Errorf("%s did not start: %w", c.ID, final(err))) }, nil)
	case e.Crowded:
		a.makeRoom(err.Error())
	case e.Guilty || timedOut:
		a.charge(err.Error())
	default:
		a.pause(a.Registry.Restarts(&a.record.Spec).Pause.First)
	}
}

// final keeps a failure from looking like one that the same request may get past.
func final(err error) error {
	if cluster.StatusOf(err).Passing() {
		return errors.New(err.Error())
	}
	return err
}

// pause holds back the next instance of the present version.
func (a *actor) pause(d time.Duration) { a.notBefore, a.faulted = time.Now().Add(d), a.record.Starts }

// makeRoom pauses as after a fault, or an aktor that no longer fits into its container
// would have the others paused without end. But it never gives the aktor up.
func (a *actor) makeRoom(reason string) {
	policy := a.Registry.Restarts(&a.record.Spec)
	policy.Exhausted = supervise.Restart
	decision := policy.Decide(a.crowded, supervise.Crash{Ran: time.Since(a.notBefore)})
	a.crowded = decision.Record
	a.pause(decision.Pause)
	a.update(a.record, func(c *registry.Change) { c.Interrupt(reason) }, nil)
}

func (a *actor) charge(reason string) {
	a.note("fault: " + reason)
	var pause time.Duration
	a.update(a.record, func(c *registry.Change) { pause = c.Charge(reason) }, func(r *registry.Record) {
		switch {
		case r == nil:
		case r.State == registry.Faulty:
			a.note("destroyed as faulty")
			a.log().Error("an aktor is faulty, and has been destroyed", zap.String("reason", reason))
			Emit(a.Node, registry.Address, "aktor_faulty", faulty{r.ID, reason, a.Node.Name()})
		default:
			a.pause(pause)
			a.log().Warn("an aktor has had a fault", zap.String("reason", reason), zap.Uint("in_a_row", r.Streak))
		}
	})
}
