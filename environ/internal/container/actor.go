package container

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/internal/kit/retry"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// restarts is the policy for a container's processes. Only one that dies young, again
// and again, is made to wait.
var restarts = supervise.Policy{Pause: retry.Policy{First: 100 * time.Millisecond, Max: 2 * time.Second}, HealthyAfter: 5 * time.Second}

// actor is one life of a container's actor.
type actor struct {
	*Container
	self *supervise.Self
	// began is when the latest process was started. It is zero in the pause between two.
	began  time.Time
	deaths supervise.Record
	// waiting are to hear how the next start of a process goes.
	waiting []awaitProcess
}

// The messages, beside death.
type (
	started struct {
		process *process
		err     error
	}
	awaitProcess chan<- started
	pingDue      struct{ process *process }
	restart      struct{}
	changed      struct{}
)

// Receive implements supervise.Actor.
func (a *actor) Receive(message supervise.Message) {
	p := a.process.Load()
	switch m := message.(type) {
	case started:
		a.started(m)
	case awaitProcess:
		a.await(m)
	case pingDue:
		if m.process == p {
			p.ping()
			a.self.After(pingEvery, m)
		}
	case death:
		a.endProcess(m)
		a.pause()
	case restart:
		a.start()
	case changed:
		if p != nil {
			p.sendLimit()
		}
	case supervise.ChildStopped:
		a.self.Supervisor().Send(m)
	}
	a.stopIfUnwanted()
}

func (a *actor) unwanted() bool { return a.Retired() && !a.self.HasChildren() }

// stopIfUnwanted stops the actor only once its process is gone.
func (a *actor) stopIfUnwanted() {
	switch p := a.process.Load(); {
	case !a.unwanted():
	case p != nil:
		p.kill()
	case a.began.IsZero():
		a.self.Stop()
	}
}

func (a *actor) start() {
	a.began = time.Now()
	a.self.Go(func(ctx context.Context) supervise.Message {
		p, err := spawn(a.Container)
		a.self.Tell(started{p, err})
		if err != nil {
			return nil
		}
		a.self.Own(p.write)
		return p.read(ctx)
	})
}

func (a *actor) started(m started) {
	if p := m.process; p != nil {
		a.process.Store(p)
		p.sendLimit()
		a.self.After(pingEvery, pingDue{p})
		a.emit("container_started", Event{PID: p.pid})
	} else {
		a.log().Error("cannot start a container", zap.Error(m.err))
		a.pause()
	}
	for _, ready := range a.waiting {
		ready <- m
	}
	a.waiting = nil
}

func (a *actor) await(ready awaitProcess) {
	if p := a.process.Load(); p != nil {
		ready <- started{process: p}
	} else {
		a.waiting = append(a.waiting, ready)
	}
}

func (a *actor) pause() {
	decision := restarts.Decide(a.deaths, supervise.Crash{Ran: time.Since(a.began)})
	a.deaths, a.began = decision.Record, time.Time{}
	if !a.unwanted() {
		a.self.After(decision.Pause, restart{})
	}
}

// endProcess ends the instances that the process had. Only the one whose code has crashed
// it is to blame.
func (a *actor) endProcess(d death) {
	p := a.process.Swap(nil)
	if p == nil {
		return
	}
	instances, stopped := p.giveUp(), Event{PID: p.pid}
	if !a.unwanted() {
		stopped.Error = d.reason
		a.log().Warn("a container has died", zap.String("reason", d.reason), zap.Int("aktors", len(instances)))
	}
	for _, i := range instances {
		if i.number == d.culprit {
			i.report(guest.Ending{Guilty: !d.thrown, Thrown: d.thrown, During: d.during, Reason: "it crashed its container: " + d.reason})
		} else {
			i.report(guest.Ending{Reason: "its container died: " + d.reason})
		}
	}
	a.emit("container_stopped", stopped)
}

// Close implements supervise.Actor. The end of the actor's context kills its process.
// Those who wait for one are left to the next life.
func (a *actor) Close() {
	for _, ready := range a.waiting {
		a.self.Send(ready)
	}
	a.endProcess(death{reason: "its actor crashed"})
}
