package registry

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/unit"
)

// Settings are what environ_set changes. A field that is nil is not set.
type Settings struct {
	MaxRestarts    *uint        `json:"maxRestarts,omitzero"`
	Timeout        *unit.Millis `json:"timeout,omitzero"`
	TimeoutRatio   *float64     `json:"timeoutRatio,omitzero"`
	HandlerTimeout *unit.Millis `json:"handlerTimeout,omitzero"`
	HealthyAfter   *unit.Millis `json:"healthyAfter,omitzero"`
	Clean          *bool        `json:"clean,omitzero"`
	Container      Containers   `json:"container,omitzero"`
}

// Containers are the settings of each node's containers.
type Containers struct {
	Instances *uint       `json:"instances,omitzero"`
	Memory    *unit.Bytes `json:"memory,omitzero"`
}

var builtIn = Settings{
	MaxRestarts: new(uint(3)), Timeout: new(unit.Of(10 * time.Second)), TimeoutRatio: new(0.8),
	HandlerTimeout: new(unit.Of(5 * time.Second)), HealthyAfter: new(unit.Of(30 * time.Second)),
	Container: Containers{Instances: new(uint(2)), Memory: new(unit.Bytes(512 << 20))},
}

func (s Settings) over(base Settings) Settings {
	return Settings{
		cmp.Or(s.MaxRestarts, base.MaxRestarts), cmp.Or(s.Timeout, base.Timeout), cmp.Or(s.TimeoutRatio, base.TimeoutRatio),
		cmp.Or(s.HandlerTimeout, base.HandlerTimeout), cmp.Or(s.HealthyAfter, base.HealthyAfter), cmp.Or(s.Clean, base.Clean),
		Containers{cmp.Or(s.Container.Instances, base.Container.Instances), cmp.Or(s.Container.Memory, base.Container.Memory)},
	}
}

// Check says what is wrong with the fields that are set.
func (s Settings) Check() error {
	const maxInstances, minMemory = 64, unit.Bytes(32 << 20)
	switch s = s.over(builtIn); {
	case min(*s.Timeout, *s.HandlerTimeout, *s.HealthyAfter) < 1:
		return cluster.Failf(cluster.StatusInvalid, "timeout, handlerTimeout and healthyAfter must each be at least 1 ms")
	case *s.TimeoutRatio <= 0 || *s.TimeoutRatio > 1:
		return cluster.Failf(cluster.StatusInvalid, "timeoutRatio must be above 0 and at most 1")
	case *s.Container.Instances < 1 || *s.Container.Instances > maxInstances:
		return cluster.Failf(cluster.StatusInvalid, "container.instances must be from 1 to %d", maxInstances)
	case *s.Container.Memory < minMemory:
		return cluster.Failf(cluster.StatusInvalid, "container.memory must be at least %s", minMemory)
	}
	return nil
}

var settingsKey = cluster.Key{Table: "environ", Owner: Address}

func (g *Registry) settingsChanged(c cluster.Change) {
	var overrides Settings
	if err := json.Unmarshal(c.Value, &overrides); err != nil {
		g.log.Error("cannot read the settings of Environ", zap.Error(err))
	}
	g.mu.Lock()
	g.overrides = overrides
	g.mu.Unlock()
	g.tell(Address, nil)
}

// Settings returns those in force: all are set, except perhaps Clean.
func (g *Registry) Settings() Settings {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return g.overrides.over(g.defaults)
}

// ContainersWanted reports whether somebody has asked for a number of them.
func (g *Registry) ContainersWanted() bool {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return g.overrides.Container.Instances != nil || g.defaults.Container.Instances != builtIn.Container.Instances
}

// Set changes the settings that a JSON object names. null unsets one.
func (g *Registry) Set(ctx context.Context, patch jsontext.Value) error {
	for {
		stored, err := g.node.Get(settingsKey)
		var next Settings
		if err == nil {
			// JSON is merged into what is there, and a null clears a pointer.
			err = cmp.Or(cluster.Decode("settings", stored, &next, false), cluster.Decode("params", patch, &next, true))
		}
		if err = cmp.Or(err, next.Check()); err != nil {
			return err
		}
		var b cluster.Batch
		b.Expect(settingsKey, stored)
		b.Put(settingsKey, encode(next))
		if err := g.node.Write(ctx, &b); !errors.Is(err, cluster.ErrConflict) {
			return err
		}
	}
}
