package manager

import (
	"context"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/container"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/environ/internal/runner"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// actor is one life of the manager's actor. Its maps are by the id of an aktor.
type actor struct {
	*Manager
	self *supervise.Self
	// editing has the records that are being changed beside the actor.
	editing map[string]bool
	// waiting has this node's aktors that may be waiting for another to come online.
	waiting map[string]bool
	// timers has one for each aktor that needs another look though nothing changes.
	timers map[string]*time.Timer
}

// The messages.
type (
	look       struct{}
	edited     struct{ id string }
	logExpired struct{ id string }
)

const (
	// lookEvery is for a vacant aktor: nothing tells when its turn comes, or a file appears.
	lookEvery = 100 * time.Millisecond
	// longestTimer keeps a clock that has been set from delaying an expiry for long.
	longestTimer = time.Hour
)

func (m *Manager) newActor(self *supervise.Self) supervise.Actor {
	m.mu.Lock()
	defer m.mu.Unlock()
	clear(m.vacant)
	m.noted[everything] = true
	self.Send(look{})
	return &actor{m, self, make(map[string]bool), make(map[string]bool), make(map[string]*time.Timer)}
}

// Receive implements supervise.Actor.
func (a *actor) Receive(message supervise.Message) {
	switch m := message.(type) {
	case look:
		a.look(a.takeNoted())
	case supervise.ChildStopped:
		a.childStopped(m.Child)
	case edited:
		delete(a.editing, m.id)
	case logExpired:
		a.removeLog(m.id)
	}
}

// Close implements supervise.Actor.
func (a *actor) Close() {
	for _, timer := range a.timers {
		timer.Stop()
	}
}

func (a *actor) look(noted map[string]bool) {
	if a.Closing() {
		if noted[everything] {
			a.resize()
			a.self.Stop() // which waits for the children
		}
		return
	}
	if !a.started.Load() {
		return
	}
	if noted[everything] || noted[registry.Address] {
		a.resize()
	}
	if noted[everything] {
		for _, r := range a.Registry.All() {
			noted[r.ID] = true
		}
	}
	members := a.Node.Members()
	for id := range noted {
		a.lookAgainIn(id, a.tend(id, members))
	}
	for id := range a.waiting {
		a.aktor(id).Changed()
	}
}

func (a *actor) childStopped(child *supervise.Ref) {
	if child.Kind() == container.Kind {
		a.forgetContainer(child)
		a.note(everything)
	} else {
		a.note(child.Address())
	}
}

// tend does what an aktor's record asks of this node. It returns when to look at it again
// if nothing changes, or zero for never.
func (a *actor) tend(id string, members []cluster.Member) time.Duration {
	r, h := a.Registry.Get(id), a.aktor(id)
	if h != nil && h.Stopped() {
		h = nil
		a.forgetAktor(id)
	}
	vacant := r != nil && r.Vacant(members)
	waited := a.noteVacancy(id, vacant)
	delete(a.waiting, id)
	switch {
	case r == nil:
		return 0
	case !a.Node.Leased(): // a short lapse may end without a word
		return lookEvery
	case vacant:
		a.consider(r, members, waited)
		return lookEvery
	case h == nil && r.Active() && r.Node == a.Node.ID():
		h = a.spawn(r)
	}
	if h != nil && len(r.Spec.After) > 0 && !r.Online(members) {
		a.waiting[id] = true
	}
	return a.expire(r)
}

func (a *actor) spawn(r *registry.Record) *runner.Handle {
	var in *container.Container
	if r.Spec.Language() == registry.JavaScript {
		in = a.containerFor(r)
	}
	// The lock keeps word of a change from missing the actor once that has begun.
	a.mu.Lock()
	defer a.mu.Unlock()
	a.aktors[r.ID] = a.Spawn(a.self.Ref, r, in)
	return a.aktors[r.ID]
}

// expire deletes what has been kept of a faulty aktor for long enough. It returns what tend does.
func (a *actor) expire(r *registry.Record) time.Duration {
	since, kept := r.KeptSince()
	if !kept {
		return 0
	}
	if left := time.Until(since.Add(a.keepFaulty)); left > 0 {
		return min(left, longestTimer)
	}
	a.edit(r.ID, func(c *registry.Change) error {
		c.Expire(a.keepFaulty)
		return nil
	})
	return lookEvery
}

func (a *actor) lookAgainIn(id string, pause time.Duration) {
	if timer := a.timers[id]; timer != nil {
		timer.Stop()
		delete(a.timers, id)
	}
	if pause > 0 {
		a.timers[id] = time.AfterFunc(pause, func() { a.note(id) })
	}
}

// edit changes a record beside the actor. If that fails, the next look tries again.
func (a *actor) edit(id string, edit func(*registry.Change) error) {
	if a.editing[id] {
		return
	}
	a.editing[id] = true
	a.self.Go(func(ctx context.Context) supervise.Message {
		_ = a.Registry.Update(ctx, id, edit)
		return edited{id}
	})
}

// removeLog deletes the log of an aktor that is gone, once its actor has written the last line.
func (a *actor) removeLog(id string) {
	if a.Registry.Get(id) != nil {
		return
	}
	last := a.aktor(id)
	a.self.Go(func(context.Context) supervise.Message {
		if last != nil {
			<-last.Done()
		}
		if a.Registry.Get(id) == nil {
			a.Logs.Remove(id)
		}
		return nil
	})
}
