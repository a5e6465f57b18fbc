package runner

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
	// response is the instance's answer, and write the commit that it waits for.
	response cluster.Response
	write    *write

	// These are set only for a request.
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
	// requests has each until its answer has left, and repeatable has them by their receipt.
	requests   map[*job]struct{}
	repeatable map[cluster.Key]*job
	// handling is the job that a crash in this turn is put down to, or nil.
	handling *job
	number   uint64
	overdue  int // among the busy
	ticking  bool
}

// The messages of the jobs.
type (
	request struct {
		*cluster.Request
		deadline time.Time
		answer   func(cluster.Response)
	}
	tick struct{}
)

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

// attempt says which job the rest of the turn works on, or with nil that there is none.
func (a *actor) attempt(j *job) {
	cause := ""
	if a.handling = j; j != nil {
		cause = j.stored
	}
	_ = a.self.Attempt(cause) // a message that is set aside is not fetched, and so is no job
}

func (a *actor) accept(r request) {
	if !a.serving { // it must not overtake those that have been sent back
		r.answer(cluster.Moved())
		return
	}
	j, err := newJob(r)
	if a.requests == nil {
		a.requests, a.repeatable = make(map[*job]struct{}), make(map[cluster.Key]*job)
	}
	a.requests[j] = struct{}{}
	a.attempt(j)
	switch {
	case err != nil:
		a.conclude(j, cluster.Fail(err))
	case a.takeRepeat(j):
	case storage.Serves(r.Address): // a process uses its storage by requests
		j.response = a.use(r.Address, r.Name, r.Params)
		a.stage.answers = append(a.stage.answers, j)
		a.commit(func(error) {})
	default:
		if a.record.Spec.Language() != registry.Process {
			a.Node.Show(r.Request)
		}
		a.queue = append(a.queue, j)
	}
	a.attempt(nil)
}

// takeRepeat reports whether a request repeats an earlier one, whose answer it then gets.
func (a *actor) takeRepeat(j *job) bool {
	if j.receipt = a.Node.ReceiptFor(j.request, a.record.Store); !j.receipt.Needed() {
		return false
	}
	if first := a.repeatable[j.receipt.Key]; first != nil {
		first.answers, first.deadline = append(first.answers, j.answers...), j.deadline
		delete(a.requests, j)
		return true
	}
	a.repeatable[j.receipt.Key] = j
	response, found := j.receipt.Find(a.Node.Get)
	if found {
		a.conclude(j, response)
	}
	return found
}

func (a *actor) hasRoom() bool {
	return len(a.busy)-a.overdue < maxBusy && !a.congested(maxBacklog/2) && a.Node.Leased()
}

// deliver runs after every turn.
func (a *actor) deliver() {
	a.fetch()
	for a.open() && len(a.queue) > 0 && a.hasRoom() {
		j := a.queue[0]
		a.queue[0], a.queue = nil, a.queue[1:]
		if j.request == nil {
			j.deadline, j.call.Filters = time.Now().Add(a.Patience), matching(a.inbox.filters, j.call.Topic)
			if a.inbox.park(j) {
				continue
			}
		}
		a.hand(j)
	}
	if !a.open() && len(a.queue) > 0 && len(a.busy) > 0 {
		a.admitCallbacks()
	}
	if !a.ticking && len(a.queue)+len(a.busy)+len(a.writes.held) > 0 {
		a.ticking = true
		a.self.After(tickEvery, tick{})
	}
}

func (a *actor) hand(j *job) {
	if a.busy == nil {
		a.busy = make(map[uint64]*job)
	}
	a.number++
	j.call.Number, j.attempts, a.busy[a.number] = a.number, j.attempts+1, j
	a.attempt(j)
	a.instance.code.Deliver(j.call)
	a.attempt(nil)
}

// tick gives up on what has taken too long. A handler that waits for another is
// slow, but not at fault.
func (a *actor) tick() {
	a.ticking = false
	a.submitHeld()
	now, id := time.Now(), a.record.ID
	a.queue = slices.DeleteFunc(a.queue, func(j *job) bool {
		late := j.request != nil && now.After(j.deadline)
		if late {
			a.conclude(j, cluster.Fail(cluster.Failf(cluster.StatusTimeout, "%s did not get to this call in time", id)))
		}
		return late
	})
	for number, j := range a.busy {
		if now.Before(j.deadline) || j.request == nil && !j.begun || j.overdue && len(j.answers) == 0 && a.overdue < maxOverdue {
			continue
		}
		late := cluster.Failf(cluster.StatusTimeout, "%s did not answer in time; the request may still take effect", id)
		if !j.receipt.Needed() || a.overdue == maxOverdue {
			a.giveUp(a.takeBack(number), late)
			continue
		}
		j.answer(cluster.Fail(late))
		if !j.overdue {
			j.overdue, a.overdue = true, a.overdue+1
		}
	}
}

