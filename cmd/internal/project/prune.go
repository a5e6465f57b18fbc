package project

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

const environService = "service/environ"

// wasDeclared reports whether an earlier version of the folder had something.
func (o Options) wasDeclared(has func(*Project) bool) bool {
	return slices.ContainsFunc(o.Earlier, has)
}

// wasIn is wasDeclared for something of a location.
func (o Options) wasIn(name string, has func(*location) bool) bool {
	return o.wasDeclared(func(p *Project) bool { return p.byName[name] != nil && has(p.byName[name]) })
}

// sourceFor drops the Source for a part that an edit has added. It may have been
// there before, and the cluster would take it for a repeat.
func (o Options) sourceFor(part string) string {
	if o.wasDeclared(func(p *Project) bool { return !p.parts[part] }) {
		return ""
	}
	return o.Source
}

// prune finds the rules that loc does not declare, and the facts that it no
// longer does.
func (loc *location) prune(ctx context.Context, c Caller, o Options) (changes []Change, _ error) {
	var held struct{ IDs []string }
	if err := c.Call(ctx, loc.address(), "rule_list", struct{}{}, &held); err != nil {
		return nil, err
	}
	var strays []Change
	for _, id := range held.IDs {
		stray := Change{loc.name, "rule", id, Keep}
		if o.Prune || o.wasIn(loc.name, func(old *location) bool { return old.entries[id].section == "rules" }) {
			stray.Change = Remove
		}
		strays = append(strays, stray)
	}
	facts := make(map[string]jsontext.Value)
	for _, p := range o.Earlier {
		if old := p.byName[loc.name]; old != nil {
			maps.Copy(facts, old.section("facts"))
		}
	}
	for _, id := range slices.Sorted(maps.Keys(facts)) {
		strays = append(strays, Change{loc.name, "fact", id, Remove})
	}
	for _, stray := range strays {
		if _, declared := loc.entries[stray.ID]; declared {
			continue
		}
		if stray.Change == Remove && !o.DryRun {
			// It may be gone already, by its deleteWith.
			err := c.Call(ctx, loc.address(), stray.Kind+"_remove", map[string]string{"id": stray.ID}, nil)
			if err != nil && cluster.StatusOf(err) != cluster.StatusNotFound {
				return changes, fmt.Errorf("cannot remove the %s %q of %s: %w", stray.Kind, stray.ID, loc.name, err)
			}
		}
		changes = append(changes, stray)
	}
	return changes, nil
}

// retire deals with a part that the project once declared. It destroys no data:
// an aktor keeps its storage, a location its facts, and items their histories.
// It reports whether the part is then out of work.
func retire(ctx context.Context, c Caller, o Options, part string) (changes []Change, retired bool, err error) {
	kind, name, _ := strings.Cut(part, "/")
	edited := o.wasDeclared(func(p *Project) bool { return p.parts[part] })
	if kind == "location" {
		return retireLocation(ctx, c, o, name, edited)
	}
	switch o.Prune = o.Prune || edited; kind {
	case "robot":
		changes, err = retireRobot(ctx, c, o, part)
	case "aktor":
		changes, err = retireAktor(ctx, c, o, name)
	}
	if status := cluster.StatusOf(err); status == cluster.StatusNotFound || status == cluster.StatusNoSuchAktor {
		changes, err = nil, nil
	}
	if err != nil {
		return nil, false, fmt.Errorf("cannot prune the %s: %w", strings.Replace(part, "/", " ", 1), err)
	}
	return changes, o.Prune || changes == nil, nil
}

// retireLocation leaves one that was edited away what was added to it by hand.
func retireLocation(ctx context.Context, c Caller, o Options, name string, edited bool) (changes []Change, retired bool, err error) {
	empty := &location{name: name}
	if o.Prune {
		empty.topics.list = []string{}
	}
	if o.Prune || edited {
		if changes, err = empty.define(ctx, c, empty.definition(o)); err != nil {
			return nil, false, err
		}
		for i := range changes {
			changes[i].Change = Remove
		}
	}
	entries, err := empty.prune(ctx, c, o)
	works := slices.ContainsFunc(entries, func(change Change) bool { return change.Change == Keep })
	return append(changes, entries...), o.Prune || edited && !works, err
}

func retireRobot(ctx context.Context, c Caller, o Options, address string) ([]Change, error) {
	change, operation := Change{Of: address, Kind: "robot", Change: Keep}, "describe"
	if o.Prune {
		if change.Change = Remove; !o.DryRun {
			operation = "delete"
		}
	}
	return []Change{change}, c.Call(ctx, address, operation, struct{}{}, nil)
}

func retireAktor(ctx context.Context, c Caller, o Options, id string) ([]Change, error) {
	if state, err := stateOf(ctx, c, id); err != nil || atRest(state) {
		return nil, err
	}
	change := Change{Of: id, Kind: "aktor", Change: Keep}
	if !o.Prune {
		return []Change{change}, nil
	}
	if change.Change = Stop; o.DryRun {
		return []Change{change}, nil
	}
	return []Change{change}, c.Call(ctx, environService, "aktor_stop", map[string]string{"id": id}, nil)
}

func atRest(state string) bool { return state == "stopped" || state == "faulty" }
