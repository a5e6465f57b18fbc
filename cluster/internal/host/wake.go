package host

import (
	"encoding/binary"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/store"
)

// alarmTable has each actor's alarm, in UNIX microseconds, under its name and
// the address of its kind. It is what lets a sleeping actor cost no more than
// a timer, and what a new owner reads instead of waiting for traffic.
const alarmTable = "alarm"

// wakeAgainAfter is the pause before a wake that failed is repeated.
const wakeAgainAfter = time.Second

func (a *activation) alarmKey() store.Key {
	return store.Key{Table: alarmTable, Owner: a.name, Name: a.kind.Address}
}

func encodeAlarm(at time.Time) []byte { return binary.AppendVarint(nil, at.UnixMicro()+1) }

func decodeAlarm(data []byte) time.Time {
	micros, n := binary.Varint(data)
	if n <= 0 {
		return time.Time{}
	}
	return time.UnixMicro(micros)
}

func (h *Host) alarmChanged(c store.Change) {
	if p := h.serving(c.Key.Owner); p != nil {
		p.arm(c.Key, c.Value)
	}
}

// alarm is a timer that follows the wall clock, which Go's do not when that is
// set, as it is some time after a board without a battery boots.
type alarm struct {
	timer *time.Timer
	at    time.Time
}

const checkClockEvery = time.Minute

func (p *partition) arm(key store.Key, value []byte) {
	kind := p.host.kindAt(key.Name)
	p.mu.Lock()
	defer p.mu.Unlock()
	if kind == nil || p.closed.Load() {
		return
	}
	if old := p.alarms[key]; old != nil {
		old.timer.Stop()
		delete(p.alarms, key)
	}
	if value != nil {
		a := &alarm{at: decodeAlarm(value)}
		a.timer = time.AfterFunc(min(time.Until(a.at), checkClockEvery), func() {
			if p.ring(key, a) {
				p.wake(kind, key.Owner)
			}
		})
		p.alarms[key] = a
	}
}

// ring reports whether an alarm is due, and winds it again if it is not.
func (p *partition) ring(key store.Key, a *alarm) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	left := time.Until(a.at)
	if left > 0 && p.alarms[key] == a {
		a.timer.Reset(min(left, checkClockEvery))
	}
	return left <= 0
}

func (h *Host) rouseAll() { h.eachPartition((*partition).rouse) }

// rouse sets the partition's alarms and wakes the actors that have work.
func (p *partition) rouse() {
	s := p.host.store
	err := s.ScanTable(alarmTable, p.index, p.index+1, func(key store.Key, value []byte) bool {
		p.arm(key, value)
		return true
	})
	for _, kind := range p.host.kinds {
		if kind.inbox != nil {
			for name := range kind.inbox.Owners() {
				if store.PartitionOf(name) == p.index {
					p.wake(kind, name)
				}
			}
		}
		if kind.WakeOn != "" {
			last := ""
			err = errors.Join(err, s.ScanTable(kind.WakeOn, p.index, p.index+1, func(key store.Key, _ []byte) bool {
				if key.Owner != last {
					last = key.Owner
					p.wake(kind, key.Owner)
				}
				return true
			}))
		}
	}
	if err != nil {
		p.host.log.Error("cannot read the alarms of a partition", zap.Int("partition", p.index), zap.Error(err))
	}
}

// wake needs no bound, because an actor has at most one in its mailbox.
func (p *partition) wake(kind *Kind, name string) {
	a, _ := p.hold(kind, name, false)
	switch {
	case a == nil:
	case a.waking.Swap(true):
		a.release()
	default:
		a.ref.Send(wakeUp{})
	}
}

func (a *activation) wakeLater() {
	if !a.wakeDue.Swap(true) {
		time.AfterFunc(wakeAgainAfter, func() {
			a.wakeDue.Store(false)
			a.partition.wake(a.kind, a.name)
		})
	}
}

func (s *shell) wakeIfFailed(r envelope.Response) {
	if r.Status != envelope.StatusSuccess {
		s.wakeLater()
	}
}

// wake is the turn of a wake. It also has the inbox looked at again.
func (s *shell) wake() {
	s.waking.Store(false)
	t := &Turn{shell: s, answer: s.wakeIfFailed}
	s.run(t, func() envelope.Response {
		if err := s.ready(); err != nil {
			if !errors.Is(err, errMoved) {
				s.host.log.Error("cannot wake an actor", zap.Error(err))
			}
			return responseTo(err)
		}
		return envelope.Fail(s.ring(t))
	}, func(string) {})
	s.end(t)
	s.recovering = false
	s.schedule()
}

func (s *shell) ring(t *Turn) error {
	waker, ok := s.actor.(Waker)
	if !ok {
		return nil
	}
	if !s.alarm.IsZero() && !s.alarm.After(time.Now()) {
		s.alarm, s.rewind = time.Time{}, true
	}
	why := s.self.Attempt("its timer")
	if why == nil {
		return waker.Wake(t)
	}
	if skipper, ok := s.actor.(SetAsider); ok {
		skipper.SetAsideTimer(t, why)
	} else {
		s.postponeWake(t)
	}
	return nil
}

// postponeWake sets aside a wake that keeps crashing an actor which cannot say what part
// of its work is to blame. The rest of that work must not wait for ever.
func (*shell) postponeWake(t *Turn) { t.Alarm(time.Now().Add(10 * time.Minute)) }
