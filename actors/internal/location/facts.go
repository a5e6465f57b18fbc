package location

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	jsonv2 "github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

type factAddParams struct {
	ID   string          `json:"id"`
	Fact json.RawMessage `json:"fact"`
	// Replacing is a pattern. The facts that match it are removed first.
	Replacing json.RawMessage `json:"replacing"`
	Raw       bool            `json:"raw"`
}

func (l *location) factAdd(c call, p factAddParams) (*entry, error) {
	if p.Replacing != nil {
		if _, err := l.factTake(c, searchParams{Pattern: p.Replacing, Raw: p.Raw}); err != nil {
			return nil, err
		}
	}
	if !p.Raw && c.isRule(p.ID) {
		return nil, fmt.Errorf("%q is the id of a rule; rules and facts share their ids, so choose another", p.ID)
	}
	if p.Raw {
		if rule := wrappedRule(p.Fact); rule != nil {
			return l.ruleAdd(c, ruleAddParams{ID: p.ID, Rule: rule, Raw: true})
		}
	}
	id, err := c.AddFact(p.ID, p.Fact)
	return orError(&entry{id}, err)
}

// wrappedRule returns the rule in a fact of the form {"rule": {...}}, with what
// the fact says of its lifetime, or nil.
func wrappedRule(fact json.RawMessage) json.RawMessage {
	var outer, rule map[string]json.RawMessage
	if !bytes.Contains(fact, []byte(`"rule"`)) || jsonv2.Unmarshal(fact, &outer, jsonopt.Classic) != nil || jsonv2.Unmarshal(outer["rule"], &rule, jsonopt.Classic) != nil || rule == nil {
		return nil
	}
	for _, key := range []string{"ttl", "expires", "deleteWith"} {
		if outer[key] != nil {
			rule[key] = outer[key]
		}
	}
	data, _ := jsonv2.Marshal(rule, jsonopt.Classic) // it was JSON a moment ago
	return data
}

type factParams struct {
	ID  string `json:"id"`
	Raw bool   `json:"raw"`
}

type factResult struct {
	ID   string          `json:"id"`
	Fact json.RawMessage `json:"fact"`
}

func (*location) factGet(c call, p factParams) (*factResult, error) {
	if p.ID == "" {
		return nil, errNoID
	}
	if !p.Raw && c.isRule(p.ID) {
		return nil, cluster.Failf(cluster.StatusNotFound, "%q is a rule, not a fact", p.ID)
	}
	fact, err := c.Fact(p.ID)
	return orError(&factResult{p.ID, fact}, cmp.Or(c.mayBeRaw(p.Raw), err))
}

// mayBeRaw keeps rules from those who may only read facts.
func (c call) mayBeRaw(raw bool) error {
	if !raw {
		return nil
	}
	return c.Caller.Needs("read rules", cluster.Operator)
}

func (l *location) factRemove(c call, p factParams) (*entry, error) {
	if _, err := l.factGet(c, p); err != nil {
		return nil, err
	}
	return orError(&entry{p.ID}, c.Remove(p.ID))
}

type searchParams struct {
	Pattern   json.RawMessage `json:"pattern"`
	Inherited bool            `json:"inherited"`
	Raw       bool            `json:"raw"`
}

type searched struct {
	Found []engine.Found `json:"found"`
	// Candidates is how many facts the index put forward.
	Candidates int `json:"candidates"`
}

func (l *location) factSearch(c call, p searchParams) (*searched, error) {
	before := l.state.Stats().FactCandidates
	found, err := c.Search(p.Pattern, p.Inherited)
	found = slices.DeleteFunc(found, func(f engine.Found) bool { return f.Rule && !p.Raw })
	return orError(&searched{found, l.state.Stats().FactCandidates - before}, cmp.Or(c.mayBeRaw(p.Raw), err))
}

// factTake passes over what is inherited, or went with a fact taken before it.
func (l *location) factTake(c call, p searchParams) (*searched, error) {
	result, err := l.factSearch(c, p)
	if err != nil {
		return nil, err
	}
	own := result.Found
	if p.Inherited {
		own, err = c.Search(p.Pattern, false)
	}
	for _, f := range own {
		if !f.Rule || p.Raw {
			if err := c.Remove(f.ID); err != nil && !errors.Is(err, engine.ErrNotFound) {
				return nil, err
			}
		}
	}
	return orError(result, err)
}

type queryParams struct {
	Query json.RawMessage `json:"query"`
}

type bound struct {
	Bindings json.RawMessage `json:"bindings"`
}

func (*location) factQuery(c call, p queryParams) (*bound, error) {
	bindings, err := c.Query(p.Query)
	return orError(&bound{bindings}, err)
}
