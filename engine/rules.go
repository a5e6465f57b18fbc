package engine

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// AddRule compiles a rule, stores it in place of any rule or fact with the id,
// and returns its id. An empty id asks for a new one.
func (tx *Tx) AddRule(id string, rule json.RawMessage) (string, error) {
	v, err := tx.engine.parse("rule", rule)
	if err != nil {
		return "", err
	}
	return tx.addRule(id, v, tx.caller.Author)
}

func (tx *Tx) addRule(id string, rule value.Value, author string) (string, error) {
	entry, err := tx.compile(orNewID(id), rule, author)
	if err != nil {
		return "", err
	}
	return entry.ID(), tx.put(entry)
}

// compile also refuses what could only fail later: an unknown library or
// service, or a target that the author may not reach.
func (tx *Tx) compile(id string, rule value.Value, author string) (*catalog.Entry, error) {
	entry, err := catalog.NewRule(id, rule, author, tx.now)
	if err != nil {
		return nil, err
	}
	for _, name := range entry.Rule.Libraries() {
		if _, err := tx.engine.librarySource(name); err != nil {
			return nil, err
		}
	}
	for i, a := range entry.Rule.Actions {
		if a.Executor != nil {
			_, err = tx.engine.resolve(a.Executor.Endpoint)
		} else if a.Send != nil {
			if message, fixed := a.Send.Fixed(); fixed {
				_, err = tx.permit(entry, message)
			}
		}
		if err != nil {
			return nil, fmt.Errorf("rule.actions[%d]: %w", i, err)
		}
	}
	return entry, nil
}

// Rule returns one of the location's own rules.
func (tx *Tx) Rule(id string) (json.RawMessage, error) {
	entry := tx.live(id)
	if entry == nil || entry.Rule == nil {
		return nil, tx.missing("rule", id)
	}
	return entry.Rule.Source.Append(nil), nil
}

// Rules returns the ids of the location's rules in order, with those of its
// ancestors if inherited is set.
func (tx *Tx) Rules(inherited bool) ([]string, error) {
	rules, err := tx.rules(inherited)
	ids := make([]string, len(rules))
	for i, entry := range rules {
		ids[i] = entry.ID()
	}
	return ids, err
}

func (tx *Tx) rules(inherited bool) (rules []*catalog.Entry, err error) {
	family, err := tx.within(inherited)
	if err != nil {
		return nil, err
	}
	for _, location := range family {
		for _, entry := range location.catalog.All() {
			if entry.Rule != nil && entry.Live(tx.now) {
				rules = append(rules, entry)
			}
		}
	}
	slices.SortStableFunc(rules, catalog.ByID)
	return rules, nil
}

// anyRule returns the rule with the id, the location's own before an
// inherited one, or nil.
func (tx *Tx) anyRule(id string) (*catalog.Entry, error) {
	family, err := tx.lineage()
	for _, location := range slices.Backward(family) {
		if entry := location.catalog.Get(id); entry.Live(tx.now) && entry.Rule != nil {
			return entry, nil
		}
	}
	return nil, err
}

// Enable turns a rule on or off in this location alone. The rule may be
// inherited, or yet to be added.
func (tx *Tx) Enable(id string, on bool) error {
	entry, err := tx.anyRule(id)
	if err != nil {
		return err
	}
	if !on || entry != nil && entry.Rule.Disabled {
		return tx.setProperty(id, "disabled", value.Bool(!on))
	}
	if property := tx.live(catalog.PropertyID(id, "disabled")); property != nil {
		tx.set(property.ID(), nil)
	}
	return nil
}

// Enabled reports whether the rule with the id would run in this location.
func (tx *Tx) Enabled(id string) (bool, error) {
	entry, err := tx.anyRule(id)
	return tx.enabled(id, entry == nil || !entry.Rule.Disabled), err
}

func (tx *Tx) enabled(id string, byDefault bool) bool {
	property := tx.live(catalog.PropertyID(id, "disabled"))
	if property == nil {
		return byDefault
	}
	disabled, _ := property.Fact.Get("!disabled")
	return !disabled.True()
}

func (tx *Tx) runs(entry *catalog.Entry) bool {
	return entry.Live(tx.now) && tx.enabled(entry.ID(), !entry.Rule.Disabled)
}
