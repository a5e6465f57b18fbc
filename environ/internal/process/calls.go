package process

import (
	"context"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

func (i *instance) Deliver(c guest.Call) {
	queue := i.requests
	if c.Name == "" {
		queue = i.messages
	}
	select {
	case queue <- c:
	default:
		i.answer(c, cluster.Fail(cluster.Failf(cluster.StatusBusy, "%s is too far behind", i.id)))
	}
}

func (i *instance) answer(c guest.Call, response cluster.Response) {
	i.host.Do(guest.Act{Verb: guest.Answer, Call: c.Number, Body: response.JSON}, nil)
	i.host.Do(guest.Act{Verb: guest.Commit}, nil)
}

const lookEvery = 10 * time.Millisecond

// each takes calls in order, for as long as the process is there.
func (i *instance) each(queue <-chan guest.Call, take func(guest.Call)) {
	for {
		select {
		case c := <-queue:
			take(c)
		case <-i.ctx.Done():
			return
		}
	}
}

func (i *instance) passRequests() {
	// A process may say that it is online just before it subscribes.
	late := sync.OnceValue(func() time.Time { return time.Now().Add(time.Second) })
	i.each(i.requests, func(c guest.Call) {
		// One that listens no more has most likely died. The actor then keeps the
		// request for the next instance, since it was not begun.
		for !i.serves("") && c.Name != guest.StopRequest && (i.pulse.served.Load() || time.Now().Before(late())) {
			if !retry.Sleep(i.ctx, lookEvery) {
				return
			}
		}
		if !i.serves(c.Name) {
			i.answer(c, cluster.Fail(cluster.Failf(cluster.StatusNotFound, "%s does not subscribe to %s/:request/%s", i.id, i.id, c.Name)))
			return
		}
		i.ask(c)
	})
}

func (i *instance) ask(c guest.Call) {
	var sealed struct {
		Header cluster.Header `json:"header"`
		Params jsontext.Value `json:"params"`
	}
	_ = cluster.Decode("request", c.Body, &sealed, false) // the actor has made it
	i.host.Do(guest.Act{Verb: guest.Begin, Call: c.Number}, nil)
	i.host.Do(guest.Act{Verb: guest.Commit}, nil)
	h := sealed.Header
	// The bus must not go on waiting for a dead process, or it would take a repeat
	// of the request for one that is under way.
	forget := context.AfterFunc(i.ctx, func() {
		i.node.Answer(cluster.Answer{From: i.id, Caller: h.From, ID: h.ID, Response: cluster.Fail(errKilled)})
	})
	// The caller's rights were checked on its way to the actor.
	r := &cluster.Request{Header: h, Caller: cluster.Caller{ID: h.From, Role: cluster.System}, Address: i.id, Name: c.Name, Params: sealed.Params}
	i.node.Ask(r, func(response cluster.Response) {
		if forget() {
			i.agreed.CompareAndSwap(false, c.Name == guest.StopRequest && response.Status == cluster.StatusSuccess)
			i.answer(c, response)
		}
	})
}

// passMessages hands over one event at a time, and is done with it when the
// process acknowledges it.
func (i *instance) passMessages() {
	const againAfter = 30 * time.Second
	var unheard time.Duration
	i.each(i.messages, func(c guest.Call) {
		taken := make(chan struct{})
		d := cluster.Delivery{
			Message: &cluster.Message{Topic: c.Source, Payload: c.Body}, Topic: c.Topic, QoS: 1,
			Taken: sync.OnceFunc(func() { close(taken) }),
		}
		for i.ctx.Err() == nil {
			if !i.node.Hand(i.id, d) {
				if unheard += lookEvery; unheard > mayVanish+time.Second {
					i.host.Log("troupe", "dropping an event, since the process does not subscribe to "+c.Topic)
					i.answer(c, cluster.Fail(nil))
					return
				}
				retry.Sleep(i.ctx, lookEvery)
				continue
			}
			unheard = 0
			i.handing.Store(c.Number)
			select {
			case <-taken:
				i.handing.Store(0)
				i.answer(c, cluster.Fail(nil))
				return
			case <-time.After(againAfter):
			case <-i.ctx.Done():
			}
		}
	})
}
