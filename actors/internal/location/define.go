package location

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

// declaredTable has, under "fact" and "rule", the digests of what was last
// defined, by id.
const declaredTable = "declared"

// definition is what a project declares of a location. What it leaves out is
// left as it is.
type definition struct {
	Topics  []string                   `json:"topics"`
	Parents []string                   `json:"parents"`
	Rules   map[string]json.RawMessage `json:"rules"`
	Facts   map[string]json.RawMessage `json:"facts"`
	DryRun  bool                       `json:"dry_run"`
	// KeepChanges spares a fact or rule that has changed or gone while its
	// declaration has not, so that a restart undoes nothing.
	KeepChanges bool `json:"keep_changes"`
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
	d := definer{location: l, keepChanges: p.KeepChanges, records: make(map[string][]byte)}
	route, err := l.routeFor(c.Caller, p.Topics)
	if err != nil {
		return nil, err
	}
	if held := c.Parents(); p.Parents != nil && !slices.Equal(held, p.Parents) {
		if err := c.SetParents(p.Parents); err != nil {
			return nil, err
		}
		d.note("parents", "", len(held) > 0)
	}
	if err := d.declare("fact", p.Facts, c.Fact, func(id string, fact json.RawMessage) (*entry, error) {
		return l.factAdd(c, factAddParams{ID: id, Fact: fact})
	}); err != nil {
		return nil, err
	}
	if err := d.declare("rule", p.Rules, c.Rule, func(id string, rule json.RawMessage) (*entry, error) {
		return l.ruleAdd(c, ruleAddParams{ID: id, Rule: rule})
	}); err != nil {
		return nil, err
	}
	resubscribe := p.Topics != nil && !slices.Equal(l.topics(), p.Topics)
	if resubscribe {
		d.note("topics", "", len(l.route.Filters) > 0)
	}

	if p.DryRun {
		c.Rollback()
		return &d.defined, nil
	}
	if resubscribe {
		l.setRoute(c, route)
	}
	for kind, record := range d.records {
		c.Batch.Put(d.key(kind), record)
	}
	return &d.defined, nil
}

// definer is one define at work.
type definer struct {
	defined
	location    *location
	keepChanges bool
	records     map[string][]byte // for declaredTable, where they have changed
}

func (d *definer) key(kind string) cluster.Key {
	return cluster.Key{Table: declaredTable, Owner: d.location.name, Name: kind}
}

func (d *definer) note(kind, id string, existed bool) {
	change := "add"
	if existed {
		change = "update"
	}
	d.Changes = append(d.Changes, difference{kind, id, change})
}

// declare adds the facts or the rules that differ from those that are held.
func (d *definer) declare(kind string, declared map[string]json.RawMessage,
	get func(id string) (json.RawMessage, error), add func(id string, v json.RawMessage) (*entry, error),
) error {
	before, now := make(map[string][]byte), make(map[string][]byte)
	record, err := d.location.node.Get(d.key(kind))
	if record != nil {
		err = json.Unmarshal(record, &before)
	}
	if err != nil {
		return err
	}
	for _, id := range slices.Sorted(maps.Keys(declared)) {
		now[id] = digest(declared[id])
		held, _ := get(id)
		if bytes.Equal(digest(held), now[id]) || d.keepChanges && bytes.Equal(before[id], now[id]) {
			continue
		}
		if _, err := add(id, declared[id]); err != nil {
			return fmt.Errorf("%ss.%s: %w", kind, id, err)
		}
		d.note(kind, id, held != nil)
	}
	if !maps.EqualFunc(before, now, bytes.Equal) {
		d.records[kind], err = json.Marshal(now)
	}
	return err
}

// digest is the same for JSON that differs only in spacing and order of keys.
func digest(data json.RawMessage) []byte {
	canonical := jsontext.Value(data).Clone()
	_ = canonical.Canonicalize(jsontext.CanonicalizeRawInts(false)) // what it cannot read it leaves as it is
	sum := sha256.Sum256(canonical)
	return sum[:16]
}
