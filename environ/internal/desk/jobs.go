package desk

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/environ/internal/storage"
)

// job is a call that has not been answered.
type job struct {
	call     guest.Call
	deadline time.Time
	attempts int
	// begun says that something of its handler is committed, so that it cannot be
	// run again as if for the first time.
	begun bool
	// suspected says that the last instance died while it had the job.
	suspected bool

	// Those of a request.
	request *cluster.Request
	answers []func(cluster.Response) // its own, and those of its repeats
	receipt cluster.Receipt
	changed bool // the instance has done something since it began
	// overdue says that its callers have been told that it is late. The instance may
	// still get to it, and a repeat must then not run it again.
	overdue bool

	// stored is the name of a message in the inbox.
	stored string
}

// jobs has each job in the queue or among the busy, until its answer is staged.
type jobs struct {
	queue []*job
	busy  map[uint64]*job
	// repeatable has requests by their receipt, until their answer has left.
	repeatable map[cluster.Key]*job
	number     uint64
	overdue    int // among the busy
	ticking    bool
}

const (
	maxBusy, maxOverdue = 256, 1024
	// maxAttempts ends a request that keeps taking a container down with it, where
	// nothing shows that it is to blame.
	maxAttempts = 3
	tickEvery   = 100 * time.Millisecond
)

func newJob(r request) (*job, error) {
	body, err := r.Payload()
	return &job{
		call:    guest.Call{Name: r.Name, Body: body, Cause: guest.Cause{Correlator: r.Header.Correlator, Trail: r.Header.Trail}},
		request: r.Request, deadline: r.deadline, answers: []func(cluster.Response){r.answer},
	}, err
}

func (c *clerk) accept(r request) {
	j, err := newJob(r)
	if err != nil {
		r.answer(cluster.Fail(err))
		return
	}
	if j.receipt = c.Node.ReceiptFor(r.Request, c.record.Store); j.receipt.Needed() {
		if first := c.repeatable[j.receipt.Key]; first != nil {
			first.answers, first.deadline = append(first.answers, r.answer), r.deadline
			return
		}
		if response, found := j.receipt.Find(c.Node.Get); found {
			r.answer(response)
			return
		}
		if c.repeatable == nil {
			c.repeatable = make(map[cluster.Key]*job)
		}
		c.repeatable[j.receipt.Key] = j
	}
	if storage.Serves(r.Address) {
		c.serveStorage(j)
		return
	}
	if c.record.Spec.Language() != registry.Process {
		c.Node.Show(r.Request)
	}
	c.queue = append(c.queue, j)
}

// serveStorage is for a process.
func (c *clerk) serveStorage(j *job) {
	response := c.use(j.request.Address, j.request.Name, j.request.Params)
	c.stage.answers = append(c.stage.answers, answer{j, response})
	c.commit(func(error) {})
}

func (c *clerk) hasRoom() bool {
	return len(c.busy)-c.overdue < maxBusy && !c.congested(maxBacklog/2) && c.Node.Leased()
}

// deliver runs after every turn.
func (c *clerk) deliver() {
	c.fetch()
	for c.open && len(c.queue) > 0 && c.hasRoom() {
		j := c.queue[0]
		c.queue[0], c.queue = nil, c.queue[1:]
		if j.request == nil {
			j.deadline, j.call.Filters = time.Now().Add(c.Patience), matching(c.inbox.filters, j.call.Topic)
			if c.inbox.park(j) {
				continue
			}
		}
		c.hand(j)
	}
	if !c.open && len(c.queue) > 0 && len(c.busy) > 0 {
		c.admitCallbacks()
	}
	if c.seat != nil && len(c.busy)-c.overdue+len(c.stage.answers) == 0 {
		for _, idle := range c.seat.idle {
			close(idle)
		}
		c.seat.idle = nil
	}
	if !c.ticking && len(c.queue)+len(c.busy)+len(c.ledger.refused) > 0 {
		c.ticking = true
		time.AfterFunc(tickEvery, func() { send(c.desk, tick{}) })
	}
}

