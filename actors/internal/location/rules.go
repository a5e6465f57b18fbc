package location

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	jsonv2 "github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// entry names a rule or fact, in params and in results.
type entry struct {
	ID string `json:"id"`
}

var errNoID = errors.New("params.id is required")

// In the engine, as in Rulio, a rule is a fact and the two share their ids.
// Operations keep them apart, so that neither replaces the other by accident,
// unless they are asked to be raw.

func (c call) isRule(id string) bool {
	_, err := c.Rule(id)
	return err == nil
}

func (c call) isFact(id string) bool {
	_, err := c.Fact(id)
	return err == nil && !c.isRule(id)
}

type ruleAddParams struct {
	ID   string          `json:"id"`
	Rule json.RawMessage `json:"rule"`
	Raw  bool            `json:"raw"`
	// If is "absent" to only add a rule, or "present" to only replace one.
	If string `json:"if"`
}

func (*location) ruleAdd(c call, p ruleAddParams) (*entry, error) {
	added, err := c.addRule(p)
	if err != nil {
		return nil, err
	}
	return orError(added, c.CheckStreams(added.ID))
}

// perseoName returns the name of a rule in Perseo's shape, which serves as its id.
func perseoName(rule json.RawMessage) string {
	var shape struct {
		Name           string
		When, Schedule json.RawMessage
	}
	if jsonv2.Unmarshal(rule, &shape, jsonopt.Classic) != nil || shape.When != nil || shape.Schedule != nil {
		return ""
	}
	return shape.Name
}

func (c call) addRule(p ruleAddParams) (*entry, error) {
	if p.ID == "" {
		p.ID = perseoName(p.Rule)
	}
	switch {
	case !p.Raw && c.isFact(p.ID):
		return nil, fmt.Errorf("%q is the id of a fact; rules and facts share their ids, so choose another", p.ID)
	case p.If == "absent" && c.isRule(p.ID):
		return nil, fmt.Errorf("rule %q exists", p.ID)
	case p.If == "present":
		if _, err := c.Rule(p.ID); err != nil {
			return nil, err
		}
	case p.If != "" && p.If != "absent":
		return nil, fmt.Errorf(`params.if must be "absent" or "present", not %q`, p.If)
	}
	id, err := c.AddRule(p.ID, p.Rule)
	return orError(&entry{id}, err)
}

type ruleResult struct {
	ID      string          `json:"id"`
	Rule    json.RawMessage `json:"rule,omitzero"`
	Enabled bool            `json:"enabled"`
}

func (l *location) ruleGet(c call, p entry) (*ruleResult, error) {
	result, err := l.ruleEnabled(c, factParams{ID: p.ID, Raw: true})
	if err == nil {
		result.Rule, err = c.Rule(p.ID)
	}
	return orError(result, err)
}

// checkRule refuses an id that is of no rule here or inherited. A raw call, as
// in Rulio, may name a rule that is yet to come.
func (c call) checkRule(p factParams) error {
	if p.ID == "" {
		return errNoID
	}
	if p.Raw {
		return nil
	}
	_, missing := c.Rule(p.ID)
	if missing == nil {
		return nil
	}
	ids, err := c.Rules(true)
	if err != nil || slices.Contains(ids, p.ID) {
		return err
	}
	return missing
}

func (*location) ruleEnabled(c call, p factParams) (*ruleResult, error) {
	if err := c.checkRule(p); err != nil {
		return nil, err
	}
	enabled, err := c.Enabled(p.ID)
	return orError(&ruleResult{ID: p.ID, Enabled: enabled}, err)
}

func (l *location) ruleRemove(c call, p factParams) (*entry, error) {
	if p.Raw {
		return l.factRemove(c, p)
	}
	if p.ID == "" {
		return nil, errNoID
	}
	if _, err := c.Rule(p.ID); err != nil {
		return nil, err
	}
	return orError(&entry{p.ID}, c.Remove(p.ID))
}

func (*location) ruleEnable(c call, p factParams) (*entry, error)  { return c.enable(p, true) }
func (*location) ruleDisable(c call, p factParams) (*entry, error) { return c.enable(p, false) }

func (c call) enable(p factParams, on bool) (*entry, error) {
	if err := c.checkRule(p); err != nil {
		return nil, err
	}
	return orError(&entry{p.ID}, c.Enable(p.ID, on))
}

type ruleListParams struct {
	Inherited bool `json:"inherited"`
}

type ruleIDs struct {
	IDs []string `json:"ids"`
}

func (*location) ruleList(c call, p ruleListParams) (*ruleIDs, error) {
	ids, err := c.Rules(p.Inherited)
	return orError(&ruleIDs{ids}, err)
}
