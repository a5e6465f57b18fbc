package keeper

import (
	"cmp"
	"context"
	"crypto/sha256"
	"maps"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/environ/internal/script"
)

// Check says why this node cannot run a spec.
func (s *Steward) Check(spec *registry.Spec) (err error) {
	switch spec.Language() {
	case registry.Plugin:
		_, err = s.plugin(spec)
	case registry.Process:
		err = s.Processes.Check(spec)
	case registry.JavaScript: // whose code is in the store
	}
	return err
}

func (s *Steward) plugin(spec *registry.Spec) (aktor.Plugin, error) {
	p, ok := s.Plugins[strings.TrimPrefix(spec.Script, registry.PluginPrefix)]
	if !ok {
		names := strings.Join(slices.Sorted(maps.Keys(s.Plugins)), ", ")
		return p, cluster.Failf(cluster.StatusFailure, "%s is not compiled into the node %s; its plugins are: %s", spec.Script, s.Node.Name(), cmp.Or(names, "none"))
	}
	return p, nil
}

// Remember notes a token that a starter has chosen, and returns its digest.
func (s *Steward) Remember(token string) []byte {
	digest := sha256.Sum256([]byte(token))
	s.given.Add(string(digest[:]), token)
	return digest[:]
}

func (k *keeper) launch(ctx context.Context, r *registry.Record, token string, host guest.Host) (guest.Instance, error) {
	who := guest.Identity{
		ID: r.ID, Token: token, Config: r.Spec.ConfigObject(),
		Overrun: cmp.Or(r.Spec.HandlerTimeout, *k.Registry.Settings().HandlerTimeout).Duration(),
	}
	switch r.Spec.Language() {
	case registry.JavaScript:
		source, err := k.Registry.Source(r)
		if err != nil {
			return nil, err
		}
		return k.Containers.Launch(ctx, script.Start{Identity: who, File: filepath.Base(r.Spec.Script), Source: source}, r.Container, host)
	case registry.Plugin:
		p, err := k.plugin(&r.Spec)
		if err != nil {
			return nil, err
		}
		return p.Launch(who, host), nil
	default:
		return k.Processes.Launch(&r.Spec, who, host)
	}
}

var launchesAtOnce = 2 * runtime.NumCPU()

// takeLaunchTurn keeps a node that boots from starting so many processes at once
// that none is in time. A turn is short, since a start may be waiting for another.
func (k *keeper) takeLaunchTurn(spec *registry.Spec) (end func()) {
	if spec.Language() != registry.Process {
		return func() {}
	}
	select {
	case k.launching <- struct{}{}:
	case <-k.open.Done():
		return func() {}
	}
	end = sync.OnceFunc(func() { <-k.launching })
	time.AfterFunc(time.Second, end)
	return end
}
