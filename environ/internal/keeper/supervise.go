package keeper

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/desk"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/registry"
)

const (
	// stopTime is how long an aktor has between being asked to stop and being killed.
	stopTime = 2 * time.Second
	// drainTime is how long one that is to run on may take over the calls that it has.
	drainTime = 10 * time.Second
)

// run is an instance under supervision.
type run struct {
	record   *registry.Record
	seat     *desk.Seat
	instance guest.Instance
}

// Status is the params of a status event.
type Status struct {
	Status string `json:"status"`
	Node   string `json:"node"`
}

// supervise sees one instance through, from its launch to its end.
func (k *keeper) supervise(r *registry.Record) {
	token := k.tokenFor(r)
	digest := sha256.Sum256([]byte(token))
	if r = k.update(r, func(c *registry.Change) {
		c.Interrupt("it is starting")
		c.IssueTokens(digest[:])
	}); r == nil {
		return
	}
	k.evicted.Store(false)
	u := run{record: r, seat: k.desk.Seat(r)}
	started, err := k.start(&u, token)
	if err != nil {
		k.failedToStart(u, err)
	}
	if !started {
		return
	}

	pid, container := u.instance.Where()
	u.seat.Open(u.instance)
	k.book.Write("troupe", fmt.Sprintf("online on %s, in process %d", k.Node.Name(), pid))
	k.update(r, func(c *registry.Change) {
		c.Started()
		c.PID, c.Container, c.Incarnation = pid, container, k.Node.Incarnation()
	})
	if r.Spec.Language() != registry.Process { // which speaks for itself
		Emit(k.Node, k.id, guest.StatusEvent, Status{guest.Online, k.Node.Name()})
	}
	retired := !k.attend(u, nil, nil)
	Emit(k.Node, k.id, guest.StatusEvent, Status{guest.Offline, k.Node.Name()})
	if !retired {
		k.ended(u)
	}
}

// tokenFor makes a token for each run, since only digests are stored. The one
// that a starter chose is passed on for as long as this node remembers it.
func (k *keeper) tokenFor(r *registry.Record) string {
	if given, ok := k.given.Get(string(r.Spec.Token)); ok {
		return given
	}
	return rand.Text()
}

// start returns neither true nor an error if the start was called off.
func (k *keeper) start(u *run, token string) (started bool, err error) {
	defer k.takeLaunchTurn(&u.record.Spec)()
	timeout := k.startTime(u.record)
	late := cluster.Failf(cluster.StatusFailure, "it did not come online within %s", timeout)
	if u.record.Spec.Language() == registry.Process {
		late = fmt.Errorf(`%w; it must emit %s/:event/status with {"params": {"status": "status.online"}}`, late, k.id)
	}
	ctx, cancel := context.WithTimeoutCause(k.life, timeout, late)
	defer cancel()

	if u.instance, err = k.launch(ctx, u.record, token, u.seat); err != nil {
		u.seat.Ended(guest.Ending{Reason: err.Error(), Guilty: !cluster.StatusOf(err).Passing()})
		<-u.seat.Over()
		return false, err
	}
	if !k.attend(*u, u.seat.Started(), ctx.Done()) {
		return false, nil
	}
	select {
	case <-u.seat.Started():
		return true, nil
	case <-u.seat.Over():
		if u.seat.WasOnline() {
			return true, nil
		}
		return false, errors.New(u.seat.Ending().Reason)
	default:
		k.kill(*u)
		return false, context.Cause(ctx)
	}
}

// attend waits until the instance has ended, or one of two channels is closed. If
// the instance has to go before that, it retires it and returns false.
func (k *keeper) attend(u run, one, other <-chan struct{}) bool {
	for {
		switch r := k.current(); {
		case r == nil, k.Node.Unavailable() != nil: // another node may be running it by now
			k.kill(u)
			return false
		case r.State == registry.Stopping:
			k.retire(u, 0)
			return false
		case r.Starts != u.record.Starts, k.evicted.Load(), k.leaves(r, k.lastMembers()) != "":
			k.retire(u, drainTime)
			return false
		}
		select {
		case <-one:
			return true
		case <-other:
			return true
		case <-u.seat.Over():
			return true
		case <-k.poke:
		case <-k.open.Done():
		}
	}
}

