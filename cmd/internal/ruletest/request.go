package ruletest

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/document"
)

// Request is one to a location.
type Request struct {
	Location, Name string
	Params         jsontext.Value
}

func (r Request) apply(w *world) error { return w.request(r, nil) }

// params are those of all operations.
type params struct {
	ID        string         `json:"id"`
	If        string         `json:"if"`
	Event     jsontext.Value `json:"event"`
	Fact      jsontext.Value `json:"fact"`
	Rule      jsontext.Value `json:"rule"`
	Pattern   jsontext.Value `json:"pattern"`
	Replacing jsontext.Value `json:"replacing"`
}

// operations are those of a location that change it. Their params are a node's,
// but for "raw". Some shape only the response, which no test sees.
var operations = map[string]struct {
	params []string
	run    func(*engine.Tx, params) error
}{
	"ingest":       {params: []string{"event", "work"}},
	"fact_add":     {[]string{"id", "fact", "replacing"}, addFact},
	"fact_take":    {[]string{"pattern", "inherited"}, func(tx *engine.Tx, p params) error { return take(tx, p.Pattern) }},
	"fact_remove":  {[]string{"id"}, func(tx *engine.Tx, p params) error { return cmp.Or(noRule(tx, p.ID), tx.Remove(p.ID)) }},
	"rule_add":     {[]string{"id", "rule", "if"}, addRule},
	"rule_remove":  {[]string{"id"}, func(tx *engine.Tx, p params) error { return cmp.Or(only(tx.Rule(p.ID)), tx.Remove(p.ID)) }},
	"rule_enable":  {[]string{"id"}, func(tx *engine.Tx, p params) error { return enable(tx, p.ID, true) }},
	"rule_disable": {[]string{"id"}, func(tx *engine.Tx, p params) error { return enable(tx, p.ID, false) }},
}

// Operations returns the names that a Request may have.
func Operations() []string { return slices.Sorted(maps.Keys(operations)) }

// ParamsOf returns the params that one of the Operations takes.
func ParamsOf(operation string) []string { return operations[operation].params }

func (w *world) request(r Request, trail []string) error {
	operation, known := operations[r.Name]
	if !known { // a rule's, which is only recorded
		return nil
	}
	var p params
	var given map[string]jsontext.Value
	if err := cmp.Or(cluster.Decode("params", r.Params, &p, false), cluster.Decode("params", r.Params, &given, false)); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if !slices.Contains(operation.params, name) {
			return fmt.Errorf("%s has no field %q%s", r.Name, name, document.Choices(name, "its fields are", operation.params))
		}
	}
	if r.Name == "ingest" {
		return w.ingest(r.Location, engine.Event{Data: []byte(p.Event)}, engine.Caller{}, trail)
	}
	return w.transact(r.Location, engine.Caller{}, trail, func(tx *engine.Tx) error { return operation.run(tx, p) })
}

func only[T any](_ T, err error) error { return err }

func noRule(tx *engine.Tx, id string) error {
	if _, err := tx.Rule(id); err == nil {
		return fmt.Errorf("%q is the id of a rule", id)
	}
	return nil
}

func addFact(tx *engine.Tx, p params) (err error) {
	if p.Replacing != nil {
		err = take(tx, p.Replacing)
	}
	return cmp.Or(err, noRule(tx, p.ID), only(tx.AddFact(p.ID, []byte(p.Fact))))
}

func addRule(tx *engine.Tx, p params) error {
	switch _, missing := tx.Rule(p.ID); {
	case p.If == "absent" && missing == nil:
		return fmt.Errorf("rule %q exists", p.ID)
	case p.If == "present" && missing != nil:
		return missing
	case p.If != "" && p.If != "absent" && p.If != "present":
		return fmt.Errorf(`params.if must be "absent" or "present", not %q`, p.If)
	}
	return only(tx.AddRule(p.ID, []byte(p.Rule)))
}

func take(tx *engine.Tx, pattern []byte) error {
	found, err := tx.Search(pattern, false)
	for _, f := range found {
		if !f.Rule {
			_ = tx.Remove(f.ID) // it may have gone with an earlier one
		}
	}
	return err
}

func enable(tx *engine.Tx, id string, on bool) error {
	ids, err := tx.Rules(true)
	if err == nil && !slices.Contains(ids, id) {
		err = fmt.Errorf("there is no rule %q%s", id, document.Suggestion(id, ids))
	}
	return cmp.Or(err, tx.Enable(id, on))
}
