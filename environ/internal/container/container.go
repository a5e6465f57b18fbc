// Package container is a node's side of its containers: the child processes in
// which JavaScript aktors run.
//
// A container is an actor. It runs one process after another, and supervises the actors
// of the aktors in it. Its state is touched only in Receive and Close. The queue of a
// process and its list of instances have a lock, since calls pass the actor by.
package container

import (
	"context"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/script"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// Kind is that of a container in the supervision tree.
const Kind = "container"

// Config is what a container needs of its node.
type Config struct {
	Log *zap.Logger
	// Emit sends an event of an address, and does not block.
	Emit func(from, eventType string, params Event)
	// Memory returns the limit that is in force.
	Memory func() int64
}

// Event is the params of a container's events.
type Event struct {
	Container string `json:"container"`
	// ID is that of an aktor.
	ID    string `json:"id,omitempty"`
	PID   int    `json:"pid,omitzero"`
	Error string `json:"error,omitempty"`
}

// Container is the way to the actor, through its restarts. It is safe for concurrent use.
type Container struct {
	*supervise.Ref
	Config
	// Changed has the container look at its memory limit again.
	Changed func()

	id      string
	retired atomic.Bool
	process atomic.Pointer[process] // nil while there is none; only the actor sets it
}

// Spawn starts a container. It passes each supervise.ChildStopped on to its parent.
func Spawn(parent *supervise.Ref, id string, config Config) *Container {
	c := &Container{Config: config, id: id}
	c.Ref = parent.Spawn(supervise.Spec{Address: address(id), Kind: Kind, New: func(self *supervise.Self) supervise.Actor {
		a := &actor{Container: c, self: self}
		a.start()
		return a
	}})
	c.Changed = c.Notifier(changed{})
	return c
}

func address(id string) string { return "service/container/" + id }

// ID returns the node's name and the container's number.
func (c *Container) ID() string { return c.id }

// Retire has the container stop once its aktors have left it.
func (c *Container) Retire() {
	c.retired.Store(true)
	c.Changed()
}

// Retired reports whether the container's aktors are to leave it.
func (c *Container) Retired() bool { return c.retired.Load() }

// Launch starts an instance of an aktor, once the container has a process.
func (c *Container) Launch(ctx context.Context, start script.Start, host guest.Host) (guest.Instance, error) {
	for {
		ready := make(chan started, 1)
		c.Send(awaitProcess(ready))
		select {
		case s := <-ready:
			if s.err != nil {
				return nil, cluster.Failf(cluster.StatusUnavailable, "its container cannot be started: %w", s.err)
			}
			if i := s.process.launch(start, host); i != nil {
				return i, nil
			}
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// State is a container as environ_get shows it.
type State struct {
	ID     string `json:"id"`
	PID    int    `json:"pid,omitzero"`
	Aktors int    `json:"aktors"`
}

// State returns false while the container has no process.
func (c *Container) State() (State, bool) {
	p := c.process.Load()
	if p == nil {
		return State{}, false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return State{c.id, p.pid, len(p.instances)}, true
}

func (c *Container) log() *zap.Logger { return c.Log.With(zap.String("container", c.id)) }

func (c *Container) emit(eventType string, e Event) {
	e.Container = c.id
	c.Emit(address(c.id), eventType, e)
}