func (c *clerk) hand(j *job) {
	if c.busy == nil {
		c.busy = make(map[uint64]*job)
	}
	c.number++
	j.call.Number, j.attempts, c.busy[c.number] = c.number, j.attempts+1, j
	c.instance.Deliver(j.call)
}

// tick gives up on what has taken too long. A handler that waits for another is
// slow, but not at fault.
func (c *clerk) tick() {
	c.ticking = false
	c.retry()
	now, id := time.Now(), c.record.ID
	c.queue = slices.DeleteFunc(c.queue, func(j *job) bool {
		late := j.request != nil && now.After(j.deadline)
		if late {
			c.conclude(j, cluster.Fail(cluster.Failf(cluster.StatusTimeout, "%s did not get to this call in time", id)))
		}
		return late
	})
	for number, j := range c.busy {
		if now.Before(j.deadline) || j.request == nil && !j.begun || j.overdue && len(j.answers) == 0 && c.overdue < maxOverdue {
			continue
		}
		late := cluster.Failf(cluster.StatusTimeout, "%s did not answer in time; the request may still take effect", id)
		if !j.receipt.Needed() || c.overdue == maxOverdue {
			c.giveUp(c.takeBack(number), late)
			continue
		}
		for _, answer := range j.answers {
			answer(cluster.Fail(late))
		}
		if j.answers = nil; !j.overdue {
			j.overdue, c.overdue = true, c.overdue+1
		}
	}
}

// takeBack returns a job that is busy no more.
func (c *clerk) takeBack(number uint64) *job {
	j := c.busy[number]
	if delete(c.busy, number); j.overdue {
		j.overdue, c.overdue = false, c.overdue-1
	}
	return j
}

// giveUp ends a job that the instance will not answer.
func (c *clerk) giveUp(j *job, why error) {
	var b cluster.Batch
	if j.request == nil {
		c.desk.log.Write("troupe", "giving up on a message of "+j.call.Topic+": "+why.Error())
		c.inbox.remove(&b, c.record.ID, j)
	}
	c.follow(&b, func(error) { c.conclude(j, cluster.Fail(why)) })
}

func (c *clerk) conclude(j *job, response cluster.Response) {
	switch {
	case j.request != nil:
		delete(c.repeatable, j.receipt.Key)
		for _, answer := range j.answers {
			answer(response)
		}
	case j.stored == "":
		c.desk.live.Add(-liveCost(j.call.Body))
	}
}

// end undoes what an instance had staged, and puts back the calls that can be
// run again.
func (c *clerk) end(e guest.Ending) {
	left := slices.Collect(maps.Values(c.busy))
	for _, a := range c.stage.answers {
		left = append(left, a.job)
	}
	slices.SortFunc(left, func(a, b *job) int { return cmp.Compare(a.call.Number, b.call.Number) })
	for _, r := range c.stage.requests {
		r.done(cluster.Fail(errGone))
	}
	c.store.Discard()
	c.busy, c.overdue, c.stage = nil, 0, stage{}
	c.unpark()

	left = slices.DeleteFunc(left, func(j *job) bool {
		blamed := (e.Guilty || e.Thrown) && j.call.Number == e.During
		lost := blamed && (!e.Unsure || j.suspected) || j.request != nil && (j.begun || j.attempts >= maxAttempts || len(j.answers) == 0)
		// What may have brought the aktor down gets a status that nobody retries.
		status := cluster.StatusUnavailable
		if e.Guilty || blamed {
			status = cluster.StatusFailure
		}
		if blamed {
			c.Node.Trace(cluster.Header{Correlator: j.call.Cause.Correlator, From: c.record.ID}, cluster.Span{Kind: "fault", Address: c.record.ID, Err: errors.New(e.Reason)})
		}
		if j.begun, j.changed, j.overdue, j.suspected = false, false, false, blamed; lost {
			c.giveUp(j, cluster.Failf(status, "%s ended while it had this call: %s", c.record.ID, e.Reason))
		}
		return lost
	})
	c.queue = append(left, c.queue...)

	c.seat.ending = e
	close(c.seat.ended)
	c.seat, c.instance, c.open = nil, nil, false
}
