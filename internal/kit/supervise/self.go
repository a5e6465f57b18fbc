package supervise

import (
	"cmp"
	"context"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/zap"
)

// Self is one life of an actor, as Proto.Actor runs it and as its own object sees it.
// Its own methods are for the actor's goroutine. Those of the Ref are for any.
type Self struct {
	*Ref
	in     *Tree // where it finds its Ref, at its start
	object Actor // nil for one that only supervises, and after Close
	began  time.Time
	// cause is that of the turn, and goesOn says that Go is still working on it.
	cause  string
	goesOn bool

	ctx    context.Context // nil until it is needed
	cancel context.CancelFunc
}

// crash is what a panic passes to the supervisor.
type crash struct {
	Crash
	of     *Ref
	reason string
	stack  []byte
}

// forLife is a message that is void once the life that asked for it is over.
type forLife struct {
	life    *Self
	message Message
}

// Receive implements actor.Actor.
func (s *Self) Receive(c actor.Context) {
	defer s.failOnPanic()
	switch message := c.Message().(type) {
	case *actor.Started:
		s.Ref = s.in.refOf(c.Self())
		s.start()
	case *actor.Restarting, *actor.Stopping:
		s.close()
	case *actor.Stopped:
		s.remove()
	case *actor.Terminated: // ChildStopped says it better
	case *notice:
		message.waiting.Store(false)
		s.handle(message.message)
	case forLife:
		if message.life == s {
			s.handle(message.message)
		}
	default:
		s.handle(message)
	}
}

func (s *Self) start() {
	s.began = time.Now()
	if s.spec.New != nil {
		s.object = s.spec.New(s)
	}
	s.cause, s.goesOn = "", false
}

func (s *Self) handle(message Message) {
	if c, ok := message.(*crash); ok {
		panic(c)
	}
	if s.object == nil {
		return
	}
	s.object.Receive(message)
	if !s.goesOn {
		s.record = s.record.without(s.cause)
	}
	s.cause, s.goesOn = "", false
}

// failOnPanic closes the object at once, so that nobody waits for it during the pause,
// and passes the panic on for Proto.Actor to take to the supervisor.
func (s *Self) failOnPanic() {
	reason := recover()
	if reason == nil {
		return
	}
	c, relayed := reason.(*crash)
	if !relayed {
		c = &crash{reason: fmt.Sprint(reason), stack: debug.Stack()}
	}
	c.of, c.Crash = s.Ref, Crash{Ran: time.Since(s.began), Cause: cmp.Or(c.Cause, s.cause)}
	s.tree.report(s.Kind(), s.Address(), c)
	s.close()
	panic(c)
}

// close survives a panic of the object, which may be in any state.
func (s *Self) close() {
	defer func() {
		if reason := recover(); reason != nil {
			s.tree.log.Error("an actor crashed while it was closed", zap.String("address", s.Address()), zap.Any("reason", reason), zap.Stack("stack"))
		}
	}()
	if s.cancel != nil {
		s.cancel()
	}
	if object := s.object; object != nil {
		s.object = nil
		object.Close()
	}
}

// Context ends with this life.
func (s *Self) Context() context.Context {
	if s.ctx == nil {
		s.ctx, s.cancel = context.WithCancel(context.Background())
	}
	return s.ctx
}

// Go runs work beside the actor, and gives the actor the message that it returns, unless
// that is nil or this life is over. A panic of the work crashes the actor.
func (s *Self) Go(work func(context.Context) Message) {
	ctx, cause := s.Context(), s.cause
	s.goesOn = true
	go func() {
		defer func() {
			if reason := recover(); reason != nil {
				s.Send(forLife{s, &crash{Crash: Crash{Cause: cause}, reason: fmt.Sprint(reason), stack: debug.Stack()}})
			}
		}()
		if message := work(ctx); message != nil {
			s.Send(forLife{s, message})
		}
	}()
}

// Tell is Send for a message that is void once this life is over, such as the callback
// of a commit. Any goroutine may call it.
func (s *Self) Tell(message Message) { s.Send(forLife{s, message}) }

// After is Tell after a pause.
func (s *Self) After(pause time.Duration, message Message) *time.Timer {
	return time.AfterFunc(pause, func() { s.Tell(message) })
}

// Attempt names the stored message or timer that the rest of this turn handles, which a
// restart would bring up again. If that has crashed the actor too often, Attempt returns
// the last reason, once: the actor must then set it aside, and not handle it.
func (s *Self) Attempt(cause string) error {
	if c := s.setAside; c != nil && c.Cause == cause {
		s.setAside = nil
		s.tree.reportSetAside(s.Kind(), s.Address(), c)
		return fmt.Errorf("it crashed %s %d times: %s", s.Address(), setAsideAfter, c.reason)
	}
	s.cause = cause
	return nil
}

// HandleFailure implements actor.SupervisorStrategy. Proto.Actor calls it in the parent,
// while the mailbox of the child that has crashed is suspended.
func (s *Self) HandleFailure(_ *actor.ActorSystem, supervisor actor.Supervisor, _ *actor.PID, _ *actor.RestartStatistics, reason, message any) {
	c, _ := reason.(*crash)
	child := c.of
	decision := cmp.Or(child.spec.Policy, &Default).Decide(child.record, c.Crash)
	child.record = decision.Record
	switch decision.Directive {
	case Restart:
		time.AfterFunc(decision.Pause, func() { child.restart(supervisor) })
	case SetAside:
		child.setAside = c
		child.restart(supervisor)
	case Stop:
		child.Stop()
	case Escalate:
		escalated := &crash{Crash: Crash{Ran: time.Since(s.began)}, of: s.Ref, reason: child.Address() + " keeps crashing: " + c.reason}
		s.tree.report(s.Kind(), s.Address(), escalated)
		supervisor.EscalateFailure(escalated, message)
		for _, sibling := range s.Children() {
			sibling.restart(supervisor)
		}
	}
}

// restart must not reach an actor after its stop, which Proto.Actor would undo.
func (r *Ref) restart(supervisor actor.Supervisor) {
	r.tree.mu.Lock()
	defer r.tree.mu.Unlock()
	if !r.stopped {
		supervisor.RestartChildren(r.context.Self())
	}
}