// takeBack returns a job that is busy no more.
func (a *actor) takeBack(number uint64) *job {
	j := a.busy[number]
	if delete(a.busy, number); j.overdue {
		j.overdue, a.overdue = false, a.overdue-1
	}
	return j
}

// giveUp ends a job that the instance will not answer.
func (a *actor) giveUp(j *job, why error) {
	var b cluster.Batch
	if j.request == nil {
		a.note("giving up on a message of " + j.call.Topic + ": " + why.Error())
		a.inbox.remove(&b, j)
	}
	j.response = cluster.Fail(why)
	j.write = a.write(&b, func(error) { a.conclude(j, j.response) })
}

// answer answers those who wait for a request.
func (j *job) answer(response cluster.Response) {
	answers := j.answers
	j.answers = nil
	for _, answer := range answers {
		answer(response)
	}
}

// outcome is the answer to a job whose commit has ended with an error or nil.
func (j *job) outcome(err error) cluster.Response {
	switch {
	case errors.Is(err, cluster.ErrConflict): // another node has the aktor
		return cluster.Moved()
	case err != nil:
		return cluster.Fail(err)
	}
	return j.response
}

func (a *actor) conclude(j *job, response cluster.Response) {
	switch {
	case j.request != nil:
		delete(a.repeatable, j.receipt.Key)
		delete(a.requests, j)
		j.answer(response)
	case j.stored == "":
		a.inbox.countLive(-1, j.call.Body)
	}
}

// abandonRequests answers all requests at the end of the actor's life. One that has left
// nothing in the store is sent again, unless it is what crashed the actor.
func (a *actor) abandonRequests(reason string) {
	// A process acts at once, while word that it has begun may still be in the mailbox.
	isProcess := a.record.Spec.Language() == registry.Process
	for j := range a.requests {
		switch {
		case j.write != nil && j.write.submitted:
			a.writes.ledger.Follow(func(error) { j.answer(j.outcome(j.write.err)) })
		case j == a.handling:
			j.answer(cluster.Fail(a.interrupted(cluster.StatusFailure, reason)))
		case j.begun, isProcess && a.busy[j.call.Number] == j:
			j.answer(cluster.Fail(a.interrupted(cluster.StatusUnavailable, reason)))
		default:
			j.answer(cluster.Moved())
		}
	}
}

func (a *actor) interrupted(status cluster.Status, reason string) error {
	return cluster.Failf(status, "%s ended while it had this call: %s", a.record.ID, reason)
}

// rollBack undoes what an instance that has ended had staged, and puts back the calls
// that can be run again.
func (a *actor) rollBack(e guest.Ending) {
	left := slices.AppendSeq(a.stage.answers, maps.Values(a.busy))
	slices.SortFunc(left, func(x, y *job) int { return cmp.Compare(x.call.Number, y.call.Number) })
	for _, r := range a.stage.requests {
		r.done(cluster.Fail(errGone))
	}
	a.store.Discard()
	a.busy, a.overdue, a.stage = nil, 0, stage{}
	a.unpark()

	left = slices.DeleteFunc(left, func(j *job) bool {
		blamed := (e.Guilty || e.Thrown) && j.call.Number == e.During
		lost := blamed && (!e.Unsure || j.suspected) || j.request != nil && (j.begun || j.attempts >= maxAttempts || len(j.answers) == 0)
		// What may have brought the aktor down gets a status that nobody retries.
		status := cluster.StatusUnavailable
		if e.Guilty || blamed {
			status = cluster.StatusFailure
		}
		if blamed {
			a.Node.Trace(cluster.Header{Correlator: j.call.Cause.Correlator, From: a.record.ID}, cluster.Span{Kind: "fault", Address: a.record.ID, Err: errors.New(e.Reason)})
		}
		j.begun, j.changed, j.overdue, j.suspected = j.begun && lost, false, false, blamed
		if lost {
			a.giveUp(j, a.interrupted(status, e.Reason))
		}
		return lost
	})
	a.queue = append(left, a.queue...)
}
