package runner

import (
	"context"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/logbook"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// phase is how far an instance has come. It only grows.
type phase int

const (
	launching   phase = iota // a goroutine is starting it
	starting                 // it has yet to come online
	running                  // it gets calls
	draining                 // it finishes the calls that it has
	asked                    // it has the request to stop
	terminating              // it is to end in its own way
	killed
)

// instance is one run of the aktor's code, as the actor knows it.
type instance struct {
	host
	code   guest.Instance     // nil while it is launching, or if that has failed
	cancel context.CancelFunc // kills the code, even if that is still being launched
	// endTurn lets the next process be launched. It may be called more than once.
	endTurn func()

	phase phase
	// deadline ends the phase, and killAt the time that it has to stop.
	deadline, killAt time.Time
	// online says that it has said so, subscribed that its subscriptions hold since, and
	// started that it has been given calls.
	online, subscribed, started bool
	// dismissed says that the node has ended it, which is then no fault.
	dismissed bool
	// failure is why it did not start, if its ending does not say.
	failure error
	ending  *guest.Ending // nil until it has ended
}

// host is the guest.Host of an instance. It turns each call into a message, and so is
// safe for concurrent use.
type host struct {
	self     *supervise.Self
	instance *instance
	book     *logbook.Book
	markGone func()
}

// The messages of an instance. One from any but the actor's present instance is void.
type (
	acted struct {
		instance *instance
		guest.Act
		reply func(guest.Reply)
	}
	cameOnline struct{ instance *instance }
	ended      struct {
		instance *instance
		guest.Ending
	}
)

// Do implements guest.Host.
func (h *host) Do(a guest.Act, reply func(guest.Reply)) { h.self.Send(acted{h.instance, a, reply}) }

// Online implements guest.Host.
func (h *host) Online() { h.self.Send(cameOnline{h.instance}) }

// Ended implements guest.Host.
func (h *host) Ended(e guest.Ending) {
	h.markGone()
	h.self.Send(ended{h.instance, e})
}

// Log implements guest.Host.
func (h *host) Log(level, text string) { h.book.Write(level, text) }

// hosts reports whether an instance is the present one, and has not ended.
func (a *actor) hosts(i *instance) bool { return i != nil && i == a.instance && i.ending == nil }

// open reports whether calls may be delivered.
func (a *actor) open() bool { return a.hosts(a.instance) && a.instance.phase == running }

func (a *actor) cameOnline(i *instance) {
	if a.hosts(i) && !i.online {
		i.online, a.stage.resubscribe = true, true
		a.commit(func(error) { i.subscribed = true })
		a.self.After(inheritFor, inheritanceLapsed{i})
	}
}

func (a *actor) end(i *instance, e guest.Ending) {
	if a.hosts(i) {
		i.ending = &e
		a.rollBack(e)
		a.review() // it may have ended because it knew that it was to stop
	}
}

// review begins to stop the instance, if it has to go.
func (a *actor) review() {
	i := a.instance
	if i == nil || i.code == nil || i.phase == killed {
		return
	}
	switch r := a.current(); {
	case r == nil, a.Node.Unavailable() != nil: // another node may be running it by now
		a.kill(i)
	case i.phase >= draining:
	case r.State == registry.Stopping:
		a.enter(i, draining, 0)
	case r.Starts != a.record.Starts, a.misplaced(r), a.leaves(r) != "":
		a.enter(i, draining, drainTime)
	default:
		return
	}
	i.dismissed = true
}

func (a *actor) enter(i *instance, p phase, within time.Duration) {
	i.phase, i.deadline = p, time.Now().Add(within)
	a.wakeIn(within)
}

func (a *actor) kill(i *instance) {
	i.cancel()
	a.enter(i, killed, stopTime)
}

// stepInstance moves an instance that has not ended to its next phase, and reports
// whether it did.
func (a *actor) stepInstance(i *instance) bool {
	if i.phase == launching || i.phase == running {
		return false
	}
	late, idle := !time.Now().Before(i.deadline), len(a.busy)-a.overdue+len(a.stage.answers) == 0
	switch {
	case i.phase == starting && i.subscribed:
		a.start(i)
	case i.phase == starting && late:
		i.failure = a.lateness(a.record)
		a.kill(i)
	case i.phase == draining && (idle || late):
		a.askToStop(i)
	case i.phase == asked && (idle || late):
		i.code.Terminate()
		a.enter(i, terminating, time.Until(i.killAt))
	case i.phase == terminating && late:
		a.kill(i)
	case i.phase == killed && late: // such as a process that hangs in the kernel
		a.end(i, guest.Ending{Reason: "it was killed"})
	default:
		return false
	}
	return true
}

// start lets calls through to an instance that has come online, and tells the cluster.
func (a *actor) start(i *instance) {
	i.phase, i.started = running, true
	i.endTurn()
	pid, container := i.code.Where()
	a.note(fmt.Sprintf("online on %s, in process %d", a.Node.Name(), pid))
	a.update(a.record, func(c *registry.Change) {
		c.Started()
		c.PID, c.Container, c.Incarnation = pid, container, a.Node.Incarnation()
	}, func(*registry.Record) {
		if a.record.Spec.Language() != registry.Process { // a process speaks for itself
			a.announce(guest.Online)
		}
	})
	a.deliver()
}

// askToStop tells the aktor of only a share of its time. The rest is for a process that
// needs a signal.
func (a *actor) askToStop(i *instance) {
	share := time.Duration(float64(stopTime) * *a.Registry.Settings().TimeoutRatio)
	i.killAt = time.Now().Add(stopTime)
	a.enter(i, asked, share)
	if !i.started {
		return
	}
	header, _ := cluster.Stamp(registry.Address, "", "")                         // only a given id can be wrong
	params, _ := json.Marshal(map[string]int64{"timeout": share.Milliseconds()}) // plain data
	r := &cluster.Request{Header: header, Caller: cluster.Caller{ID: registry.Address, Role: cluster.System}, Address: a.record.ID, Name: guest.StopRequest, Params: params}
	j, _ := newJob(request{r, i.deadline, func(cluster.Response) {}}) // its params are an object
	j.attempts = maxAttempts
	a.hand(j)
}
