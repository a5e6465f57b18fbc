// Package container is a node's side of its containers: the child processes in
// which JavaScript aktors run.
package container

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/script"
)

// Config is what a Pool needs of its node.
type Config struct {
	// Node comes before the number in a container's id.
	Node string
	Log  *zap.Logger
	// Emit sends an event of an address, and does not block.
	Emit func(from, eventType string, params Event)
	// Evict asks that an aktor be started again, in another container.
	Evict func(id string)
}

// Event is the params of a container's events.
type Event struct {
	Container string `json:"container"`
	// ID is that of an aktor.
	ID    string `json:"id,omitempty"`
	PID   int    `json:"pid,omitzero"`
	Error string `json:"error,omitempty"`
}

// Pool is the containers of a node. It is safe for concurrent use.
type Pool struct {
	Config
	work sync.WaitGroup

	mu      sync.Mutex
	slots   []*slot
	size    int
	memory  int64
	started bool // containers cost memory, so none runs before one is needed
	closed  bool
	number  uint64 // of the last instance
}

// New returns a Pool, which needs a Resize.
func New(config Config) *Pool { return &Pool{Config: config} }

// Resize sets the number of containers, and the memory of each. With start they
// run even before an aktor needs one.
func (p *Pool) Resize(size int, memory int64, start bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.size, p.memory, p.started = size, memory, p.started || start
	p.adjust()
}

// adjust needs mu.
func (p *Pool) adjust() {
	if !p.started {
		return
	}
	for len(p.slots) < p.size {
		p.slots = append(p.slots, &slot{pool: p, index: len(p.slots), id: fmt.Sprint(p.Node, "-", len(p.slots)+1), instances: make(map[uint64]*instance)})
	}
	for _, s := range p.slots {
		s.adjust()
	}
}

// Launch starts an aktor: in the container that it was in, if that is still
// there, and else in the emptiest.
func (p *Pool) Launch(ctx context.Context, start script.Start, before string, host guest.Host) (guest.Instance, error) {
	for {
		i, wait := p.place(start, before, host)
		if i != nil {
			return i, nil
		}
		select {
		case <-wait.done:
			if wait.err != nil {
				return nil, cluster.Failf(cluster.StatusUnavailable, "its container cannot be started: %w", wait.err)
			}
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// place returns an instance, or what to wait for.
func (p *Pool) place(start script.Start, before string, host guest.Host) (*instance, *attempt) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.started {
		p.started = true
		p.adjust()
	}
	if p.closed {
		return nil, failed(context.Canceled)
	}
	s := slices.MinFunc(p.slots[:p.size], func(a, b *slot) int {
		return cmp.Or(cmp.Compare(a.rank(before), b.rank(before)), cmp.Compare(len(a.instances), len(b.instances)))
	})
	if s.process == nil {
		return nil, s.next
	}
	p.number++
	i := &instance{slot: s, process: s.process, number: p.number, id: start.ID, host: host}
	s.instances[i.number] = i
	i.process.send(script.Order{Instance: i.number, Start: &start})
	return i, nil
}

// State is a container as environ_get shows it.
type State struct {
	ID     string `json:"id"`
	PID    int    `json:"pid,omitzero"`
	Aktors int    `json:"aktors"`
}

// States returns the containers that are in use.
func (p *Pool) States() (states []State) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range p.slots {
		if s.process != nil {
			states = append(states, State{s.id, s.process.pid, len(s.instances)})
		}
	}
	return states
}

// Close ends the containers, once their aktors have been stopped.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed = true
	p.adjust()
	p.mu.Unlock()
	p.work.Wait()
}
