package aktor

import (
	"context"
	"encoding/json"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/troupe-run/troupe/environ/internal/guest"
)

// turn is a handler's run, as its context carries it.
type turn struct {
	call  uint64
	cause guest.Cause
	clock *clock // nil outside a handler
}

type turnKey struct{}

func turnOf(ctx context.Context) turn {
	t, _ := ctx.Value(turnKey{}).(turn)
	return t
}

func (t turn) isRunning() bool { return t.clock != nil && !t.clock.stopped.Load() }

func (t turn) stamp(a guest.Act) guest.Act {
	a.Call, a.Cause = t.call, t.cause
	return a
}

func withCorrelator(ctx context.Context, correlator string) context.Context {
	t := turnOf(ctx)
	t.cause.Correlator = correlator
	return context.WithValue(ctx, turnKey{}, t)
}

// act has the node do something, on the time of the handler that asks.
func (a *Aktor) act(ctx context.Context, act guest.Act) ([]byte, error) {
	if c := turnOf(ctx).clock; c != nil {
		c.waitingSince.Store(time.Now().UnixNano())
		defer c.waitingSince.Store(0)
	}
	return a.node.do(ctx, act)
}

// fault is why an aktor must be restarted.
type fault struct {
	reason string
	during uint64
}

func (f *fault) Error() string { return f.reason }

func (a *Aktor) recoverAsFault(call uint64) {
	if reason := recover(); reason != nil {
		a.log.Error(fmt.Sprintf("panic: %v\n%s", reason, debug.Stack()))
		a.end(&fault{fmt.Sprint("panic: ", reason), call})
	}
}

// setUp reports whether the aktor has started.
func (a *Aktor) setUp(setup Setup) (ok bool) {
	defer a.recoverAsFault(0)
	if err := setup(a.life, a); err != nil {
		a.end(&fault{reason: err.Error()})
	}
	a.sealed = true
	return a.life.Err() == nil
}

// take runs a handler in its turn.
func (a *Aktor) take(t turn, handle func(context.Context)) {
	a.turn.Lock()
	defer a.turn.Unlock()
	t.clock = startClock(a.identity.Overrun, func() {
		a.end(&fault{fmt.Sprintf("a handler ran for more than %s; see handlerTimeout", a.identity.Overrun), t.call})
	})
	defer t.clock.stop()
	defer a.recoverAsFault(t.call)
	handle(context.WithValue(a.life, turnKey{}, t))
}

func (a *Aktor) answer(t turn, name string, request envelope) (fields json.RawMessage, err error) {
	if _, handled := a.requests[name]; name == guest.StopRequest && !handled {
		return json.RawMessage("{}"), nil
	}
	a.take(t, func(ctx context.Context) {
		var stop struct{ Timeout int64 }
		if name == guest.StopRequest && json.Unmarshal(request.Params, &stop) == nil && stop.Timeout > 0 {
			var cancel func()
			ctx, cancel = context.WithTimeout(ctx, time.Duration(stop.Timeout)*time.Millisecond)
			defer cancel()
		}
		fields, err = dispatch(ctx, a.ID(), a.requests, name, request)
	})
	return fields, err
}

func (a *Aktor) hear(t turn, filters []string, m Message) {
	a.take(t, func(ctx context.Context) {
		for _, filter := range filters {
			for _, handle := range a.subscriptions[filter] {
				if err := handle(ctx, m); err != nil {
					a.log.Error("the handler of a message failed", "topic", m.Topic, "error", err)
				}
			}
		}
	})
}