// retire asks first. The aktor is told of only a share of its time, and the rest
// is for a process that needs a signal.
func (k *keeper) retire(u run, drain time.Duration) {
	within := func(d time.Duration, wait func(context.Context)) {
		ctx, cancel := context.WithTimeout(k.life, d)
		defer cancel()
		wait(ctx)
	}
	within(drain, u.seat.Drain)
	within(stopTime, func(ctx context.Context) {
		forward := time.Duration(float64(stopTime) * *k.Registry.Settings().TimeoutRatio)
		u.seat.AskToStop(forward)
		within(forward, u.seat.Drain)
		u.instance.Terminate()
		select {
		case <-u.seat.Over():
		case <-ctx.Done():
		}
	})
	k.kill(u)
	within(time.Second, k.desk.Flush)
	k.book.Write("troupe", "stopped")
}

func (k *keeper) kill(u run) {
	u.instance.Kill()
	select {
	case <-u.seat.Over():
	case <-time.After(stopTime): // such as a process that hangs in the kernel
		u.seat.Ended(guest.Ending{Reason: "it was killed"})
		<-u.seat.Over()
	}
}

func (k *keeper) failedToStart(u run, err error) {
	e := u.seat.Ending()
	if e.Crowded && err.Error() != e.Reason {
		err = fmt.Errorf("%w; its container was paused, being past its memory limit", err)
	}
	k.book.Write("troupe", "did not start: "+err.Error())
	if u.record.Order != nil {
		k.update(u.record, func(c *registry.Change) {
			c.Abort(fmt.Errorf("%s did not start: %w", k.id, final(err)))
		})
		return
	}
	// A time-out ends with a kill, which by itself is nobody's fault.
	switch {
	case e.Crowded:
		k.makeRoom(u.record, err.Error())
	case e.Guilty || e.Reason != err.Error():
		k.charge(u.record, err.Error())
	default:
		k.notBefore, k.faulted = time.Now().Add(backOff(2)), u.record.Starts
	}
}

// final keeps a failure from looking like one that the same request may get past.
func final(err error) error {
	if cluster.StatusOf(err).Passing() {
		return errors.New(err.Error())
	}
	return err
}

func (k *keeper) ended(u run) {
	e := u.seat.Ending()
	if e.Guilty && k.open.Err() == nil {
		k.charge(u.record, e.Reason)
		return
	}
	k.book.Write("troupe", "starting again, because "+e.Reason)
	if e.Crowded {
		k.makeRoom(u.record, e.Reason)
	}
}

// makeRoom backs off as after a fault, or an aktor that no longer fits into its
// container would have the others paused without end.
func (k *keeper) makeRoom(r *registry.Record, reason string) {
	if time.Since(k.notBefore) > k.Registry.Settings().HealthyAfter.Duration() {
		k.crowded = 0
	}
	k.crowded++
	k.notBefore, k.faulted = time.Now().Add(backOff(k.crowded)), r.Starts
	k.update(r, func(c *registry.Change) { c.Interrupt(reason) })
}

// Faulty is the params of aktor_faulty.
type Faulty struct {
	ID    string `json:"id"`
	Error string `json:"error"`
	Node  string `json:"node"`
}

func (k *keeper) charge(r *registry.Record, reason string) {
	k.book.Write("troupe", "fault: "+reason)
	switch r = k.update(r, func(c *registry.Change) { c.Charge(reason) }); {
	case r == nil:
	case r.State == registry.Faulty:
		k.book.Write("troupe", "destroyed as faulty")
		k.log.Error("an aktor is faulty, and has been destroyed", zap.String("reason", reason))
		Emit(k.Node, registry.Address, "aktor_faulty", Faulty{k.id, reason, k.Node.Name()})
	default:
		k.notBefore, k.faulted = time.Now().Add(backOff(r.Streak)), r.Starts
		k.log.Warn("an aktor has had a fault", zap.String("reason", reason), zap.Uint("in_a_row", r.Streak))
	}
}

// backOff is the pause after so many faults in a row. The first has none.
func backOff(streak uint) time.Duration {
	const shortest, longest = 200 * time.Millisecond, 30 * time.Second
	if streak < 2 {
		return 0
	}
	return min(shortest<<min(streak-2, 10), longest)
}
