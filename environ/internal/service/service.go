// Package service is service/environ: the operations on aktors. Each runs on the
// node that is asked, and reaches an aktor's own node through the registry.
// The service has no state of its own.
package service

import (
	"context"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/container"
	"github.com/troupe-run/troupe/environ/internal/manager"
	"github.com/troupe-run/troupe/environ/internal/registry"
)

// Config is what the service works with.
type Config struct {
	*manager.Manager
	Tokens registry.Tokens
	// Aktors is how many the cluster may have.
	Aktors int
	// Hosting returns why the node does not run aktors yet, or nil.
	Hosting func() error
	// Exit has the node stop.
	Exit func()
}

type service struct {
	Config
	readLog cluster.Local[logQuestion, logLines]
}

// Kind returns the service, for a node that has not started.
func Kind(config Config) cluster.Kind {
	s := &service{Config: config}
	s.readLog = cluster.NewLocal(s.Node, "aktor_logs", s.tail)
	return cluster.Kind{
		Address: registry.Address, Lingers: true,
		Operations: []cluster.Operation{
			cluster.Handle("aktor_start", s.start, cluster.Aktor),
			cluster.Handle("aktor_stop", s.stop, cluster.Aktor),
			cluster.Handle("aktor_destroy", s.destroy, cluster.Aktor),
			cluster.Direct("aktor_get", s.get, cluster.Aktor, cluster.Operator),
			cluster.Direct("aktor_logs", s.logs, cluster.Aktor),
			cluster.Direct("aktor_series", s.series, cluster.Aktor),
			cluster.Handle("aktor_restore", s.restore),
			cluster.Handle("aktor_define", s.define),
			cluster.Direct("environ_get", s.settings),
			cluster.Direct("environ_set", s.set),
			cluster.Direct("stop", s.exit),
		},
	}
}

type none struct{}

// order edits a record once for a request and its repeats. It returns the outcome
// when every node in reach acts on it.
func (s *service) order(ctx context.Context, r *cluster.Request, id string, edit func(c *registry.Change, ticket string) error) error {
	if err := s.Node.Sync(ctx); err != nil {
		return err
	}
	ticket := registry.Ticket(r)
	err := s.Registry.Update(ctx, id, func(c *registry.Change) error {
		if c.Repeats(ticket) {
			return nil
		}
		return edit(c, ticket)
	})
	if err != nil {
		return err
	}
	defer s.settle(ctx)
	return s.Registry.Await(ctx, id, ticket)
}

func (s *service) settle(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	s.Node.Settle(ctx)
}

type configuration struct {
	Configuration registry.Settings `json:"configuration"`
	// Containers are those of the Node that answers.
	Node       string            `json:"node"`
	Containers []container.State `json:"containers"`
}

func (s *service) settings(ctx context.Context, _ *cluster.Caller, _ none) (*configuration, error) {
	if err := s.Node.Sync(ctx); err != nil {
		return nil, err
	}
	return &configuration{s.Registry.Settings(), s.Node.Name(), s.Containers()}, nil
}

func (s *service) set(ctx context.Context, caller *cluster.Caller, params map[string]jsontext.Value) (*configuration, error) {
	for _, name := range []string{"instances", "memory"} {
		if value, dotted := params["container."+name]; dotted {
			nested := make(map[string]jsontext.Value)
			if err := cluster.Decode("params.container", params["container"], &nested, false); err != nil || nested == nil {
				return nil, cluster.Failf(cluster.StatusInvalid, "params.container must be an object beside container.%s", name)
			}
			delete(params, "container."+name)
			nested[name] = value
			params["container"], _ = json.Marshal(nested) // it was read from JSON
		}
	}
	patch, err := json.Marshal(params)
	if err != nil {
		return nil, cluster.Failf(cluster.StatusInvalid, "params: %w", err)
	}
	if err := s.Node.Unavailable(); err != nil {
		return nil, err
	}
	if err := s.Registry.Set(ctx, patch); err != nil {
		return nil, err
	}
	s.settle(ctx)
	return s.settings(ctx, caller, none{})
}

// exit answers once the node's aktors have stopped, and before the node has.
func (s *service) exit(context.Context, *cluster.Caller, none) (*none, error) {
	const forTheAnswer = 100 * time.Millisecond
	s.Close()
	time.AfterFunc(forTheAnswer, s.Exit)
	return nil, nil
}
