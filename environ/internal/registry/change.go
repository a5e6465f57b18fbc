package registry

import (
	"slices"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/storage"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// Change is a record being edited, and what is written with it. Its methods are
// the steps of an aktor's life.
type Change struct {
	Record
	Batch *cluster.Batch

	registry *Registry
	outcomes []settled
}

// Exists reports whether there is such an aktor, in any state.
func (c *Change) Exists() bool { return c.State != "" }

// sources returns the code that the record may need.
func (c *Change) sources() []string {
	digests := []string{c.Spec.Source}
	if c.Order != nil && c.Order.Before != nil {
		digests = append(digests, c.Order.Before.Spec.Source)
	}
	return digests
}

// save adds the record to the batch, and drops what it no longer needs.
func (c *Change) save(held string, sources []string) {
	for _, digest := range sources {
		if digest != "" && !slices.Contains(c.sources(), digest) {
			c.Batch.Delete(sourceKey(c.ID, digest))
		}
	}
	switch c.Claim {
	case held:
	case "":
		c.Batch.Delete(claimKey(c.ID))
	default:
		c.Batch.Put(claimKey(c.ID), []byte(c.Claim))
	}
	if c.Exists() {
		c.Batch.Put(recordKey(c.ID), encode(c.Record))
	} else {
		c.Batch.Delete(recordKey(c.ID))
	}
	c.saveOutcomes()
}

// Enter changes the state, and says why. A spell of health ends a streak of faults.
func (c *Change) Enter(state State, reason string) {
	if c.State == Running && time.Since(c.Since) >= c.registry.Settings().HealthyAfter.Duration() {
		c.Streak = 0
	}
	c.State, c.Reason, c.Since, c.PID = state, reason, time.Now().UTC(), 0
}

// Interrupt notes that a running aktor has no instance for now.
func (c *Change) Interrupt(reason string) {
	if c.State == Running {
		c.Enter(Restarting, reason)
	}
	c.Reason = reason
}

// Release leaves an aktor that is meant to run to whichever node takes it.
func (c *Change) Release(reason string) {
	c.Interrupt(reason)
	c.Assign("")
}

// Charge counts a fault, and buries the aktor if that was one too many. Otherwise it
// returns the pause before the restart.
func (c *Change) Charge(reason string) time.Duration {
	c.Enter(Restarting, reason) // which has ended the streak if the aktor was healthy
	decision := c.registry.Restarts(&c.Spec).Decide(supervise.Record{Streak: c.Streak}, supervise.Crash{})
	c.Streak, c.LastError = decision.Record.Streak, reason
	if decision.Directive == supervise.Stop {
		c.bury()
	} else {
		c.Restarts++
	}
	return decision.Pause
}

// PutSource stores the code of a JavaScript aktor, under its digest.
func (c *Change) PutSource(source []byte) { c.Batch.Put(sourceKey(c.ID, Digest(source)), source) }

// Start orders a version to be run in place of the present one, or of one whose
// node was lost while it started.
func (c *Change) Start(next Version, ticket string) {
	order := Order{Tickets: []string{ticket}}
	if c.Order != nil {
		order.Before = c.Order.Before
		c.Conclude(cluster.Failf(cluster.StatusFailure, "%s lost its node while it started", c.ID))
	} else if c.Exists() {
		order.Before = new(c.Version)
	}
	if !c.Active() {
		c.Enter(Starting, "it is starting")
	}
	if c.Store == "" {
		c.Store = NewStore()
	}
	c.Spec, c.Parent, c.Order, c.Starts = next.Spec, next.Parent, &order, c.Starts+1
}

// IssueTokens gives the aktor its token for a run, and the one that its starter chose.
func (c *Change) IssueTokens(digest []byte) {
	c.registry.tokens.Issue(c.Batch, c.Caller(), OwnToken, digest)
	if c.Spec.Token != nil {
		c.registry.tokens.Issue(c.Batch, c.Caller(), GivenToken, c.Spec.Token)
	} else {
		c.registry.tokens.Withdraw(c.Batch, c.ID, GivenToken)
	}
}

// Started ends a start with the aktor online.
func (c *Change) Started() {
	if c.Order != nil {
		c.Restarts, c.Streak, c.LastError = 0, 0, ""
	}
	c.Enter(Running, "")
	c.Conclude(nil)
}

// Abort ends a start with a failure, and brings back what it replaced.
func (c *Change) Abort(why error) {
	before := c.Order.Before
	c.Conclude(why)
	switch {
	case before == nil:
		c.Destroy()
		return
	case before.Active():
		c.Starts++
		c.Enter(Restarting, "it is going back to the version before")
	case before.State == Faulty:
		c.erase()
		c.Halt(Faulty, "it is faulty")
	default:
		c.Halt(Stopped, "it did not start")
	}
	c.Spec, c.Parent, c.LastError = before.Spec, before.Parent, why.Error()
}

// Stop orders the aktor's node to stop it, or does so itself if none has it.
func (c *Change) Stop(ticket string, destroy bool, members []cluster.Member) {
	held := c.Active() && !c.Vacant(members)
	if c.State != Stopping {
		c.Conclude(cluster.Failf(cluster.StatusFailure, "%s was stopped before it came online", c.ID))
		c.State, c.Reason, c.Order = Stopping, "it is stopping", new(Order)
	}
	c.Order.Destroy = c.Order.Destroy || destroy
	if c.Join(ticket); !held {
		c.Stopped()
	}
}

// Stopped ends a stop.
func (c *Change) Stopped() {
	destroy := c.Order.Destroy
	c.Conclude(nil)
	if c.Halt(Stopped, "it was stopped"); destroy {
		c.Destroy()
	}
}

// Halt takes the aktor off its node and off the bus.
func (c *Change) Halt(state State, reason string) {
	c.Enter(state, reason)
	c.Assign("")
	c.Container = ""
	(&cluster.Route{Owner: c.ID}).Save(c.Batch)
	for _, slot := range []string{OwnToken, GivenToken} {
		c.registry.tokens.Withdraw(c.Batch, c.ID, slot)
	}
}

// erase deletes the data of the present life.
func (c *Change) erase() {
	if c.Store != "" {
		storage.Erase(c.Batch, c.Store)
	}
	c.Store = ""
}

// Destroy leaves nothing of the aktor.
func (c *Change) Destroy() {
	c.Halt(Stopped, "")
	c.erase()
	c.Forget(len(c.Graves))
	c.Batch.Clear(cluster.InboxTable, c.ID)
	c.Batch.Clear(OutboxTable, c.ID)
	c.Record = Record{ID: c.ID}
}

// bury destroys a faulty aktor, but sets its data aside.
func (c *Change) bury() {
	const maxGraves = 8
	c.Halt(Faulty, "it is faulty")
	c.Batch.Clear(cluster.InboxTable, c.ID) // or what brought it down would bring down its next life
	if size, err := storage.Size(c.registry.node, c.Store); size > 0 || err != nil {
		c.Graves, c.Store = append(c.Graves, Grave{c.Store, c.Since}), ""
		c.Forget(len(c.Graves) - maxGraves)
	}
	c.erase()
}

// Forget deletes the data of the n oldest graves.
func (c *Change) Forget(n int) {
	for ; n > 0; n-- {
		storage.Erase(c.Batch, c.Graves[0].Store)
		c.Graves = c.Graves[1:]
	}
}

// Restore makes the data of a grave, if i is not negative, that of a stopped
// aktor. What the aktor had goes into that grave, so that nothing is lost.
func (c *Change) Restore(i int) {
	switch {
	case i < 0:
	case c.Store == "":
		c.Store, c.Graves = c.Graves[i].Store, slices.Delete(c.Graves, i, i+1)
	default:
		c.Store, c.Graves = c.Graves[i].Store, append(slices.Delete(slices.Clone(c.Graves), i, i+1), Grave{c.Store, time.Now().UTC()})
	}
	c.Enter(Stopped, "it was restored")
}

// KeptSince returns the time of the oldest thing that is kept of the aktor's faulty lives.
func (r *Record) KeptSince() (_ time.Time, kept bool) {
	if len(r.Graves) > 0 {
		return r.Graves[0].Time, true
	}
	return r.Since, r.State == Faulty
}

// Expire deletes the graves that are older than a length of time, and the aktor too if
// it has been faulty for so long.
func (c *Change) Expire(after time.Duration) {
	for len(c.Graves) > 0 && time.Since(c.Graves[0].Time) >= after {
		c.Forget(1)
	}
	if c.State == Faulty && len(c.Graves) == 0 && time.Since(c.Since) >= after {
		c.Destroy()
	}
}
