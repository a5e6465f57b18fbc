package desk

import (
	"cmp"
	"errors"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
)

// stage is what an instance has done since its last commit, beside its writes.
type stage struct {
	begun    []*job
	answers  []answer
	letters  []letter
	requests []outgoing
	bytes    int // of the letters and requests
	// resubscribe says that the filters have changed, and retained lists the new.
	resubscribe bool
	retained    []string
}

type answer struct {
	job      *job
	response cluster.Response
}

type outgoing struct {
	*cluster.Request
	done func(cluster.Response)
}

const (
	// maxStaged bounds what one handler does without a pause.
	maxStaged = 16 << 20
	// maxBacklog bounds what waits for the disk or the bus.
	maxBacklog = 64 << 20
	// actCost stands for the memory that hangs on a write or a message.
	actCost = 256
)

func (c *clerk) act(a guest.Act, respond func(cluster.Response)) {
	j := c.busy[a.Call]
	switch a.Verb {
	case guest.Store:
		respond(c.use(a.Target, a.Name, a.Body))
	case guest.Emit, guest.Publish:
		respond(cluster.Fail(c.post(a)))
	case guest.Subscribe:
		respond(cluster.Fail(c.subscribe(a.Target)))
	case guest.Unsubscribe:
		c.unsubscribe(a.Target)
		respond(cluster.Fail(nil))
	case guest.Request:
		if err := c.ask(a, respond); err != nil {
			respond(cluster.Fail(err))
		}
	case guest.Begin:
		if j != nil {
			c.stage.begun = append(c.stage.begun, j)
		}
	case guest.Answer:
		if j != nil {
			c.stage.answers = append(c.stage.answers, answer{c.takeBack(a.Call), c.responseOf(a.Body)})
		}
	case guest.Commit:
		c.commit(func(err error) { respond(cluster.Fail(err)) })
	}
}

func (c *clerk) staged() int { return c.store.Staged() + c.stage.bytes }

func (c *clerk) congested(limit int) bool { return c.ledger.bytes+c.outbox.size() > limit }

// room says why an act with a body cannot be staged.
func (c *clerk) room(body []byte) error {
	switch {
	case len(body) > c.Message:
		return cluster.Failf(cluster.StatusTooLarge, "a message may have %d bytes; see limits.message", c.Message)
	case c.staged() > maxStaged:
		return cluster.Failf(cluster.StatusTooLarge, "a handler may write and send %d bytes at a stretch", maxStaged)
	case c.congested(maxBacklog):
		return cluster.Failf(cluster.StatusBusy, "%d bytes of the aktor's writes and messages are waiting; slow down", maxBacklog)
	}
	return nil
}

func (c *clerk) use(service, name string, params []byte) cluster.Response {
	if err := c.room(params); err != nil {
		return cluster.Fail(err)
	}
	return c.store.Run(service, name, params)
}

func (c *clerk) responseOf(object []byte) cluster.Response {
	if len(object) > c.Message {
		return cluster.Fail(cluster.Failf(cluster.StatusTooLarge, "the answer of %s has more than %d bytes; see limits.message", c.record.ID, c.Message))
	}
	response, err := cluster.ParseResponse(object)
	if err != nil {
		return cluster.Fail(cluster.Failf(cluster.StatusFailure, "the answer of %s cannot be read: %w", c.record.ID, err))
	}
	return response
}

func (c *clerk) header(a guest.Act) (cluster.Header, error) {
	h, err := cluster.Stamp(c.record.ID, a.ID, a.Cause.Correlator)
	h.Trail, h.Echoed = a.Cause.Trail, false
	return h, cmp.Or(err, c.room(a.Body))
}

func (c *clerk) post(a guest.Act) error {
	h, err := c.header(a)
	if err != nil {
		return err
	}
	m := &cluster.Message{Header: h, Topic: a.Target, Payload: a.Body, QoS: a.QoS, Retain: a.Retain}
	if caller := c.record.Caller(); a.Verb == guest.Emit {
		m, err = cluster.NewEvent(h, a.Name, a.Body)
	} else if err = caller.MayPublish(a.Target); a.QoS > 2 {
		err = cluster.Failf(cluster.StatusInvalid, "qos must be 0, 1 or 2")
	}
	if err == nil {
		c.stage.letters, c.stage.bytes = append(c.stage.letters, newLetter(m)), c.stage.bytes+actCost+len(m.Payload)
	}
	return err
}

func (c *clerk) ask(a guest.Act, done func(cluster.Response)) error {
	h, err := c.header(a)
	r := &cluster.Request{Header: h, Caller: c.record.Caller(), Address: a.Target, Name: a.Name, Params: a.Body}
	if err == nil && a.Aside {
		c.Node.Request(r, done)
	} else if err == nil {
		c.stage.requests, c.stage.bytes = append(c.stage.requests, outgoing{r, done}), c.stage.bytes+actCost+len(a.Body)
	}
	return err
}

// commit writes all that is staged, and then lets its effects out.
func (c *clerk) commit(done func(error)) {
	var b cluster.Batch
	s, size := c.stage, c.staged()
	c.stage = stage{}
	stored := c.store.Flush(&b)
	for _, j := range s.begun {
		j.begun = true
	}
	// Nothing tells for sure on behalf of which of its calls an instance acts.
	if size > 0 {
		for _, j := range c.busy {
			j.changed = j.changed || j.begun
		}
	}
	for _, a := range s.answers {
		if a.job.changed || size > 0 {
			a.job.receipt.Keep(&b, a.response)
		}
		c.inbox.remove(&b, c.record.ID, a.job)
	}
	c.outbox.keep(&b, s.letters)
	if s.resubscribe && c.seat != nil && c.seat.isOnline {
		c.listen(&b)
	}
	c.ledger.bytes += size
	c.follow(&b, func(err error) {
		stored()
		c.ledger.bytes -= size
		c.release(s, err)
		done(err)
	})
}

// commitStore commits the desk's own writes, and nothing of the instance.
func (c *clerk) commitStore() {
	var b cluster.Batch
	stored := c.store.Flush(&b)
	c.follow(&b, func(error) { stored() })
}

func (c *clerk) release(s stage, err error) {
	if err == nil {
		c.outbox.send(s.letters)
		c.replay(s.retained)
	}
	for _, r := range s.requests {
		if err == nil {
			c.Node.Request(r.Request, r.done)
		} else {
			r.done(cluster.Fail(errGone))
		}
	}
	for _, a := range s.answers {
		if errors.Is(err, cluster.ErrConflict) { // another node has the aktor
			a.response = cluster.Moved()
		} else if err != nil {
			a.response = cluster.Fail(err)
		}
		c.conclude(a.job, a.response)
	}
}
