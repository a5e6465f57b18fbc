package container

import (
	"sync/atomic"

	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/script"
)

// instance is a guest.Instance in a container.
type instance struct {
	slot    *slot
	process *process
	number  uint64
	id      string
	host    guest.Host
	paused  atomic.Bool
}

func (i *instance) Deliver(c guest.Call) { i.process.send(script.Order{Instance: i.number, Call: &c}) }

// Terminate has nothing gentler to try than the request that came before it.
func (i *instance) Terminate() { i.Kill() }

func (i *instance) Kill() {
	i.process.send(script.Order{Instance: i.number, Kill: true})
	i.end(guest.Ending{Reason: "it was stopped", Crowded: i.paused.Load()})
}

func (i *instance) Where() (pid int, container string) { return i.process.pid, i.slot.id }

func (i *instance) hear(r script.Report) {
	switch {
	case r.Act != nil && r.Ticket == 0:
		i.host.Do(*r.Act, nil)
	case r.Act != nil:
		i.host.Do(*r.Act, func(reply guest.Reply) {
			i.process.send(script.Order{Instance: i.number, Ticket: r.Ticket, Reply: &reply})
		})
	case r.Paused:
		i.paused.Store(true)
	case r.Online:
		i.slot.emit("aktor_started", Event{ID: i.id})
		i.host.Online()
	case r.Ended != nil:
		i.end(*r.Ended)
	default:
		i.host.Log(r.Level, r.Text)
	}
}

func (i *instance) end(e guest.Ending) {
	s := i.slot
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	if s.instances[i.number] == nil {
		return
	}
	delete(s.instances, i.number)
	if e.Guilty {
		s.emit("aktor_faulty", Event{ID: i.id, Error: e.Reason})
	} else {
		s.emit("aktor_stopped", Event{ID: i.id})
	}
	if i.host.Ended(e); len(s.instances) == 0 && !s.wanted() {
		s.adjust()
	}
}
