package runner

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/environ/internal/script"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// Check says why this node cannot run a spec.
func (s *Spawner) Check(spec *registry.Spec) (err error) {
	switch spec.Language() {
	case registry.Plugin:
		_, err = s.plugin(spec)
	case registry.Process:
		err = s.Processes.Check(spec)
	case registry.JavaScript: // whose code is in the store
	}
	return err
}

func (s *Spawner) plugin(spec *registry.Spec) (aktor.Plugin, error) {
	p, ok := s.Plugins[strings.TrimPrefix(spec.Script, registry.PluginPrefix)]
	if !ok {
		names := strings.Join(slices.Sorted(maps.Keys(s.Plugins)), ", ")
		return p, cluster.Failf(cluster.StatusFailure, "%s is not compiled into the node %s; its plugins are: %s", spec.Script, s.Node.Name(), cmp.Or(names, "none"))
	}
	return p, nil
}

// Remember notes a token that a starter has chosen, and returns its digest.
func (s *Spawner) Remember(token string) []byte {
	digest := sha256.Sum256([]byte(token))
	s.given.Add(string(digest[:]), token)
	return digest[:]
}

// prepare issues the tokens for the next instance, and then launches it.
func (a *actor) prepare(r *registry.Record) {
	// Only digests are stored, so each run gets a new token. The one that a starter chose
	// is passed on for as long as this node remembers it.
	token, given := a.given.Get(string(r.Spec.Token))
	if !given {
		token = rand.Text()
	}
	digest := sha256.Sum256([]byte(token))
	a.hasRun = true
	a.update(r, func(c *registry.Change) {
		// That a file has gone is not the aktor's fault, and another node may have it.
		if err := a.Check(&c.Spec); err != nil && c.Order == nil {
			c.Release(err.Error())
			return
		}
		c.Interrupt("it is starting")
		c.IssueTokens(digest[:])
	}, func(r *registry.Record) {
		if r != nil && r.Claim != "" {
			a.launch(r, token)
		}
	})
}

// launched is the message that the launch of the present instance is over.
type launched struct {
	code     guest.Instance
	err      error
	deadline time.Time // for coming online
	endTurn  func()
}

func (a *actor) launch(r *registry.Record, token string) {
	gone := make(chan struct{})
	alive, cancel := context.WithCancel(a.self.Context())
	i := &instance{cancel: cancel}
	i.host = host{a.self, i, a.book, sync.OnceFunc(func() { close(gone) })}
	a.instance, a.record, a.handle.instanceGone = i, r, gone
	a.inherit()
	a.self.Go(func(context.Context) supervise.Message {
		m := launched{endTurn: a.takeLaunchTurn(&r.Spec)}
		m.deadline = time.Now().Add(a.startTime(r))
		ctx, cancel := context.WithDeadlineCause(alive, m.deadline, a.lateness(r))
		defer cancel()
		if m.code, m.err = a.run(ctx, r, token, &i.host); m.err != nil {
			i.Ended(guest.Ending{Reason: m.err.Error(), Guilty: !cluster.StatusOf(m.err).Passing()})
		} else {
			context.AfterFunc(alive, m.code.Kill)
		}
		return m
	})
}

func (a *actor) launched(m launched) {
	i := a.instance
	i.code, i.failure, i.endTurn = m.code, m.err, m.endTurn
	a.enter(i, starting, time.Until(m.deadline))
	a.review()
}

// run starts the aktor's code. It is called beside the actor.
func (a *actor) run(ctx context.Context, r *registry.Record, token string, host guest.Host) (guest.Instance, error) {
	who := guest.Identity{
		ID: r.ID, Token: token, Config: r.Spec.ConfigObject(),
		Overrun: cmp.Or(r.Spec.HandlerTimeout, *a.Registry.Settings().HandlerTimeout).Duration(),
	}
	switch r.Spec.Language() {
	case registry.JavaScript:
		source, err := a.Registry.Source(r)
		if err != nil {
			return nil, err
		}
		return a.handle.container.Launch(ctx, script.Start{Identity: who, File: filepath.Base(r.Spec.Script), Source: source}, host)
	case registry.Plugin:
		p, err := a.plugin(&r.Spec)
		if err != nil {
			return nil, err
		}
		return p.Launch(who, host), nil
	default:
		return a.Processes.Launch(&r.Spec, who, host, a.self.Ref)
	}
}

func (s *Spawner) startTime(r *registry.Record) time.Duration {
	return cmp.Or(r.Spec.Timeout, *s.Registry.Settings().Timeout).Duration()
}

// lateness is the error of a start that has taken too long.
func (s *Spawner) lateness(r *registry.Record) error {
	late := cluster.Failf(cluster.StatusFailure, "it did not come online within %s", s.startTime(r))
	if r.Spec.Language() == registry.Process {
		return fmt.Errorf(`%w; it must emit %s/:event/status with {"params": {"status": "status.online"}}`, late, r.ID)
	}
	return late
}

// takeLaunchTurn keeps a node that boots from starting so many processes at once
// that none is in time. A turn is short, since a start may be waiting for another.
func (s *Spawner) takeLaunchTurn(spec *registry.Spec) (end func()) {
	if spec.Language() != registry.Process {
		return func() {}
	}
	select {
	case s.launching <- struct{}{}:
	case <-s.closing.Done():
		return func() {}
	}
	end = sync.OnceFunc(func() { <-s.launching })
	time.AfterFunc(time.Second, end)
	return end
}
