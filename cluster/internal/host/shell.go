package host

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/roster"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// shell is the Proto.Actor actor around an Actor. Each message that it gets
// comes with a hold, which is released when the message has been answered.
type shell struct {
	*activation
	host *Host

	actor  Actor // nil until it is needed, and after it was dropped
	ctx    context.Context
	cancel context.CancelFunc
	alarm  time.Time
	rewind bool // the store has another alarm
}

// visit is a call in a mailbox.
type visit struct {
	*call
	deadline time.Time
	answer   func(envelope.Response)
}

// resume is the end of what Turn.Go began.
type resume struct {
	of   Actor
	turn func(*Turn)
}

func (a *activation) newShell() actor.Actor { return &shell{activation: a, host: a.partition.host} }

// Receive implements actor.Actor.
func (s *shell) Receive(c actor.Context) {
	switch message := c.Message().(type) {
	case *visit:
		s.handle(message.answer, func(t *Turn) envelope.Response { return s.serve(t, message) })
	case wakeUp:
		s.waking.Store(false)
		s.handle(s.wakeIfFailed, s.wake)
	case resume:
		s.handle(s.wakeIfFailed, func(t *Turn) envelope.Response { return s.resume(t, message) })
	case *actor.Restarting, *actor.Stopping:
		s.drop()
	}
}

// handle runs one turn, and hands its writes and its answer to the ledger.
func (s *shell) handle(answer func(envelope.Response), run func(*Turn) envelope.Response) {
	defer func() {
		if reason := recover(); reason != nil {
			answer(s.host.crashed(s.address, reason))
			s.wakeLater()
			s.release()
			panic(reason) // for the supervisor
		}
	}()
	turn := &Turn{shell: s, answer: answer}
	turn.response = run(turn)
	turn.response.Effective = turn.Notable || !turn.Batch.Empty() || len(turn.after) > 0
	if s.actor != nil {
		s.sleepAt.Store(time.Now().Add(s.actor.IdleFor()).UnixNano())
	}
	if s.rewind {
		if s.rewind = false; s.alarm.IsZero() {
			turn.Batch.Delete(s.alarmKey())
		} else {
			turn.Batch.Put(s.alarmKey(), encodeAlarm(s.alarm))
		}
	}
	if turn.Batch.Empty() {
		s.ledger.follow(turn.finish)
		return
	}
	roster.Fence(s.partition.index, s.partition.epoch).Guard(&turn.Batch)
	if err := s.ledger.commit(s.host.store, &turn.Batch, turn.finish); err != nil {
		s.drop()
		s.wakeLater()
		s.ledger.follow(func(error) { turn.finish(err) })
	}
}

// finish answers, once the writes up to t's own have ended.
func (t *Turn) finish(err error) {
	defer t.shell.release()
	switch {
	case errors.Is(err, store.ErrConflict):
		t.response = Moved
	case err != nil:
		t.response = envelope.Fail(err)
	default:
		for _, f := range t.after {
			f()
		}
	}
	t.answer(t.response)
}

func (h *Host) crashed(address string, reason any) envelope.Response {
	kind, _ := h.resolve(address)
	h.restarts.Add(1)
	h.tree.Note(kind.Address, address, supervise.Faults{Restarts: 1, LastError: fmt.Sprint(reason)})
	h.faults.note(kind, address, 1, fmt.Sprint(reason))
	h.log.Error("an actor crashed", zap.String("address", address), zap.Any("reason", reason), zap.ByteString("stack", debug.Stack()))
	return envelope.Fail(fmt.Errorf("%s crashed on this call, which changed nothing, and has been restarted: %v", address, reason))
}

// ready opens the actor if need be, and waits out a lapse of the lease. It
// returns false if this node is not the one to answer.
func (s *shell) ready() (bool, error) {
	keeper := s.host.keeper
	for {
		leased := keeper.Leased() // first: a new lease may come with the loss of the partition
		if s.partition.closed.Load() || !leased && keeper.CutOff() {
			return false, nil
		}
		// An actor that is opened must find what it wrote before it was dropped.
		if leased && (s.actor != nil || s.ledger.settled()) {
			break
		}
		time.Sleep(leasePoll)
	}
	if s.actor != nil {
		return true, nil
	}
	alarm, err := s.host.store.Get(s.alarmKey())
	if err != nil {
		return true, err
	}
	opened, err := s.kind.Open(s.name)
	if err != nil {
		s.host.faults.note(s.kind, s.address, 0, err.Error())
		return true, envelope.Failf(envelope.StatusUnavailable, "%s cannot be read from the store: %w", s.address, err)
	}
	s.ledger.forget()
	s.actor, s.alarm = opened, decodeAlarm(alarm)
	s.ctx, s.cancel = context.WithCancel(s.partition.ctx)
	return true, nil
}

func (s *shell) drop() {
	if s.actor != nil {
		s.cancel()
		s.actor = nil
	}
}

func (s *shell) serve(t *Turn, v *visit) envelope.Response {
	if ours, err := s.ready(); !ours {
		return Moved
	} else if err != nil {
		return envelope.Fail(err)
	}
	if time.Now().After(v.deadline) {
		s.host.refused.Add(1)
		return envelope.Fail(envelope.Failf(envelope.StatusTimeout, "%s was too busy to start on this call in time", s.address))
	}
	if m := v.Message; m != nil {
		hearer, ok := s.actor.(Hearer)
		if !ok {
			return envelope.Fail(envelope.Failf(envelope.StatusNotFound, "%s takes no messages", s.address))
		}
		t.Header = m.Header
		return s.once(t, m.Topic, func() envelope.Response { return envelope.Fail(hearer.Hear(t, m)) })
	}
	r := v.Request
	operation, err := s.kind.admit(r, s.name)
	if err != nil {
		return envelope.Fail(err)
	}
	t.Header, t.Caller = r.Header, &r.Caller
	return s.once(t, r.Name, func() envelope.Response {
		response := operation.inTurn(s.actor, t, r.Params)
		response.Secret, response.Everywhere = operation.secret, operation.everywhere && !t.Batch.Empty()
		return response
	})
}

func (s *shell) wake(t *Turn) envelope.Response {
	if ours, err := s.ready(); !ours {
		return Moved
	} else if err != nil {
		s.host.log.Error("cannot wake an actor", zap.Error(err))
		return envelope.Fail(err)
	}
	waker, ok := s.actor.(Waker)
	if !ok {
		return envelope.Fail(nil)
	}
	if !s.alarm.IsZero() && !s.alarm.After(time.Now()) {
		s.alarm, s.rewind = time.Time{}, true
	}
	return envelope.Fail(waker.Wake(t))
}

func (s *shell) wakeIfFailed(r envelope.Response) {
	if r.Status != envelope.StatusSuccess {
		s.wakeLater()
	}
}

func (s *shell) start(work func(context.Context) func(*Turn)) bool {
	if s.partition.closed.Load() || !s.host.keeper.Leased() {
		s.wakeLater()
		return false
	}
	s.hold()
	go func(ctx context.Context, then resume) {
		defer func() {
			if reason := recover(); reason != nil {
				then.turn = func(*Turn) { panic(reason) }
			}
			s.host.system.Root.Send(s.pid, then)
		}()
		then.turn = work(ctx)
	}(s.ctx, resume{of: s.actor})
	return true
}

// resume runs even while the partition is being handed over, so that what was
// done is recorded and the next owner does not do it again.
func (s *shell) resume(t *Turn, r resume) envelope.Response {
	if r.of == s.actor {
		r.turn(t)
	}
	return envelope.Fail(nil)
}
