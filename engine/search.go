package engine

import (
	"encoding/json"
	"fmt"

	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/query"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Found is a fact that matched a pattern.
type Found struct {
	ID   string          `json:"id"`
	Fact json.RawMessage `json:"fact"`
	// Bindings is an array with an object for each way in which it matched.
	Bindings json.RawMessage `json:"bindings"`
	// Rule says that the fact is a rule.
	Rule bool `json:"-"`
}

// Search returns the facts that match a pattern, with those of the ancestors
// if inherited is set.
func (tx *Tx) Search(pattern json.RawMessage, inherited bool) ([]Found, error) {
	v, err := tx.engine.parse("pattern", pattern)
	if err != nil {
		return nil, err
	}
	found := []Found{}
	err = tx.searchFor(v, inherited, func(entry *catalog.Entry, rows []match.Bindings) error {
		bindings, err := tx.encodeRows(rows)
		found = append(found, Found{entry.ID(), entry.Fact.Append(nil), bindings, entry.Rule != nil})
		return err
	})
	return found, err
}

// searchFor calls yield with each fact that matches a pattern that is not yet
// compiled.
func (tx *Tx) searchFor(pattern value.Value, inherited bool, yield func(*catalog.Entry, []match.Bindings) error) error {
	p, err := match.Compile(pattern)
	if err != nil {
		return fmt.Errorf("pattern: %w", err)
	}
	family, err := tx.within(inherited)
	if err != nil {
		return err
	}
	_, err = tx.search(nil, family, tx.matcher(), p, nil, yield)
	return err
}

// search appends the ways in which p matches facts of the family, and shows
// each such fact to yield, if that is not nil.
func (tx *Tx) search(rows []match.Bindings, family []*Location, m *match.Matcher, p *match.Pattern, given match.Bindings,
	yield func(*catalog.Entry, []match.Bindings) error,
) (_ []match.Bindings, err error) {
	var buffer [4]*catalog.Entry
	var holders owners
	stats := &tx.location.stats
	for _, location := range family {
		candidates, looked := location.catalog.Facts(buffer[:0], p, given)
		if !m.Budget.Spend(looked) {
			return nil, m.Budget.Check(0)
		}
		stats.FactCandidates += len(candidates)
		for _, entry := range candidates {
			if !entry.Live(tx.now) {
				continue
			}
			before := len(rows)
			if rows, err = m.Append(rows, p, entry.Fact, given); err == nil && len(rows) > before {
				stats.FactMatches++
				if len(family) > 1 {
					err = holders.claim(entry.ID(), location)
				}
				if err == nil && yield != nil {
					err = yield(entry, rows[before:])
				}
			}
			if err != nil {
				return nil, err
			}
		}
	}
	return rows, nil
}

// encodeRows returns sets of bindings as a JSON array.
func (tx *Tx) encodeRows(rows []match.Bindings) (json.RawMessage, error) {
	out := rowsValue(rows).AppendUpTo(nil, tx.engine.limits.Output)
	if err := tx.spend(len(out)); err != nil {
		return nil, err
	}
	return out, nil
}

func rowsValue(rows []match.Bindings) value.Value {
	objects := make([]value.Value, len(rows))
	for i, row := range rows {
		objects[i] = row.Object()
	}
	return value.Array(objects...)
}

// Query runs a condition, and returns a JSON array of the bindings under which
// it holds.
func (tx *Tx) Query(condition json.RawMessage) (json.RawMessage, error) {
	v, err := tx.engine.parse("query", condition)
	if err != nil {
		return nil, err
	}
	rows, err := tx.direct().query(v)
	if err != nil {
		return nil, err
	}
	return tx.encodeRows(rows)
}

// query compiles and runs a condition that is no rule's.
func (f *firing) query(condition value.Value) ([]match.Bindings, error) {
	field := form.New("query", condition)
	q := query.Parse(field)
	if field.Err() != nil {
		return nil, field.Err()
	}
	return f.satisfy(&query.Runner{World: f, Matcher: f.tx.matcher()}, q, nil)
}

// Match returns a JSON array of the bindings under which a pattern matches a
// fact or event.
func (tx *Tx) Match(pattern, fact json.RawMessage) (json.RawMessage, error) {
	p, err := tx.engine.parse("pattern", pattern)
	if err != nil {
		return nil, err
	}
	v, err := tx.engine.parse("fact", fact)
	if err != nil {
		return nil, err
	}
	rows, err := tx.match(p, v)
	if err != nil {
		return nil, err
	}
	return tx.encodeRows(rows)
}

func (tx *Tx) match(pattern, v value.Value) ([]match.Bindings, error) {
	p, err := match.Compile(pattern)
	if err != nil {
		return nil, fmt.Errorf("pattern: %w", err)
	}
	return tx.matcher().Append(nil, p, v, nil)
}
