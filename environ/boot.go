package environ

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// Service is a platform service: something that aktors take for granted.
type Service struct {
	Name string
	// Probe returns nil if it is up.
	Probe func(context.Context) error
}

var errBooting = cluster.Failf(cluster.StatusUnavailable, "this node is starting")

// Booted returns why Boot has not got through, or nil.
func (e *Environ) Booted() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.obstacle
}

// hosting returns the platform service that is down, if one is.
func (e *Environ) hosting() error {
	if err := e.Booted(); !errors.Is(err, errBooting) {
		return err
	}
	return nil
}

func (e *Environ) report(obstacle error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.obstacle = obstacle
}

// Boot waits for the platform services, runs the node's aktors, and initializes
// the core services. It is called once, when the node has started.
func (e *Environ) Boot(ctx context.Context) error {
	for _, service := range e.config.Platform {
		if err := e.await(ctx, service); err != nil {
			return err
		}
	}
	e.report(errBooting)
	e.manager.Start()
	if err := e.initialize(ctx); err != nil {
		return err
	}
	e.report(nil)
	e.announce(guest.Online)
	return nil
}

// await does not give up, since at power-on a node may well be the first thing up.
func (e *Environ) await(ctx context.Context, service Service) error {
	const probeTime, quietFor = 3 * time.Second, time.Second
	began, told := time.Now(), false
	err := retry.Policy{First: 5 * time.Millisecond, Max: 100 * time.Millisecond}.Do(ctx, nil, func() error {
		probe, cancel := context.WithTimeout(ctx, probeTime)
		defer cancel()
		err := service.Probe(probe)
		if err == nil {
			return nil
		}
		down := cluster.Failf(cluster.StatusUnavailable, "the platform service %s is down: %w", service.Name, err)
		e.report(down)
		if !told && time.Since(began) > quietFor {
			told = true
			e.config.Log.Warn("waiting for a platform service", zap.String("service", service.Name), zap.String("reason", err.Error()))
		}
		return down
	})
	if err != nil {
		return fmt.Errorf("%w; %w", err, context.Cause(ctx))
	}
	return nil
}

// coreTable notes, under its id, each core service that has been initialized.
const coreTable = "aktor_core"

// initialize starts each core service from its configuration: the first time,
// and with clean every time. Otherwise it runs as stored, or stays stopped.
func (e *Environ) initialize(ctx context.Context) error {
	clean := e.manager.Registry.Settings().Clean
	var before []string
	for i, params := range e.config.Core {
		var own struct {
			ID    string   `json:"id"`
			After []string `json:"after"`
		}
		fields := make(map[string]jsontext.Value)
		name := fmt.Sprintf("environ.core[%d]", i)
		if err := cmp.Or(cluster.Decode(name, params, &own, false), cluster.Decode(name, params, &fields, false)); err != nil {
			return err
		}
		note := cluster.Key{Table: coreTable, Owner: own.ID}
		done, err := e.node.Get(note)
		if err == nil && (done == nil || clean != nil && *clean) {
			fields["after"], _ = json.Marshal(append(own.After, before...)) // so that the order holds at each restart
			fields["replace"] = jsontext.Value("true")
			err = e.startCore(ctx, fields, note)
		}
		if err != nil {
			return fmt.Errorf("the core service %s: %w", cmp.Or(own.ID, name), err)
		}
		if e.manager.Registry.Get(own.ID) != nil {
			before = []string{own.ID}
		}
	}
	return nil
}

func (e *Environ) startCore(ctx context.Context, fields map[string]jsontext.Value, note cluster.Key) error {
	r := &cluster.Request{Caller: cluster.Caller{ID: registry.Address, Role: cluster.System}, Address: registry.Address, Name: "aktor_start"}
	r.Header, _ = cluster.Stamp(registry.Address, "", "") // only a given id can be wrong
	r.Params, _ = json.Marshal(fields)                    // they were read from JSON
	// The start is refused as busy while another node does the same.
	retryable := func(err error) bool { return cluster.StatusOf(err).Passing() }
	if err := retry.Every(100*time.Millisecond).Do(ctx, retryable, func() error { return e.node.Call(ctx, r).Err() }); err != nil {
		return err
	}
	var b cluster.Batch
	b.Put(note, []byte("initialized"))
	return e.node.Write(ctx, &b)
}
