package container

import (
	"sync/atomic"

	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/script"
)

// instance is a guest.Instance in a container.
type instance struct {
	process *process
	number  uint64
	id      string
	host    guest.Host
	paused  atomic.Bool
}

// launch returns nil if the process has been given up.
func (p *process) launch(start script.Start, host guest.Host) *instance {
	p.mu.Lock()
	if p.instances == nil {
		p.mu.Unlock()
		return nil
	}
	p.number++
	i := &instance{process: p, number: p.number, id: start.ID, host: host}
	p.instances[i.number] = i
	p.mu.Unlock()
	p.send(script.Order{Instance: i.number, Start: &start})
	return i
}

func (p *process) instance(number uint64) *instance {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.instances[number]
}

// giveUp returns the instances that are left, and lets no more be launched.
func (p *process) giveUp() map[uint64]*instance {
	p.mu.Lock()
	defer p.mu.Unlock()
	left := p.instances
	p.instances = nil
	return left
}

func (i *instance) Deliver(c guest.Call) { i.process.send(script.Order{Instance: i.number, Call: &c}) }

// Terminate has nothing gentler to try than the request that came before it.
func (i *instance) Terminate() { i.Kill() }

func (i *instance) Kill() {
	if i.process.instance(i.number) != nil {
		i.process.send(script.Order{Instance: i.number, Kill: true})
		i.end(guest.Ending{Reason: "it was stopped", Crowded: i.paused.Load()})
	}
}

func (i *instance) Where() (pid int, container string) { return i.process.pid, i.process.container.id }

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
		i.process.container.emit("aktor_started", Event{ID: i.id})
		i.host.Online()
	case r.Ended != nil:
		i.end(*r.Ended)
	default:
		i.host.Log(r.Level, r.Text)
	}
}

// end does nothing for an instance that has ended already.
func (i *instance) end(e guest.Ending) {
	p := i.process
	p.mu.Lock()
	running := p.instances[i.number] != nil
	delete(p.instances, i.number)
	p.mu.Unlock()
	if running {
		i.report(e)
	}
}

func (i *instance) report(e guest.Ending) {
	if e.Guilty {
		i.process.container.emit("aktor_faulty", Event{ID: i.id, Error: e.Reason})
	} else {
		i.process.container.emit("aktor_stopped", Event{ID: i.id})
	}
	i.host.Ended(e)
}
