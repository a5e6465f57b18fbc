package location

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	jsonv2 "github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/declared"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// definition is what a project declares of a location. What it leaves out is
// left as it is.
type definition struct {
	Topics  []string                   `json:"topics"`
	Parents []string                   `json:"parents"`
	Rules   map[string]json.RawMessage `json:"rules"`
	Facts   map[string]json.RawMessage `json:"facts"`
	DryRun  bool                       `json:"dry_run"`
	// Source names a caller that repeats itself, such as a node at each start.
	// Only what it has edited since the last time is stored.
	Source string `json:"source"`
}

type defined struct {
	Changes []difference `json:"changes"`
}

type difference struct {
	// Kind is "rule", "fact", "topics" or "parents".
	Kind string `json:"kind"`
	ID   string `json:"id,omitempty"`
	// Change is "add" or "update".
	Change string `json:"change"`
}

// define touches only what differs, so a schedule keeps its time.
func (l *location) define(c call, p definition) (*defined, error) {
	if len(p.Source) > declared.MaxSource {
		return nil, cluster.Failf(cluster.StatusTooLarge, "params.source may be %d bytes long", declared.MaxSource)
	}
	route, routeErr := l.routeFor(c.Caller, p.Topics)
	history, err := l.loadHistory(p.Source)
	if err := cmp.Or(routeErr, checkParents(p.Parents), err); err != nil {
		return nil, err
	}
	d := definer{history: history}
	if d.list("parents", p.Parents, c.Parents()) {
		if err := c.SetParents(p.Parents); err != nil {
			return nil, err
		}
	}
	if err := d.entries("fact", p.Facts, c.Fact, func(id string, fact json.RawMessage) (*entry, error) {
		return l.factAdd(c, factAddParams{ID: id, Fact: fact})
	}); err != nil {
		return nil, err
	}
	if err := d.entries("rule", p.Rules, c.Rule, func(id string, rule json.RawMessage) (*entry, error) {
		return c.addRule(ruleAddParams{ID: id, Rule: rule})
	}); err != nil {
		return nil, err
	}
	for _, change := range d.Changes { // now that the rules that insert are there too
		if err := c.CheckStreams(change.ID); err != nil {
			return nil, fmt.Errorf("rules.%s: %w", change.ID, err)
		}
	}
	resubscribe := d.list("topics", p.Topics, l.topics())

	if p.DryRun {
		c.Rollback()
		return &d.defined, nil
	}
	if resubscribe {
		l.setRoute(c, route)
	}
	l.saveHistory(&c.Batch, history)
	return &d.defined, nil
}

// definer is one define at work.
type definer struct {
	defined
	history *declared.History
}

// due declares a part, and reports whether it is to replace what is held.
func (d *definer) due(part string, given, held json.RawMessage) bool {
	sum := digest(given)
	meant := d.history.Declare(part, sum)
	hasRun := held == nil && d.history.IsLatest(part, sum) && strings.HasPrefix(part, "rule/") && runsOnce(given)
	return meant && !hasRun && digest(held) != sum
}

// runsOnce reports whether a rule removes itself when it has run.
func runsOnce(rule json.RawMessage) bool {
	var r struct{ Schedule string }
	return jsonv2.Unmarshal(rule, &r, jsonopt.Classic) == nil && strings.IndexAny(strings.TrimSpace(r.Schedule), "+!") == 0
}

func (d *definer) note(kind, id string, existed bool) {
	change := "add"
	if existed {
		change = "update"
	}
	d.Changes = append(d.Changes, difference{kind, id, change})
}

// list reports whether the topics or the parents are to be replaced.
func (d *definer) list(kind string, given, held []string) bool {
	encode := func(names []string) json.RawMessage {
		data, _ := jsonv2.Marshal(append([]string{}, names...), jsonopt.Classic) // plain data
		return data
	}
	due := given != nil && d.due(kind, encode(given), encode(held))
	if due {
		d.note(kind, "", len(held) > 0)
	}
	return due
}

// entries adds the facts or the rules that are due.
func (d *definer) entries(kind string, given map[string]json.RawMessage,
	get func(id string) (json.RawMessage, error), add func(id string, v json.RawMessage) (*entry, error),
) error {
	for _, id := range slices.Sorted(maps.Keys(given)) {
		held, _ := get(id)
		if !d.due(kind+"/"+id, given[id], held) {
			continue
		}
		if _, err := add(id, given[id]); err != nil {
			return fmt.Errorf("%ss.%s: %w", kind, id, err)
		}
		d.note(kind, id, held != nil)
	}
	return nil
}
