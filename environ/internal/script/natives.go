package script

import (
	"errors"
	"time"
	"unicode/utf8"

	"github.com/dop251/goja"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
)

// natives are what the prelude builds the API from. No script sees them.
func (r *runtimeState) natives() *goja.Object {
	natives := r.vm.NewObject()
	for name, run := range map[string]func(goja.FunctionCall) goja.Value{
		"act": r.act, "ask": r.ask, "answer": r.answerCall, "fault": r.declareFault, "arm": r.arm, "disarm": r.disarm, "log": r.log, "misfit": r.misfit,
	} {
		_ = natives.Set(name, run) // the object is new, so nothing can refuse
	}
	return natives
}

var verbs = map[string]guest.Verb{
	"store": guest.Store, "emit": guest.Emit, "publish": guest.Publish, "subscribe": guest.Subscribe, "unsubscribe": guest.Unsubscribe,
}

// maxBody is more than any node takes, and keeps what is absurd out of the pipe.
const maxBody = 32 << 20

var tooLarge = string(cluster.Fail(cluster.Failf(cluster.StatusTooLarge, "that is more than %d bytes", maxBody)).JSON)

func bytesOf(v goja.Value) []byte {
	if object, ok := v.(*goja.Object); ok {
		if data, ok := object.Export().([]byte); ok {
			return data
		}
	}
	return []byte(v.String())
}

// payload gives a script text if it can, and else an ArrayBuffer.
func (r *runtimeState) payload(data []byte) goja.Value {
	if utf8.Valid(data) {
		return r.vm.ToValue(string(data))
	}
	return r.vm.ToValue(r.vm.NewArrayBuffer(data))
}

// act(verb, target, name, body, qos, retain) returns the response as JSON.
func (r *runtimeState) act(call goja.FunctionCall) goja.Value {
	a := guest.Act{
		Verb: verbs[call.Argument(0).String()], Target: call.Argument(1).String(), Name: call.Argument(2).String(), Body: bytesOf(call.Argument(3)),
		QoS: byte(call.Argument(4).ToInteger()), Retain: call.Argument(5).ToBoolean(),
	}
	if len(a.Target)+len(a.Name)+len(a.Body) > maxBody {
		return r.vm.ToValue(tooLarge)
	}
	r.add(a, waitedFor)
	var reply guest.Reply // if it is to stop, the interrupt comes before any use of that
	r.clock.wait(func() {
		r.stand(func() {
			select {
			case reply = <-r.replies:
			case <-r.stopping:
			}
		})
		r.enter()
	})
	return r.vm.ToValue(string(reply.JSON))
}

// ask(address, name, params, id) returns the ticket of a request, or why not as JSON.
func (r *runtimeState) ask(call goja.FunctionCall) goja.Value {
	const maxWaiting = 1024
	a := guest.Act{Verb: guest.Request, Target: call.Argument(0).String(), Name: call.Argument(1).String(), Body: bytesOf(call.Argument(2)), ID: call.Argument(3).String()}
	switch {
	case len(a.Target)+len(a.Name)+len(a.Body)+len(a.ID) > maxBody:
		return r.vm.ToValue(tooLarge)
	case len(r.waiting) == maxWaiting:
		return r.vm.ToValue(string(cluster.Fail(cluster.Failf(cluster.StatusBusy, "%d requests of this aktor are waiting for their response", maxWaiting)).JSON))
	}
	r.serial++
	r.waiting[r.serial] = r.origin
	r.add(a, r.serial)
	return r.vm.ToValue(r.serial)
}

// answer(call, response)
func (r *runtimeState) answerCall(call goja.FunctionCall) goja.Value {
	response := bytesOf(call.Argument(1))
	if len(response) > maxBody {
		response = []byte(tooLarge)
	}
	r.answer(uint64(call.Argument(0).ToInteger()), response)
	return goja.Undefined()
}

// fault(call, text) says that the handler of a message has failed.
func (r *runtimeState) declareFault(call goja.FunctionCall) goja.Value {
	r.during.Store(uint64(call.Argument(0).ToInteger()))
	r.fault = errors.New(call.Argument(1).String())
	return goja.Undefined()
}

// arm(milliseconds, repeats) returns the id of a timer.
func (r *runtimeState) arm(call goja.FunctionCall) goja.Value {
	const longest = 1 << 42
	pause := time.Duration(min(max(call.Argument(0).ToInteger(), 1), longest)) * time.Millisecond
	repeats, origin, m := call.Argument(1).ToBoolean(), r.origin, r.machine
	r.serial++
	id, due := r.serial, time.Now().Add(pause)
	// The timer must not hold the runtime: Go keeps one for a while after it is stopped.
	r.timers[id] = time.AfterFunc(pause, func() {
		m.post(func(r *runtimeState) error {
			if timer := r.timers[id]; timer != nil && repeats {
				now := time.Now()
				due = now.Add(pause - now.Sub(due)%pause) // it does not drift, and skips what it has missed
				timer.Reset(time.Until(due))
			} else {
				delete(r.timers, id)
			}
			r.resume(origin)
			_, err := r.onTimer(goja.Undefined(), r.vm.ToValue(id))
			return err
		})
	})
	return r.vm.ToValue(id)
}

// disarm(id)
func (r *runtimeState) disarm(call goja.FunctionCall) goja.Value {
	id := uint64(call.Argument(0).ToInteger())
	if timer := r.timers[id]; timer != nil {
		timer.Stop()
		delete(r.timers, id)
	}
	return goja.Undefined()
}

// misfit(json) returns why that is not to be parsed, if it is not.
func (r *runtimeState) misfit(call goja.FunctionCall) goja.Value {
	if _, err := fits(call.Argument(0).String(), r.container.heap.limit.Load()); err != nil {
		return r.vm.ToValue(err.Error())
	}
	return goja.Undefined()
}

// log(level, text)
func (r *runtimeState) log(call goja.FunctionCall) goja.Value {
	const longest = 64 << 10
	text := call.Argument(1).String()
	r.tell(Report{Level: call.Argument(0).String(), Text: withoutPrelude(text[:min(len(text), longest)])}, true)
	return goja.Undefined()
}
