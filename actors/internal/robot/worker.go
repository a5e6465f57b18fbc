package robot

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/call"
	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/retry"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// betweenAttempts is the pause before a robot's retry.
var betweenAttempts = retry.Policy{First: 100 * time.Millisecond, Max: 30 * time.Second}

// worker is the actor that works on one item under one lease. It fetches the item, makes
// attempts until one has a result or none is left, and reports to the item service. It
// renews the lease meanwhile. After a crash it starts over, under the same lease.
type worker struct {
	job
	self     *supervise.Self
	attempts int
	// The timers are nil until the first task has said when the lease ends.
	leaseEnds      time.Time
	renewal, lapse *time.Timer
}

// The messages of a worker.
type (
	// begun is the item as it is now, and the robot that wants it.
	begun struct {
		robot     *line.Robot
		task      line.Task
		leaseEnds time.Time
		err       error
	}
	attempted struct {
		begun
		result engine.RobotResult
		err    error
	}
	renewalDue struct{}
	renewed    struct {
		leaseEnds time.Time
		err       error
	}
	// abort says that the lease is over, or that the item or the robot has been deleted.
	// It ends the work, but a report that is under way still gets its answer.
	abort    struct{}
	finished struct{}
)

func (s *shared) newWorker(self *supervise.Self, ticket line.Ticket) *worker {
	w := &worker{job: job{shared: s, ticket: ticket}, self: self}
	w.ctx, w.cancel = context.WithCancel(self.Context())
	select {
	case <-s.Closing:
		self.Stop()
	default:
		w.beginAfter(0)
	}
	return w
}

// Receive implements supervise.Actor.
func (w *worker) Receive(message supervise.Message) {
	switch m := message.(type) {
	case begun:
		w.startAttempt(m)
	case attempted:
		w.endAttempt(m)
	case renewalDue:
		w.renew()
	case renewed:
		w.extendLease(m)
	case abort:
		w.cancel()
	case finished:
		w.self.Stop()
	}
}

// Close implements supervise.Actor.
func (w *worker) Close() {
	if w.lapse != nil {
		w.lapse.Stop()
		w.renewal.Stop()
	}
}

func (w *worker) beginAfter(pause time.Duration) {
	w.self.Go(func(context.Context) supervise.Message {
		if pause > 0 {
			retry.Sleep(w.ctx, pause)
		}
		return w.begin()
	})
}

// begin asks for the task until this node and the item service agree on the robot.
func (j *job) begin() (b begun) {
	b.err = askAgain.Do(j.ctx, call.Retryable, func() (err error) {
		// The leases of the node's last run are found before it has started.
		if err = cmp.Or(j.ctx.Err(), j.node.Ready()); err != nil {
			return cluster.Failf(cluster.StatusUnavailable, "%w", err)
		}
		asked := time.Now()
		b.task, err = call.Ask[line.Task](j.ctx, j.target(j.ticket.Robot, line.OpBegin), j.ticket)
		b.robot, b.leaseEnds = j.Robots.Get(j.ticket.Robot), b.task.From(asked)
		if err == nil && (b.robot.Revision() != b.task.Revision || time.Until(b.leaseEnds) <= 0) {
			return cluster.Failf(cluster.StatusUnavailable, "the task is out of date")
		}
		return err
	})
	return b
}

func (w *worker) startAttempt(b begun) {
	if b.err != nil {
		w.release(b.err)
		return
	}
	if w.lapse == nil {
		w.leaseEnds = b.leaseEnds
		w.lapse = time.AfterFunc(time.Until(w.leaseEnds), w.cancel)
		w.scheduleRenewal()
	}
	if err := w.self.Attempt("its item"); err != nil {
		w.fail(b, fmt.Errorf("the work was given up: %w", err))
		return
	}
	w.attempts++
	w.self.Go(func(context.Context) supervise.Message {
		result, err := w.attempt(b.robot, b.task)
		return attempted{b, result, err}
	})
}

func (w *worker) endAttempt(a attempted) {
	switch {
	case a.err == nil:
		w.report(a.begun, a.result)
	case w.ctx.Err() != nil:
		w.release(w.ctx.Err())
	case w.attempts <= a.robot.Retries:
		w.beginAfter(betweenAttempts.Ceiling(w.attempts))
	case w.attempts > 1:
		w.fail(a.begun, fmt.Errorf("%w (after %d attempts)", a.err, w.attempts))
	default:
		w.fail(a.begun, a.err)
	}
}

func (w *worker) fail(b begun, err error) {
	w.Log.Warn("a robot has failed", zap.String("robot", w.ticket.Robot), zap.String("item", w.ticket.Item), zap.Error(err))
	w.report(b, engine.RobotFailure(err))
}

// report offers a result even after the lease has lapsed, since the fence refuses it if
// the item has gone to another worker.
func (w *worker) report(b begun, result engine.RobotResult) {
	report := line.Report{Ticket: w.ticket, Event: b.robot.Event, Version: b.task.Version, Result: result}
	w.self.Go(func(ctx context.Context) supervise.Message {
		if err := insist(ctx, w.target(w.ticket.Robot, line.OpFinish), report); err != nil && ctx.Err() == nil {
			w.Log.Info("a result was refused", zap.Error(err))
		}
		return finished{}
	})
}

// release hands the item back without a result, unless the lease is over already.
func (w *worker) release(why error) {
	w.self.Go(func(ctx context.Context) supervise.Message {
		if cluster.StatusOf(why) != cluster.StatusNotFound {
			_ = insist(ctx, w.target(w.ticket.Robot, line.OpRelease), w.ticket) // after a failure, the lease runs out
		}
		return finished{}
	})
}

// insist asks until the item service has said yes or no, or ctx ends.
func insist[P any](ctx context.Context, to call.Target, params P) error {
	return askAgain.Do(ctx, call.Retryable, func() error { return call.Tell(ctx, to, params) })
}

func (w *worker) scheduleRenewal() {
	w.renewal = w.self.After(max(time.Until(w.leaseEnds)/8, 10*time.Millisecond), renewalDue{})
}

func (w *worker) renew() {
	if w.ctx.Err() != nil {
		return
	}
	// A call that is held up must not use up the lease.
	patience := time.Until(w.leaseEnds) / 2
	w.self.Go(func(ctx context.Context) supervise.Message {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		asked := time.Now()
		term, err := call.Ask[line.Term](ctx, w.target(w.ticket.Robot, line.OpRenew), w.ticket)
		return renewed{term.From(asked), err}
	})
}

func (w *worker) extendLease(r renewed) {
	if r.err == nil {
		w.leaseEnds = r.leaseEnds
		w.lapse.Reset(time.Until(w.leaseEnds))
	} else if cluster.StatusOf(r.err) == cluster.StatusNotFound {
		w.cancel()
	}
	w.scheduleRenewal()
}
