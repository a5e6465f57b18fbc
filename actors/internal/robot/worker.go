package robot

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/errand"
	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// job is the work on one item under one lease.
type job struct {
	*shared
	ticket line.Ticket
	// ctx ends before the lease can be given to another.
	ctx  context.Context
	stop context.CancelCauseFunc
}

// run stores a result, or hands the item back, unless the node's ctx ends first.
// A result is worth offering even after the lease has lapsed, since the fence
// refuses it if the item has gone to another.
func (j *job) run(ctx context.Context) {
	defer j.stop(nil)
	report, err := j.work()
	switch {
	case err == nil:
		if err := insist(ctx, j, line.OpFinish, report); err != nil && ctx.Err() == nil {
			j.Log.Info("a result was refused", zap.Error(err))
		}
	case ctx.Err() == nil && cluster.StatusOf(err) != cluster.StatusNotFound && !errors.Is(context.Cause(j.ctx), errOver):
		_ = insist(ctx, j, line.OpRelease, j.ticket) // or else the lease runs out
	}
}

// work makes attempts until one has a result or none is left. An error means
// that the job was stopped, or that the robot no longer wants the item.
func (j *job) work() (line.Report, error) {
	// The leases of the node's last run are found before it has started.
	for j.node.Ready() != nil {
		if !errand.Pause(j.ctx, askAgainAfter) {
			return line.Report{}, j.ctx.Err()
		}
	}
	for tried := 1; ; tried++ {
		robot, task, asked, err := j.begin()
		if err != nil {
			return line.Report{}, err
		}
		if tried == 1 {
			go j.keepLease(task.From(asked))
		}
		report := line.Report{Ticket: j.ticket, Event: robot.Event, Version: task.Version}
		switch report.Result, err = j.attempt(robot, task); {
		case err == nil:
			return report, nil
		case j.ctx.Err() != nil:
			return report, j.ctx.Err()
		case tried > robot.Retries:
			if tried > 1 {
				err = fmt.Errorf("%w (after %d attempts)", err, tried)
			}
			j.Log.Warn("a robot has failed", zap.String("robot", j.ticket.Robot), zap.String("item", j.ticket.Item), zap.Error(err))
			report.Result = engine.RobotFailure(err)
			return report, nil
		}
		errand.Pause(j.ctx, backOff(tried))
	}
}

// backOff is the pause after so many tries.
func backOff(tries int) time.Duration {
	return min(50*time.Millisecond<<min(tries, 10), 30*time.Second)
}

// begin returns the item as it is now, the robot that wants it, and when the
// lease was last asked for.
func (j *job) begin() (*line.Robot, line.Task, time.Time, error) {
	for {
		asked := time.Now()
		task, err := errand.Ask[line.Task](j.ctx, j.asking(j.ticket.Robot, line.OpBegin), j.ticket)
		robot := j.Robots.Get(j.ticket.Robot)
		switch {
		case err != nil && !cluster.StatusOf(err).Passing():
			return nil, task, asked, err
		case err == nil && robot.Revision() == task.Revision && time.Until(task.From(asked)) > 0:
			return robot, task, asked, nil
		case !errand.Pause(j.ctx, askAgainAfter):
			return nil, task, asked, j.ctx.Err()
		}
	}
}

// keepLease renews the lease until the job ends, and stops the job if it cannot.
func (j *job) keepLease(ends time.Time) {
	lapse := time.AfterFunc(time.Until(ends), func() { j.stop(errLapsed) })
	defer lapse.Stop()
	for errand.Pause(j.ctx, max(time.Until(ends)/8, 10*time.Millisecond)) {
		asked := time.Now()
		// A call that is held up must not use up the lease.
		ctx, cancel := context.WithTimeout(j.ctx, time.Until(ends)/2)
		term, err := errand.Ask[line.Term](ctx, j.asking(j.ticket.Robot, line.OpRenew), j.ticket)
		cancel()
		if err == nil {
			ends = term.From(asked)
			lapse.Reset(time.Until(ends))
		} else if cluster.StatusOf(err) == cluster.StatusNotFound {
			j.stop(errOver)
		}
	}
}

// insist asks until the item service has said yes or no, or ctx ends.
func insist[P any](ctx context.Context, j *job, operation string, params P) error {
	for {
		err := errand.Tell(ctx, j.asking(j.ticket.Robot, operation), params)
		if !cluster.StatusOf(err).Passing() || !errand.Pause(ctx, askAgainAfter) {
			return err
		}
	}
}
