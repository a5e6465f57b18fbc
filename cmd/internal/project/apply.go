package project

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/troupe-run/troupe/cluster"
)

// Caller runs operations on a cluster.
type Caller interface {
	Call(ctx context.Context, address, name string, params, result any) error
}

// Options say how a project is applied.
type Options struct {
	// DryRun changes nothing.
	DryRun bool
	// Source names a caller that applies its folder again and again. Only what
	// it has edited since the last time is stored.
	Source string
	// Prune removes the rules that a location has and the project does not.
	Prune bool
}

// Change is a difference between a project and a cluster.
type Change struct {
	// Of is the name of a location, or the address of an aktor or a robot.
	Of string
	// Kind is what differs, such as "rule" or "topics". Rules and facts have an ID.
	Kind, ID string
	Change   Verb
}

// Verb is what is done about a difference.
type Verb string

// The verbs. Keep is for a rule that only Prune would remove.
const (
	Add    Verb = "add"
	Update Verb = "update"
	Remove Verb = "remove"
	Keep   Verb = "keep"
)

// declaration makes a cluster hold one part of a project.
type declaration func(context.Context, Caller, Options) ([]Change, error)

// Apply makes a cluster hold the project. It changes nothing until every
// location has passed a dry run. If it fails after that, it also returns the
// changes that were made.
func (p *Project) Apply(ctx context.Context, c Caller, o Options) ([]Change, error) {
	rehearsal := o
	rehearsal.DryRun = true
	changes, err := p.apply(ctx, c, rehearsal)
	switch {
	case err != nil:
		return nil, err
	case o.DryRun:
		return changes, nil
	default:
		return p.apply(ctx, c, o)
	}
}

func (p *Project) apply(ctx context.Context, c Caller, o Options) (changes []Change, _ error) {
	var steps []declaration
	for _, loc := range p.locations {
		steps = append(steps, loc.define, loc.prune)
	}
	for _, step := range append(steps, p.others...) {
		made, err := step(ctx, c, o)
		if changes = append(changes, made...); err != nil {
			return changes, err
		}
	}
	return changes, nil
}

type definition struct {
	Topics  []string                   `json:"topics,omitzero"`
	Parents []string                   `json:"parents,omitzero"`
	Rules   map[string]json.RawMessage `json:"rules"`
	Facts   map[string]json.RawMessage `json:"facts"`
	DryRun  bool                       `json:"dry_run"`
	Source  string                     `json:"source"`
}

func (loc *location) define(ctx context.Context, c Caller, o Options) ([]Change, error) {
	var defined struct{ Changes []Change }
	params := definition{loc.topics.list, loc.parents.list, loc.section("rules"), loc.section("facts"), o.DryRun, o.Source}
	if err := c.Call(ctx, loc.address(), "define", params, &defined); err != nil {
		return nil, loc.locate(err)
	}
	for i := range defined.Changes {
		defined.Changes[i].Of = loc.name
	}
	return defined.Changes, nil
}

func (loc *location) prune(ctx context.Context, c Caller, o Options) (changes []Change, _ error) {
	var held struct{ IDs []string }
	if err := c.Call(ctx, loc.address(), "rule_list", struct{}{}, &held); err != nil {
		return nil, err
	}
	verb := Keep
	if o.Prune {
		verb = Remove
	}
	for _, id := range held.IDs {
		if _, declared := loc.entries[id]; declared {
			continue
		}
		if o.Prune && !o.DryRun {
			// A rule may be gone already, by its deleteWith.
			err := c.Call(ctx, loc.address(), "rule_remove", map[string]string{"id": id}, nil)
			if err != nil && cluster.StatusOf(err) != cluster.StatusNotFound {
				return changes, fmt.Errorf("cannot remove the rule %q of %s: %w", id, loc.name, err)
			}
		}
		changes = append(changes, Change{loc.name, "rule", id, verb})
	}
	return changes, nil
}
