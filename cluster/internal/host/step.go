package host

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/internal/kit/once"
)

// step handles the call that has waited longest, and sees to it that another step follows.
func (s *shell) step() {
	m := &s.mailbox
	behind := m.backlog.Load() > 0
	if behind || s.actor == nil || s.recovering {
		// If nothing waits, the actor need not be opened. After a crash, the wake sends the next step.
		if idle := m.unschedule(); idle || s.recovering && !s.partition.closed.Load() {
			return
		}
	}
	err := s.ready()
	if err == nil && behind && len(s.stored) == 0 {
		s.stored, _, err = s.cursor.Next(inboxPage)
	}
	if err != nil {
		m.unschedule()
		s.stall(err)
		s.refuse(&m.requests, err)
		return
	}
	switch v, overdue := s.next(behind); {
	case v == nil: // if a message is on its way to the inbox, its arrival sends a step
		return
	case overdue:
		s.serveEarly(v, "")
	case v.Request != nil:
		s.serve(v)
	default:
		if err := s.hear(v); err != nil {
			s.stall(err)
			s.passStall(err)
			return
		}
	}
	if behind {
		s.schedule()
	}
}

// next takes the oldest call. A request that has used most of its time waiting for older
// messages is taken before them, as overdue.
//
// It also sends the next step, unless the actor is behind. Then that is left until the call
// has gone well, or an actor that cannot take a message would try it again without a pause.
func (s *shell) next(behind bool) (v *visit, overdue bool) {
	m := &s.mailbox
	m.mu.Lock()
	defer m.mu.Unlock()
	if v, overdue = s.nextRequest(); v == nil {
		v = s.nextMessage()
	}
	if !behind {
		m.scheduled = false
		s.scheduleLocked()
	}
	return v, overdue
}

func (s *shell) nextRequest() (_ *visit, overdue bool) {
	m := &s.mailbox
	if len(m.requests) == 0 {
		return nil, false
	}
	r := m.requests[0]
	oldest := len(m.messages) == 0 || r.number < m.messages[0].number
	if m.backlog.Load() > 0 {
		oldest = len(s.stored) > 0 && s.inboxName(r) < s.stored[0].Name
	}
	if oldest || time.Since(r.arrived) > r.deadline.Sub(r.arrived)*3/4 {
		return pop(&m.requests), !oldest
	}
	return nil, false
}

func (s *shell) nextMessage() *visit {
	m := &s.mailbox
	if len(s.stored) > 0 {
		return &visit{call: new(call), storedAs: s.stored[0].Name}
	}
	if m.backlog.Load() > 0 || len(m.messages) == 0 {
		return nil
	}
	v := pop(&m.messages)
	// The lock keeps spill from writing a receipt for it in between.
	if v.repeats = s.recall(s.receiptOf(v)); v.repeats == nil {
		m.current = v
		s.hold() // for its turn, since the hold of the visit ends if it is spilled
	}
	return v
}

// stall is for an actor that cannot take its next message for now. Its messages wait in
// the inbox, if there is room, and are tried again later.
func (s *shell) stall(why error) {
	m := &s.mailbox
	m.mu.Lock()
	if !errors.Is(why, errMoved) {
		s.spill()
	}
	m.mu.Unlock()
	s.refuse(&m.messages, why)
	s.wakeLater()
}

// passStall serves one request while a message cannot be taken. The message is then tried
// again, since the request may have removed the obstacle.
func (s *shell) passStall(why error) {
	m := &s.mailbox
	m.mu.Lock()
	waits := len(m.requests) > 0
	m.mu.Unlock()
	if !waits {
		return
	}
	if err := s.ready(); err != nil { // a write that was refused has dropped the actor
		s.refuse(&m.requests, err)
		return
	}
	m.mu.Lock()
	first := pop(&m.requests)
	m.mu.Unlock()
	s.serveEarly(first, ": "+why.Error())
	s.schedule()
}

// serveEarly is for a request that cannot wait for the messages before it. Most are
// refused, since they would not see the effects of what has been acknowledged.
func (s *shell) serveEarly(v *visit, detail string) {
	if o, ok := s.actor.(Overtaker); ok && o.MayOvertake(v.Request.Name) {
		s.serve(v)
		return
	}
	s.host.refused.Add(1)
	s.mailbox.mu.Lock()
	behind := len(s.mailbox.messages) + int(s.mailbox.backlog.Load())
	s.mailbox.mu.Unlock()
	s.reply(v, envelope.Fail(envelope.Failf(envelope.StatusBusy, "%s is %d messages behind, and has not run this request%s", s.address, behind, detail)))
}

