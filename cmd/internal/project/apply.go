package project

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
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
	// Prune removes the rules that the project's locations have and it does not,
	// and retires the locations, aktors and robots that it no longer declares.
	Prune bool
	// Earlier are versions of the folder that were applied, wholly or in part,
	// the latest last. What they have and this one lacks has been edited away,
	// and is removed.
	Earlier []*Project
	// Unstarted, if not nil, is told of an aktor that is sound in its document but
	// fails to start, and the rest is applied all the same.
	Unstarted func(error)
	// Progress, if not nil, is told before each step how many are done.
	Progress func(checking bool, done, all int)
}

// Change is a difference between a project and a cluster.
type Change struct {
	// Of is the name of a location, or the address of an aktor or a robot.
	Of string `json:"of"`
	// Kind is what differs, such as "rule" or "topics". Rules and facts have an ID.
	Kind   string `json:"kind"`
	ID     string `json:"id,omitempty"`
	Change Verb   `json:"change"`
}

// Verb is what is done about a difference.
type Verb string

// The verbs. Keep is for what only Prune would remove or stop.
const (
	Add     Verb = "add"
	Update  Verb = "update"
	Remove  Verb = "remove"
	Stop    Verb = "stop"
	Restart Verb = "restart"
	Keep    Verb = "keep"
)

// declaration makes a cluster hold one part of a project.
type declaration func(context.Context, Caller, Options) ([]Change, error)

// Apply makes a cluster hold the project. It changes nothing until every
// document has passed a dry run. If it fails after that, it also returns the
// changes that were made.
func (p *Project) Apply(ctx context.Context, c Caller, o Options) ([]Change, error) {
	books, err := readLedger(ctx, c, ledgerPrefix+p.Name)
	if err != nil {
		return nil, err
	}
	var steps []declaration
	for _, loc := range p.locations {
		steps = append(steps, p.definer(loc), loc.prune)
	}
	steps = append(append(steps, p.others...), func(ctx context.Context, c Caller, o Options) ([]Change, error) {
		return books.settle(ctx, c, p, o)
	})
	rehearsal := o
	rehearsal.DryRun = true
	switch changes, err := run(ctx, c, rehearsal, steps); {
	case err != nil:
		return nil, err
	case o.DryRun:
		return changes, nil
	}
	// First, so that the ledger has what an apply that fails leaves behind.
	if err := books.write(ctx, c, slices.AppendSeq(slices.Clone(books.parts), maps.Keys(p.parts))); err != nil {
		return nil, err
	}
	return run(ctx, c, o, steps)
}

// run stops at the first error, but a dry run goes on to the folder's other mistakes.
func run(ctx context.Context, c Caller, o Options, steps []declaration) (changes []Change, _ error) {
	var mistakes Mistakes
	for i, step := range steps {
		if o.Progress != nil {
			o.Progress(o.DryRun, i, len(steps))
		}
		made, err := step(ctx, c, o)
		changes = append(changes, made...)
		if _, ofFolder := errors.AsType[located](err); err != nil && (!ofFolder || !o.DryRun) {
			return changes, cmp.Or(mistakes.orNil(), err)
		}
		mistakes.add(err)
	}
	return changes, mistakes.orNil()
}

type definition struct {
	Topics  []string                  `json:"topics,omitzero"`
	Parents []string                  `json:"parents,omitzero"`
	Rules   map[string]jsontext.Value `json:"rules"`
	Facts   map[string]jsontext.Value `json:"facts"`
	DryRun  bool                      `json:"dry_run"`
	Source  string                    `json:"source"`
}

// definition clears the topics and the parents that have been edited away.
func (loc *location) definition(o Options) definition {
	d := definition{loc.topics.list, loc.parents.list, loc.section("rules"), loc.section("facts"), o.DryRun, o.Source}
	if d.Topics == nil && o.wasIn(loc.name, func(old *location) bool { return old.topics.list != nil }) {
		d.Topics = []string{}
	}
	if d.Parents == nil && o.wasIn(loc.name, func(old *location) bool { return old.parents.list != nil }) {
		d.Parents = []string{}
	}
	return d
}

func (p *Project) definer(loc *location) declaration {
	return func(ctx context.Context, c Caller, o Options) ([]Change, error) {
		changes, err := loc.define(ctx, c, loc.definition(o))
		if o.DryRun && lacksStream(err) {
			changes, err = p.rehearseWithStreams(ctx, c, loc, loc.definition(o), err)
		}
		if err != nil {
			return nil, loc.locate(err)
		}
		return changes, nil
	}
}

func (loc *location) define(ctx context.Context, c Caller, d definition) ([]Change, error) {
	var defined struct{ Changes []Change }
	err := c.Call(ctx, loc.address(), "define", d, &defined)
	for i := range defined.Changes {
		defined.Changes[i].Of = loc.name
	}
	return defined.Changes, err
}
