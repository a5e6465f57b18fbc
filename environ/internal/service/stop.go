package service

import (
	"cmp"
	"context"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/registry"
)

type idParams struct {
	// ID is the caller's own if it is empty.
	ID string `json:"id"`
}

func noSuchAktor(id string) error {
	return cluster.Failf(cluster.StatusNoSuchAktor, "there is no aktor %q; aktor_get lists them", id)
}

// command runs an order that only those may give whom the aktor obeys.
func (s *service) command(ctx context.Context, r *cluster.Request, id, verb string, edit func(*registry.Change, string) error) error {
	id = cmp.Or(id, r.Header.From)
	if err := cluster.CheckAddress("params.id", id); err != nil {
		return err
	}
	return s.order(ctx, r, id, func(c *registry.Change, ticket string) error {
		switch {
		case !c.Exists():
			return noSuchAktor(id)
		case !c.Obeys(&r.Caller):
			return unauthorized(&r.Caller, verb, id)
		}
		return edit(c, ticket)
	})
}

func (s *service) stop(ctx context.Context, r *cluster.Request, p idParams) (*none, error) {
	return nil, s.command(ctx, r, p.ID, "stop", func(c *registry.Change, ticket string) error {
		if !c.Active() {
			return cluster.Failf(cluster.StatusNoSuchAktor, "%s is not running: it is %s", c.ID, c.State)
		}
		if c.ID == r.Caller.ID && c.State != registry.Stopping {
			c.Conclude(nil) // one that asks for this while it starts has done what it was started for
		}
		c.Stop(ticket, false, s.Node.Members())
		return nil
	})
}

type destroyParams struct {
	idParams
	// Force stops it first.
	Force bool `json:"force"`
}

// destroy lets an aktor destroy itself while it runs, since it could not ask later.
func (s *service) destroy(ctx context.Context, r *cluster.Request, p destroyParams) (*none, error) {
	return nil, s.command(ctx, r, p.ID, "destroy", func(c *registry.Change, ticket string) error {
		if c.Active() && c.State != registry.Stopping && !p.Force && c.ID != r.Caller.ID {
			return cluster.Failf(cluster.StatusAlreadyRunning, `%s is running; stop it first, or add "force": true`, c.ID)
		}
		c.Stop(ticket, true, s.Node.Members())
		return nil
	})
}

type restoreParams struct {
	idParams
	// Back counts the faulty lives with data to go back over. 0 is the latest.
	Back int `json:"back"`
}

func (s *service) restore(ctx context.Context, r *cluster.Request, p restoreParams) (*none, error) {
	return nil, s.command(ctx, r, p.ID, "restore", func(c *registry.Change, ticket string) error {
		grave := len(c.Graves) - 1 - p.Back
		switch {
		case c.Active():
			return cluster.Failf(cluster.StatusAlreadyRunning, "%s is running; stop it first", c.ID)
		case p.Back < 0 || grave < 0 && (p.Back > 0 || c.State != registry.Faulty):
			return cluster.Failf(cluster.StatusNotFound, "%s has the data of %d faulty lives to restore", c.ID, len(c.Graves))
		}
		c.Restore(grave)
		c.Settle(ticket, nil)
		return nil
	})
}