// serve gives a request its turn, unless it has had one before.
func (s *shell) serve(v *visit) {
	r := v.Request
	operation, err := s.kind.admit(r, s.name)
	if time.Now().After(v.deadline) {
		s.host.refused.Add(1)
		err = envelope.Failf(envelope.StatusTimeout, "%s was too busy to start on this call in time", s.address)
	}
	if err != nil {
		s.reply(v, envelope.Fail(err))
		return
	}
	receipt := s.receiptOf(v)
	if first := s.recall(receipt); first != nil {
		s.reply(v, *first)
		return
	}
	t := &Turn{Header: r.Header, Caller: &r.Caller, shell: s, answer: v.answer}
	s.run(t, func() envelope.Response {
		response := operation.inTurn(s.actor, t, r.Params)
		response.Secret, response.Everywhere = operation.secret, operation.everywhere && !t.Batch.Empty()
		return response
	}, func(reason string) { v.answer(crashResponse(s.address, reason)) })
	s.end(t, receipt.answers(t.response)...)
}

func crashResponse(address, reason string) envelope.Response {
	return envelope.Fail(fmt.Errorf("%s crashed on this call, which changed nothing, and has been restarted: %s", address, reason))
}

// hear gives a message its turn. After an error the message is still the next.
func (s *shell) hear(v *visit) error {
	if v.repeats != nil {
		s.reply(v, *v.repeats)
		return nil
	}
	var unreadable error
	if v.Message == nil {
		if !s.partition.holdIfOpen(s.activation) {
			return errMoved
		}
		v.Message, unreadable = decodeMessage(s.stored[0].Data)
	}
	t := &Turn{Header: v.Message.Header, shell: s}
	s.run(t, func() envelope.Response {
		if unreadable != nil {
			s.host.log.Error("cannot read a message in an inbox", zap.String("address", s.address), zap.Error(unreadable))
			return envelope.Fail(unreadable)
		}
		return envelope.Fail(s.offer(t, v.Message))
	}, func(string) {
		s.mailbox.mu.Lock()
		defer s.mailbox.mu.Unlock()
		s.putBack(v)
	})
	return s.settle(t, v)
}

// offer has the actor take a message, or set it aside if it keeps crashing on it.
func (s *shell) offer(t *Turn, m *envelope.Message) error {
	hearer, ok := s.actor.(Hearer)
	if !ok {
		return envelope.Failf(envelope.StatusNotFound, "%s takes no messages", s.address)
	}
	why := s.self.Attempt(m.Header.ID)
	if why == nil {
		return hearer.Hear(t, m)
	}
	if asider, ok := s.actor.(SetAsider); ok {
		asider.SetAsideMessage(t, m, why)
	}
	return why
}

// settle commits the turn of a message, and with it that the message has been handled.
// It holds the mailbox's lock meanwhile, so that the write comes before that of any later
// message to the inbox, and so that the message is not put there once it is handled.
func (s *shell) settle(t *Turn, v *visit) (err error) {
	m := &s.mailbox
	m.mu.Lock()
	var answers []once.Answer
	switch {
	case t.response.Status.Passing():
		err = t.response.Err()
	case v.storedAs != "":
		t.Batch.Delete(s.kind.inbox.Key(s.name, v.storedAs))
	default:
		answers = s.receiptOf(v).answers(t.response)
		t.answer, t.endsVisit = v.answer, true
	}
	wrote := !t.Batch.Empty()
	var refusal error
	if wrote {
		refusal = s.commit(t, answers)
	}
	switch err = cmp.Or(refusal, err); {
	case err == nil && v.storedAs != "":
		s.passStored(v.storedAs)
		m.current = nil
	case err == nil:
		m.current = nil
	case envelope.StatusOf(err).Passing():
		s.putBack(v)
	}
	m.mu.Unlock()
	switch {
	case !wrote:
		s.ledger.Follow(t.finish)
	case refusal == nil:
	case envelope.StatusOf(refusal).Passing():
		s.release()
	default: // such as a write that is too large, which it would be the next time too
		s.host.log.Warn("the effects of a message were refused", zap.String("address", s.address), zap.String("topic", v.Message.Topic), zap.Error(refusal))
		return s.settle(&Turn{shell: s, response: envelope.Fail(refusal)}, v)
	}
	return err
}

// putBack makes a message the next again. The mailbox is locked.
func (s *shell) putBack(v *visit) {
	m := &s.mailbox
	if m.current = nil; v.storedAs == "" {
		m.messages = slices.Insert(m.messages, 0, v)
		s.watchLag()
	}
}

// passStored moves on behind a message of the inbox. The mailbox is locked.
func (s *shell) passStored(name string) {
	s.mailbox.backlog.Add(-1)
	if len(s.stored) == 0 { // it was put there while it was being handled
		s.cursor.After = name
	} else if s.stored = s.stored[1:]; len(s.stored) == 0 {
		s.stored = nil
	}
}
