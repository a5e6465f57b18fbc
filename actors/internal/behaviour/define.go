package behaviour

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/actors/internal/call"
	"github.com/troupe-run/troupe/cluster"
)

// What a behaviour has beside its aktor belongs to no node, so the auctioneer
// defines it.

func locationOf(name string) string { return "location/" + aktorOf(name) }

func robotOf(name, robot string) string { return "robot/" + aktorOf(name) + "/" + robot }

type definition struct {
	Topics []string `json:"topics"`
	Rules  object   `json:"rules"`
	Facts  object   `json:"facts"`
	DryRun bool     `json:"dry_run"`
}

type idParams struct {
	ID    string `json:"id"`
	Force bool   `json:"force,omitzero"`
}

func (m *manifest) hasLocation() bool { return len(m.Rules)+len(m.Facts) > 0 }

// define gives a pack its rules and robots, and removes those that only the old
// one had, which may be nil.
func (m *manager) define(ctx context.Context, p, old *pack, dryRun bool) error {
	now := &p.Manifest
	if now.hasLocation() {
		d := definition{now.Topics, now.Rules, now.Facts, dryRun}
		if d.Topics == nil {
			for _, eventType := range now.Consumes {
				d.Topics = append(d.Topics, "$events/"+eventType)
			}
		}
		if err := call.Tell(ctx, m.target(locationOf(now.Name), "define"), d); err != nil {
			return cluster.Failf(cluster.StatusOf(err), "manifest.%w", err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(now.Robots)) {
		params := object{}
		maps.Copy(params, now.Robots[name])
		params["dry_run"] = jsontext.Value(encode(dryRun))
		if err := call.Tell(ctx, m.target(robotOf(now.Name, name), "define"), params); err != nil {
			return cluster.Failf(cluster.StatusOf(err), "manifest.robots.%s: %w", name, err)
		}
	}
	if old == nil {
		return nil
	}
	return m.undefine(ctx, &old.Manifest, now)
}

// undefine removes what one manifest has and another has not.
func (m *manager) undefine(ctx context.Context, old, now *manifest) (err error) {
	drop := func(address, name string, params jsontext.Value) {
		if failure := call.Tell(ctx, m.target(address, name), params); err == nil && failure != nil && cluster.StatusOf(failure) != cluster.StatusNotFound {
			err = fmt.Errorf("%s: %w", address, failure)
		}
	}
	for name := range old.Robots {
		if now.Robots[name] == nil {
			drop(robotOf(old.Name, name), "delete", encode(none{}))
		}
	}
	if old.hasLocation() && !now.hasLocation() {
		drop(locationOf(old.Name), "delete", encode(none{}))
		return err
	}
	for operation, ids := range map[string][2]object{"rule_remove": {old.Rules, now.Rules}, "fact_remove": {old.Facts, now.Facts}} {
		for id := range ids[0] {
			if ids[1][id] == nil {
				drop(locationOf(old.Name), operation, encode(idParams{ID: id}))
			}
		}
	}
	return err
}

func (m *manager) destroyAktor(ctx context.Context, name string) error {
	if err := call.Tell(ctx, m.target(environ, "aktor_destroy"), idParams{aktorOf(name), true}); cluster.StatusOf(err) != cluster.StatusNoSuchAktor {
		return err
	}
	return nil
}

// remove takes away all of a behaviour. old is nil if none was installed.
func (m *manager) remove(ctx context.Context, name string, old *pack) error {
	if err := m.destroyAktor(ctx, name); err != nil || old == nil {
		return err
	}
	return m.undefine(ctx, &old.Manifest, new(manifest))
}
