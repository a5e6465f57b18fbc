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

// declaredTable has a digest of each fact as it was last defined.
const declaredTable = "declared"

// definition is what a project declares of a location. What it leaves out is
// left as it is.
type definition struct {
	Topics  []string                   `json:"topics"`
	Parents []string                   `json:"parents"`
	Rules   map[string]json.RawMessage `json:"rules"`
	Facts   map[string]json.RawMessage `json:"facts"`
	DryRun  bool                       `json:"dry_run"`
	// KeepFacts spares a fact that has changed while its declaration has not, so
	// that a restart does not undo what rules have done.
	KeepFacts bool `json:"keep_facts"`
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
	result := new(defined)
	note := func(kind, id string, existed bool) {
		change := "add"
		if existed {
			change = "update"
		}
		result.Changes = append(result.Changes, difference{kind, id, change})
	}
	route, err := l.routeFor(c.Caller, p.Topics)
	if err != nil {
		return nil, err
	}
	if held := c.Parents(); p.Parents != nil && !slices.Equal(held, p.Parents) {
		if err := c.SetParents(p.Parents); err != nil {
			return nil, err
		}
		note("parents", "", len(held) > 0)
	}
	declared, err := l.defineFacts(c, p, note)
	if err != nil {
		return nil, err
	}
	for _, id := range slices.Sorted(maps.Keys(p.Rules)) {
		if held, _ := c.Rule(id); digest(held) != digest(p.Rules[id]) {
			if _, err := l.ruleAdd(c, ruleAddParams{ID: id, Rule: p.Rules[id]}); err != nil {
				return nil, fmt.Errorf("rules.%s: %w", id, err)
			}
			note("rule", id, held != nil)
		}
	}
	resubscribe := p.Topics != nil && !slices.Equal(l.topics(), p.Topics)
	if resubscribe {
		note("topics", "", len(l.route.Filters) > 0)
	}

	if p.DryRun {
		c.Rollback()
		return result, nil
	}
	if resubscribe {
		l.setRoute(c, route)
	}
	for key, sum := range declared {
		c.Batch.Put(key, sum[:])
	}
	return result, nil
}

// defineFacts returns the declarations that are new.
func (l *location) defineFacts(c call, p definition, note func(kind, id string, existed bool)) (map[cluster.Key][sha256.Size]byte, error) {
	declared := make(map[cluster.Key][sha256.Size]byte)
	for _, id := range slices.Sorted(maps.Keys(p.Facts)) {
		key, sum := cluster.Key{Table: declaredTable, Owner: l.name, Name: id}, digest(p.Facts[id])
		last, err := l.node.Get(key)
		if err != nil {
			return nil, err
		}
		known := bytes.Equal(last, sum[:])
		if !known {
			declared[key] = sum
		}
		if held, _ := c.Fact(id); digest(held) != sum && (!p.KeepFacts || !known) {
			if _, err := l.factAdd(c, factAddParams{ID: id, Fact: p.Facts[id]}); err != nil {
				return nil, fmt.Errorf("facts.%s: %w", id, err)
			}
			note("fact", id, held != nil)
		}
	}
	return declared, nil
}

// digest is the same for JSON that differs only in spacing and order of keys.
func digest(data json.RawMessage) [sha256.Size]byte {
	canonical := jsontext.Value(data).Clone()
	_ = canonical.Canonicalize(jsontext.CanonicalizeRawInts(false)) // what it cannot read it leaves as it is
	return sha256.Sum256(canonical)
}
