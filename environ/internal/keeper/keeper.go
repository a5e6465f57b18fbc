package keeper

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/desk"
	"github.com/troupe-run/troupe/environ/internal/logbook"
	"github.com/troupe-run/troupe/environ/internal/registry"
)

// keeper supervises one aktor for one tenure. It has a goroutine of its own,
// because each of its steps waits, and the aktor's actor must not.
type keeper struct {
	*Steward
	id, tenure string
	desk       *desk.Desk
	book       *logbook.Book
	log        *zap.Logger
	// stays says that no other node took the aktor off this one when it was drained.
	stays bool

	poke    chan struct{}
	evicted atomic.Bool
	silent  chan struct{} // closed when it has written its last line

	// notBefore is the end of the pause after a fault. It holds only for the version
	// that made it, whose Starts is faulted.
	notBefore    time.Time
	faulted      int
	crowded      uint // how often in a row its container has had no room for it
	hasRun       bool
	waitingSince time.Time
}

func (s *Steward) keep(r *registry.Record, members []cluster.Member) {
	k := &keeper{
		Steward: s, id: r.ID, tenure: r.Tenure, log: s.Log.With(zap.String("aktor", r.ID)),
		stays: s.draining(members), poke: make(chan struct{}, 1), silent: make(chan struct{}),
	}
	k.book = s.Logs.Open(r.ID, func(err error) { k.log.Warn("cannot write the log of an aktor", zap.Error(err)) })
	k.desk = desk.Open(s.Config.Config, r, k.book)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keepers[r.ID] = k
	s.work.Go(k.run)
}

func (s *Steward) draining(members []cluster.Member) bool {
	return slices.ContainsFunc(members, func(m cluster.Member) bool { return m.ID == s.Node.ID() && m.Draining })
}

// current returns the record, or nil if the tenure is over.
func (k *keeper) current() *registry.Record {
	if r := k.Registry.Get(k.id); r != nil && r.Tenure == k.tenure {
		return r
	}
	return nil
}

// leaves returns why the node is to give the aktor up, or "".
func (k *keeper) leaves(r *registry.Record, members []cluster.Member) string {
	switch pin := r.Spec.Node; {
	case k.open.Err() != nil:
		return "its node " + k.Node.Name() + " has stopped"
	case pin != "" && pin != k.Node.Name():
		return "it is moving to " + pin
	case pin == "" && !k.stays && k.draining(members):
		return "its node " + k.Node.Name() + " is being drained"
	}
	return ""
}

func (k *keeper) run() {
	for r := k.current(); r != nil && k.life.Err() == nil; r = k.current() {
		if k.open.Err() != nil && k.Node.Unavailable() != nil {
			break // it is stopping, and can tell nobody
		}
		k.step(r)
	}
	k.book.Close()
	close(k.silent)
	ctx, cancel := context.WithTimeout(k.life, stopTime)
	defer cancel()
	k.desk.Close(ctx)
	k.mu.Lock()
	delete(k.keepers, k.id)
	k.mu.Unlock()
	k.note(k.id)
}

func (k *keeper) step(r *registry.Record) {
	if k.Node.Unavailable() != nil {
		k.wait(lookEvery)
		return
	}
	if r.State == registry.Stopping {
		k.update(r, (*registry.Change).Stopped)
		return
	}
	if why := k.leaves(r, k.lastMembers()); why != "" {
		k.giveUp(r, why)
		return
	}
	if pause := time.Until(k.notBefore); pause > 0 && r.Starts == k.faulted {
		k.wait(pause)
		return
	}
	if awaited := k.awaited(r); awaited != "" {
		k.waitFor(r, awaited)
		return
	}
	// That a file has gone is not the aktor's fault, and another node may have it.
	if err := k.Check(&r.Spec); err != nil && r.Order == nil {
		k.giveUp(r, err.Error())
		return
	}
	k.hasRun = true
	k.supervise(r)
}

const lookEvery = 20 * time.Millisecond

func (k *keeper) wait(d time.Duration) {
	select {
	case <-time.After(d):
	case <-k.poke:
	case <-k.open.Done():
	}
}

// waitsFor, with an id, is the reason of an aktor that is to start after another.
const waitsFor = "it waits for "

// waitFor has patience without end, unless a starter is waiting too.
func (k *keeper) waitFor(r *registry.Record, awaited string) {
	if why := waitsFor + awaited; r.Reason != why || k.waitingSince.IsZero() {
		k.waitingSince = time.Now()
		k.update(r, func(c *registry.Change) { c.Interrupt(why) })
	} else if r.Order != nil && time.Since(k.waitingSince) > k.startTime(r) {
		k.update(r, func(c *registry.Change) {
			c.Abort(fmt.Errorf("%s did not start: it comes after %s, which is not online", k.id, awaited))
		})
	}
	k.wait(lookEvery)
}

func (k *keeper) startTime(r *registry.Record) time.Duration {
	return cmp.Or(r.Spec.Timeout, *k.Registry.Settings().Timeout).Duration()
}

func (k *keeper) giveUp(r *registry.Record, why string) {
	k.update(r, func(c *registry.Change) {
		c.Interrupt(why)
		c.Assign("")
	})
}

// awaited returns an aktor that is meant to run before this one, and does not yet.
func (k *keeper) awaited(r *registry.Record) string {
	for _, id := range r.Spec.After {
		if other := k.Registry.Get(id); !k.hasRun && other != nil && other.Active() && !other.Online(k.Node.Members()) {
			return id
		}
	}
	return ""
}

var errOvertaken = errors.New("the record has changed")

// update edits the record, unless the tenure is over or there is a newer order
// than that of r. It returns the outcome, or nil.
func (k *keeper) update(r *registry.Record, edit func(*registry.Change)) (after *registry.Record) {
	for complained := false; ; complained = true {
		err := k.Registry.Update(k.life, k.id, func(c *registry.Change) error {
			if c.Tenure != k.tenure || supersedes(&c.Record, r) {
				return errOvertaken
			}
			edit(c)
			after = &c.Record
			return nil
		})
		switch {
		case err == nil:
			return after
		case errors.Is(err, errOvertaken) || k.life.Err() != nil:
			return nil
		case !complained:
			k.log.Warn("cannot write the record of an aktor", zap.Error(err))
		}
		time.Sleep(10 * lookEvery)
	}
}

func supersedes(now, was *registry.Record) bool {
	return now.Starts != was.Starts || now.State == registry.Stopping && was.State != registry.Stopping
}
