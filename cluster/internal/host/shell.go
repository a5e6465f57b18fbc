package host

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/once"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// shell is the supervised actor around an Actor. It gives the Actor one turn at a time,
// commits what each turn writes, and has the turn answered when that is durable. A
// restart makes a new shell, which opens a new Actor from the store.
type shell struct {
	*activation
	host *Host
	self *supervise.Self

	actor  Actor // nil until it is needed, and after it was dropped
	ctx    context.Context
	cancel context.CancelFunc
	alarm  time.Time
	rewind bool // the store has another alarm

	// stored are the next messages of the inbox, and cursor is behind the last of them.
	stored []queue.Entry
	cursor queue.Cursor
}

// The messages of a shell.
type (
	// step says that the mailbox or the inbox may have something to handle.
	step struct{}
	// wakeUp is a wake. It comes with a hold.
	wakeUp struct{}
	// resume is the end of what Turn.Go began. It comes with a hold.
	resume struct {
		of   Actor
		turn func(*Turn)
	}
)

func (a *activation) newShell(self *supervise.Self) supervise.Actor {
	s := &shell{activation: a, host: a.partition.host, self: self}
	s.cursor = a.kind.inbox.Cursor(a.name)
	return s
}

// Receive implements supervise.Actor.
func (s *shell) Receive(message supervise.Message) {
	switch message := message.(type) {
	case step:
		s.step()
	case wakeUp:
		s.wake()
	case resume:
		s.resume(message)
	}
}

// Close implements supervise.Actor.
func (s *shell) Close() { s.drop() }

// ready opens the actor if need be, and waits out a lapse of the lease. It returns
// errMoved if this node is not the one to answer.
func (s *shell) ready() error {
	opening := s.actor == nil
	if opening {
		s.awaitWrites()
	}
	for membership := s.host.membership; ; time.Sleep(leasePoll) {
		leased := membership.Leased() // first: a new lease may come with the loss of the partition
		switch {
		case s.partition.closed.Load() || !leased && membership.CutOff():
			return errMoved
		case leased && opening:
			return s.open()
		case leased:
			return nil
		}
	}
}

// awaitWrites lets an actor that is opened find what it wrote before it was dropped.
func (s *shell) awaitWrites() {
	ended := make(chan struct{})
	s.ledger.Follow(func(error) { close(ended) })
	select {
	case <-ended:
	case <-s.partition.ctx.Done():
	}
}

// open takes a panic for an error, since it is no fault of the call that needs the actor.
func (s *shell) open() (err error) {
	defer func() {
		if reason := recover(); reason != nil {
			s.host.log.Error("an actor crashed while it was opened", zap.String("address", s.address), zap.Any("reason", reason), zap.Stack("stack"))
			err = fmt.Errorf("%v", reason)
		}
		if err != nil {
			s.host.tree.Note(s.kind.Address, s.address, supervise.Faults{LastError: err.Error()})
			err = envelope.Failf(envelope.StatusUnavailable, "%s cannot be read from the store: %w", s.address, err)
		}
	}()
	alarm, err := s.host.store.Get(s.alarmKey())
	if err != nil {
		return err
	}
	opened, err := s.kind.Open(s.name)
	if err != nil {
		return err
	}
	s.actor, s.alarm = opened, decodeAlarm(alarm)
	s.ctx, s.cancel = context.WithCancel(s.partition.ctx)
	return nil
}

func (s *shell) drop() {
	if s.actor != nil {
		s.cancel()
		s.actor = nil
	}
}

// run is the part of a turn in which the Actor works. If that panics, crashed is called
// in place of the turn's answer, and the panic goes on to the supervisor.
//
// The restarted actor is woken before it gets another call. An actor may do what is due in
// any turn, and this way a timer that crashes it is blamed, and not the call that met it.
func (s *shell) run(t *Turn, work func() envelope.Response, crashed func(reason string)) {
	defer func() {
		if reason := recover(); reason != nil {
			crashed(fmt.Sprint(reason))
			s.recovering = true
			s.partition.wake(s.kind, s.name)
			s.schedule()
			s.release()
			panic(reason)
		}
	}()
	t.response = work()
	t.response.Effective = t.Notable || !t.Batch.Empty() || len(t.after) > 0
	if s.actor != nil {
		s.sleepAt.Store(time.Now().Add(s.actor.IdleFor()).UnixNano())
	}
	switch {
	case !s.rewind:
	case s.alarm.IsZero():
		t.Batch.Delete(s.alarmKey())
	default:
		t.Batch.Put(s.alarmKey(), encodeAlarm(s.alarm))
	}
	s.rewind = false
}

// end commits a turn, which has a hold, and has it answered.
func (s *shell) end(t *Turn, answers ...once.Answer) {
	if t.Batch.Empty() {
		s.ledger.Follow(t.finish)
	} else if err := s.commit(t, answers); err != nil {
		s.ledger.Follow(func(error) { t.finish(err) })
	}
}

// commit drops the actor if the store refuses the turn, since its memory is then ahead.
func (s *shell) commit(t *Turn, answers []once.Answer) error {
	s.partition.fence.Guard(&t.Batch)
	err := s.ledger.Commit(s.host.store, &t.Batch, t.finish, answers...)
	if err != nil {
		s.drop()
		s.wakeLater()
	}
	return err
}

// finish answers, once the writes up to t's own have ended.
func (t *Turn) finish(err error) {
	defer t.shell.release()
	if err != nil {
		t.response = responseTo(err)
	} else {
		for _, f := range t.after {
			f()
		}
	}
	if t.answer != nil {
		t.answer(t.response)
	}
	if t.endsVisit {
		t.shell.release()
	}
}

// responseTo sends a call to the next owner if this node has lost the actor.
func responseTo(err error) envelope.Response {
	if errors.Is(err, errMoved) || errors.Is(err, store.ErrConflict) {
		return Moved
	}
	return envelope.Fail(err)
}

var errMoved = errors.New("this node does not serve the actor")

func (s *shell) start(work func(context.Context) func(*Turn)) bool {
	if s.partition.closed.Load() || !s.host.membership.Leased() {
		s.wakeLater()
		return false
	}
	s.hold()
	go func(ctx context.Context, then resume) {
		defer func() {
			if reason := recover(); reason != nil {
				s.host.log.Error("the work of an actor crashed", zap.String("address", s.address), zap.Any("reason", reason), zap.Stack("stack"))
				then.turn = func(*Turn) { panic(reason) }
			}
			s.self.Send(then)
		}()
		then.turn = work(ctx)
	}(s.ctx, resume{of: s.actor})
	return true
}

// resume runs even while the partition is being handed over, so that what was
// done is recorded and the next owner does not do it again.
func (s *shell) resume(r resume) {
	t := &Turn{shell: s, answer: s.wakeIfFailed}
	s.run(t, func() envelope.Response {
		if r.of != s.actor { // the next object must begin that work again
			s.wakeLater()
			return envelope.Fail(nil)
		}
		if s.self.Attempt("the end of its work") == nil {
			r.turn(t)
		} else {
			s.postponeWake(t)
			s.drop() // it takes the work to be still under way
		}
		return envelope.Fail(nil)
	}, func(string) {})
	s.end(t)
}
