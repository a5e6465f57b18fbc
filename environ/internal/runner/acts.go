package runner

import (
	"cmp"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
)

// stage is what an instance has done since its last commit, beside its writes.
type stage struct {
	begun    []*job
	answers  []*job
	messages []*message
	requests []outgoing
	bytes    int // of the messages and requests
	// resubscribe says that the filters have changed, and retained lists the new.
	resubscribe bool
	retained    []string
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

var errGone = cluster.Failf(cluster.StatusUnavailable, "this run of the aktor has ended")

func (m acted) respond(r cluster.Response) {
	if m.reply != nil {
		m.reply(guest.Reply{OK: r.Status == cluster.StatusSuccess, JSON: r.JSON})
	}
}

func (a *actor) attend(m acted) {
	if !a.hosts(m.instance) {
		m.respond(cluster.Fail(errGone))
		return
	}
	j := a.busy[m.Call]
	if n := len(a.stage.answers); m.Verb == guest.Commit && n > 0 {
		j = a.stage.answers[n-1]
	}
	a.attempt(j)
	a.act(m.Act, j, m.respond)
	a.attempt(nil)
}

// act carries out an act. j is the job that it belongs to, or nil.
func (a *actor) act(act guest.Act, j *job, respond func(cluster.Response)) {
	switch act.Verb {
	case guest.Store:
		respond(a.use(act.Target, act.Name, act.Body))
	case guest.Emit, guest.Publish:
		respond(cluster.Fail(a.post(act)))
	case guest.Subscribe:
		respond(cluster.Fail(a.subscribe(act.Target)))
	case guest.Unsubscribe:
		a.unsubscribe(act.Target)
		respond(cluster.Fail(nil))
	case guest.Request:
		if err := a.ask(act, respond); err != nil {
			respond(cluster.Fail(err))
		}
	case guest.Begin:
		if j != nil {
			a.stage.begun = append(a.stage.begun, j)
		}
	case guest.Answer:
		if j != nil {
			j.response = a.responseOf(act.Body)
			a.stage.answers = append(a.stage.answers, a.takeBack(act.Call))
		}
	case guest.Commit:
		a.commit(func(err error) { respond(cluster.Fail(err)) })
	}
}

func (a *actor) staged() int { return a.store.Staged() + a.stage.bytes }

func (a *actor) congested(limit int) bool { return a.writes.bytes+a.outbox.bytes > limit }

// room says why an act with a body cannot be staged.
func (a *actor) room(body []byte) error {
	switch {
	case len(body) > a.Message:
		return cluster.Failf(cluster.StatusTooLarge, "a message may have %d bytes; see limits.message", a.Message)
	case a.staged() > maxStaged:
		return cluster.Failf(cluster.StatusTooLarge, "a handler may write and send %d bytes at a stretch", maxStaged)
	case a.congested(maxBacklog):
		return cluster.Failf(cluster.StatusBusy, "%d bytes of the aktor's writes and messages are waiting; slow down", maxBacklog)
	}
	return nil
}

func (a *actor) use(service, name string, params []byte) cluster.Response {
	if err := a.room(params); err != nil {
		return cluster.Fail(err)
	}
	return a.store.Run(service, name, params)
}

func (a *actor) responseOf(object []byte) cluster.Response {
	if len(object) > a.Message {
		return cluster.Fail(cluster.Failf(cluster.StatusTooLarge, "the answer of %s has more than %d bytes; see limits.message", a.record.ID, a.Message))
	}
	response, err := cluster.ParseResponse(object)
	if err != nil {
		return cluster.Fail(cluster.Failf(cluster.StatusFailure, "the answer of %s cannot be read: %w", a.record.ID, err))
	}
	return response
}

func (a *actor) header(act guest.Act) (cluster.Header, error) {
	h, err := cluster.Stamp(a.record.ID, act.ID, act.Cause.Correlator)
	h.Trail, h.Echoed = act.Cause.Trail, false
	return h, cmp.Or(err, a.room(act.Body))
}

func (a *actor) post(act guest.Act) error {
	h, err := a.header(act)
	if err != nil {
		return err
	}
	m := &cluster.Message{Header: h, Topic: act.Target, Payload: act.Body, QoS: act.QoS, Retain: act.Retain}
	if caller := a.record.Caller(); act.Verb == guest.Emit {
		m, err = cluster.NewEvent(h, act.Name, act.Body)
	} else if err = caller.MayPublish(act.Target); act.QoS > 2 {
		err = cluster.Failf(cluster.StatusInvalid, "qos must be 0, 1 or 2")
	}
	if err == nil {
		a.stage.messages = append(a.stage.messages, &message{Message: m, Header: m.Header, Trail: m.Header.Trail})
		a.stage.bytes += actCost + len(m.Payload)
	}
	return err
}

func (a *actor) ask(act guest.Act, done func(cluster.Response)) error {
	h, err := a.header(act)
	r := &cluster.Request{Header: h, Caller: a.record.Caller(), Address: act.Target, Name: act.Name, Params: act.Body}
	if err == nil && act.Aside {
		a.Node.Request(r, done)
	} else if err == nil {
		a.stage.requests, a.stage.bytes = append(a.stage.requests, outgoing{r, done}), a.stage.bytes+actCost+len(act.Body)
	}
	return err
}

// commit writes all that is staged, and then lets its effects out.
func (a *actor) commit(done func(error)) {
	var b cluster.Batch
	s, size := a.stage, a.staged()
	a.stage = stage{}
	stored := a.store.Flush(&b)
	for _, j := range s.begun {
		j.begun = true
	}
	// Nothing tells for sure on behalf of which of its calls an instance acts.
	if size > 0 {
		for _, j := range a.busy {
			j.changed = j.changed || j.begun
		}
	}
	for _, j := range s.answers {
		if j.changed || size > 0 {
			j.receipt.Keep(&b, j.response)
		}
		a.inbox.remove(&b, j)
	}
	for _, m := range s.messages {
		a.storeMessage(&b, m)
	}
	if s.resubscribe && a.hosts(a.instance) && a.instance.online {
		a.listen(&b)
	}
	a.writes.bytes += size
	w := a.write(&b, func(err error) {
		stored()
		a.writes.bytes -= size
		a.release(s, err)
		done(err)
	})
	for _, j := range s.answers {
		j.write = w
	}
}

func (a *actor) release(s stage, err error) {
	if err == nil {
		for _, m := range s.messages {
			a.outbox.add(m, true)
		}
		a.replay(s.retained)
	}
	for _, r := range s.requests {
		if err == nil {
			a.Node.Request(r.Request, r.done)
		} else {
			r.done(cluster.Fail(errGone))
		}
	}
	for _, j := range s.answers {
		a.conclude(j, j.outcome(err))
	}
}
