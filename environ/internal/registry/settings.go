package registry

import (
	"cmp"
	"context"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/unit"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/retry"
	"github.com/troupe-run/troupe/internal/kit/supervise"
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

// overridden returns what environ_set has set.
func (g *Registry) overridden() Settings { return *cmp.Or(g.overrides.Get(settingsKey), &Settings{}) }

// Settings returns those in force: all are set, except perhaps Clean.
func (g *Registry) Settings() Settings { return g.overridden().over(g.defaults) }

// ContainersWanted reports whether somebody has asked for a number of them.
func (g *Registry) ContainersWanted() bool {
	return g.overridden().Container.Instances != nil || g.defaults.Container.Instances != builtIn.Container.Instances
}

// Restarts returns the policy by which the code of an aktor is restarted after its faults.
func (g *Registry) Restarts(spec *Spec) supervise.Policy {
	s := g.Settings()
	return supervise.Policy{
		Pause: retry.Policy{First: 200 * time.Millisecond, Max: 30 * time.Second}, HealthyAfter: s.HealthyAfter.Duration(),
		Exhausted: supervise.Stop, MaxRestarts: *cmp.Or(spec.MaxRestarts, s.MaxRestarts),
	}
}

// Set changes the settings that a JSON object names. null unsets one.
func (g *Registry) Set(ctx context.Context, patch jsontext.Value) error {
	return claim.Update(ctx, g.node, settingsKey, func(stored []byte, b *cluster.Batch) error {
		// JSON is merged into what is there, and a null clears a pointer.
		var next Settings
		err := cmp.Or(cluster.Decode("settings", stored, &next, false), cluster.Decode("params", patch, &next, true))
		b.Put(settingsKey, encode(next))
		return cmp.Or(err, next.Check())
	})
}
