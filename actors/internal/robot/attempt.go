package robot

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/troupe-run/troupe/actors/internal/call"
	"github.com/troupe-run/troupe/actors/internal/command"
	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// job is what a worker shares with the goroutines that it starts. It does not change.
type job struct {
	*shared
	ticket line.Ticket
	// ctx ends before the lease can be given to another worker. cancel stops the work,
	// and the worker then hands the item back.
	ctx    context.Context
	cancel context.CancelFunc
}

// attempt does a robot's work once, within its time-out.
func (j *job) attempt(robot *line.Robot, task line.Task) (result engine.RobotResult, err error) {
	ctx, cancel := context.WithTimeout(call.WithCorrelator(j.ctx, task.Correlator), robot.Timeout)
	defer cancel()
	header, began := task.Header(robot.Rights.ID), time.Now()
	result, err = j.work(ctx, robot, task, header)
	if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("timed out after %s, the robot's timeout", robot.Timeout)
	}
	j.trace(task, header, began, result, err)
	return result, err
}

func (j *job) work(ctx context.Context, robot *line.Robot, task line.Task, header cluster.Header) (result engine.RobotResult, err error) {
	switch {
	case robot.Request != nil:
		return j.request(ctx, robot, task, header)
	case robot.Command != nil:
		output, err := command.Run(ctx, robot.Command, j.ticket.Item, task.Item)
		if err != nil {
			return result, err
		}
		return j.engine.ReadRobotOutput(output)
	default:
		// A script can catch the error of a call that was cut short.
		if result, err = j.engine.RunRobot(ctx, j.ticket.Robot, robot.Robot, []byte(task.Item)); err == nil {
			err = ctx.Err()
		}
		return result, err
	}
}

// trace reports an attempt. own is the header of its request, if it makes one.
func (j *job) trace(task line.Task, own cluster.Header, began time.Time, result engine.RobotResult, err error) {
	if !j.node.Tracing() {
		return
	}
	if err == nil && result.Outcome == engine.OutcomeFailure {
		err = errors.New("the outcome is a failure; the item's history has the details")
	}
	j.node.Trace(task.Header(line.Service), cluster.Span{Kind: "robot", Address: own.From, Name: j.ticket.Item, Start: began, Err: err, Sent: []string{own.ID}})
}

// awaitAktor is how long an attempt repeats its request to an address that is
// away or busy. Without it, a restart of an aktor would fail every waiting item.
const awaitAktor = 10 * time.Second

func (j *job) request(ctx context.Context, robot *line.Robot, task line.Task, h cluster.Header) (engine.RobotResult, error) {
	params, err := j.engine.RobotParams(ctx, j.ticket.Robot, robot.Request, []byte(task.Item))
	if err != nil {
		return engine.RobotResult{}, err
	}
	r := cluster.Request{Header: h, Caller: robot.Rights, Address: robot.Request.Address, Name: robot.Request.Name, Params: params}
	var giveUp time.Time
	for {
		response := j.node.Call(ctx, new(r))
		if response.Status == cluster.StatusSuccess {
			return j.engine.ReadRobotResponse(response.JSON)
		}
		if response.Status == cluster.StatusUnavailable && j.node.Unavailable() != nil {
			j.cancel() // the fault is this node's, and none of the item's
		}
		if giveUp.IsZero() {
			giveUp = time.Now().Add(min(awaitAktor, robot.Timeout/2))
		}
		away := response.Absent || response.Status == cluster.StatusBusy || response.Status == cluster.StatusUnavailable
		if !away || time.Now().After(giveUp) || !retry.Sleep(ctx, askAgain.Max) {
			return engine.RobotResult{}, fmt.Errorf("%s: %s: %s", r.Address, response.Status, response.Error)
		}
	}
}
