package manager

import (
	"fmt"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/container"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/environ/internal/runner"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// Containers returns those that have a process.
func (m *Manager) Containers() (states []container.State) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, c := range m.containers {
		if c == nil {
			continue
		}
		if state, running := c.State(); running {
			states = append(states, state)
		}
	}
	return states
}

// resize retires the containers that are too many, and spawns those that are missing. It
// then has every aktor look whether it may stay where it is.
//
// Containers cost memory, so none runs before one is needed or asked for.
func (a *actor) resize() {
	wanted := a.wantedContainers()
	for i, c := range a.containers {
		switch {
		case c == nil:
		case i < wanted:
			c.Changed()
		default:
			c.Retire()
		}
	}
	if len(a.containers) > 0 || a.Registry.ContainersWanted() {
		a.spawnContainers(wanted)
	}
	a.eachAktor(func(h *runner.Handle) { h.Changed() })
}

func (a *actor) wantedContainers() int {
	if a.Closing() {
		return 0
	}
	return int(*a.Registry.Settings().Container.Instances)
}

// spawnContainers leaves the number of a retired one alone until that has stopped.
func (a *actor) spawnContainers(wanted int) {
	name := a.Node.Name()
	if cluster.CheckAddress("", name) != nil {
		name = a.Node.ID()
	}
	m := a.Manager
	config := container.Config{
		Log:    m.Log,
		Emit:   func(from, eventType string, params container.Event) { runner.Emit(m.Node, from, eventType, params) },
		Memory: func() int64 { return int64(*m.Registry.Settings().Container.Memory) },
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for i := range wanted {
		if i == len(a.containers) {
			a.containers = append(a.containers, nil)
		}
		if a.containers[i] == nil {
			a.containers[i] = container.Spawn(a.self.Ref, fmt.Sprint(name, "-", i+1), config)
		}
	}
}

func (a *actor) forgetContainer(stopped *supervise.Ref) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for i, c := range a.containers {
		if c != nil && c.Ref == stopped {
			a.containers[i] = nil
		}
	}
}

// containerFor returns the container that an aktor was in, if that is still wanted, and
// otherwise the emptiest. The first container is retired only when the node closes.
func (a *actor) containerFor(r *registry.Record) (best *container.Container) {
	if len(a.containers) == 0 {
		a.spawnContainers(int(*a.Registry.Settings().Container.Instances))
	}
	for _, c := range a.containers {
		switch {
		case c == nil || c.Retired():
		case c.ID() == r.Container:
			return c
		case best == nil || c.CountChildren() < best.CountChildren():
			best = c
		}
	}
	return best
}
