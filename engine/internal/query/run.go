package query

import (
	"fmt"
	"slices"

	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/script"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// World is what a query runs against.
type World interface {
	// Search appends the extensions of given under which p matches a fact of
	// the location or its ancestors.
	Search(found []match.Bindings, m *match.Matcher, p *match.Pattern, given match.Bindings) ([]match.Bindings, error)
	// Estimate guesses how many facts Search would try.
	Estimate(p *match.Pattern, given match.Bindings) int
	// Ask is Search at a fact service.
	Ask(found []match.Bindings, m *match.Matcher, service string, p *match.Pattern, given match.Bindings) ([]match.Bindings, error)
	// Run runs a script.
	Run(code *Code, given match.Bindings) (script.Result, error)
}

// Runner runs queries. It is not safe for concurrent use.
type Runner struct {
	World   World
	Matcher *match.Matcher

	// AsWritten turns the planner off.
	AsWritten bool

	// The part of the last query that left no bindings, and what it was given.
	blamed *Query
	given  match.Bindings
}

// Run returns the extensions of rows under which q holds, in a new slice or
// in rows itself.
func (r *Runner) Run(q *Query, rows []match.Bindings) ([]match.Bindings, error) {
	r.Matcher.Budget.Spend(1)
	if q.op == opAnd {
		return r.and(q.parts, rows)
	}
	var found []match.Bindings
	for _, row := range rows {
		var err error
		if found, err = r.extend(found, q, row); err != nil {
			return nil, err
		}
		if err := r.Matcher.Budget.Check(len(found)); err != nil {
			return nil, q.fail(err)
		}
	}
	if len(found) == 0 && len(rows) > 0 {
		r.blamed, r.given = q, rows[0]
	}
	return found, nil
}

func (r *Runner) extend(found []match.Bindings, q *Query, row match.Bindings) ([]match.Bindings, error) {
	r.Matcher.Budget.Spend(1)
	switch q.op {
	case opPattern:
		found, err := r.search(found, q, row)
		return found, q.fail(err)
	case opCode:
		found, err := r.code(found, q, row)
		return found, q.fail(err)
	case opNot:
		inner, err := r.Run(q.parts[0], []match.Bindings{row})
		if len(inner) == 0 {
			found = append(found, row)
		}
		return found, err
	default:
		return r.or(found, q, row)
	}
}

func (r *Runner) or(found []match.Bindings, q *Query, row match.Bindings) ([]match.Bindings, error) {
	for _, part := range q.parts {
		more, err := r.Run(part, []match.Bindings{row})
		if err != nil {
			return nil, err
		}
		if found = append(found, more...); q.shortCircuit && len(more) > 0 {
			break
		}
		if err := r.Matcher.Budget.Check(len(found)); err != nil {
			return nil, q.fail(err)
		}
	}
	return found, nil
}

func (r *Runner) search(found []match.Bindings, q *Query, row match.Bindings) (_ []match.Bindings, err error) {
	if len(q.sources) == 0 {
		return r.World.Search(found, r.Matcher, q.pattern, row)
	}
	for _, service := range q.sources {
		if found, err = r.World.Ask(found, r.Matcher, service, q.pattern, row); err != nil {
			return nil, err
		}
		if err := r.Matcher.Budget.Check(len(found)); err != nil {
			return nil, err
		}
	}
	return found, nil
}

// code keeps the row if the script's value is truthy. An object also binds
// its members.
func (r *Runner) code(found []match.Bindings, q *Query, row match.Bindings) ([]match.Bindings, error) {
	result, err := r.World.Run(q.code, row)
	if err != nil || !result.Truthy {
		return found, err
	}
	if result.Value.Kind() != value.KindObject {
		return append(found, row), nil
	}
	bound := result.Value.Without("").Members() // "?" is never bound
	for i := 0; i < len(bound) && r.Matcher.Budget.Spend(len(row)); i++ {
		row = row.With("?"+bound[i].Key, bound[i].Value)
	}
	r.Matcher.Budget.Keep(len(row))
	return append(found, row), nil
}

func (q *Query) fail(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", q.path, err)
}

// Why says which part of the last query found nothing. It is meaningful after
// a Run that returned no bindings and no error.
func (r *Runner) Why() string {
	switch q := r.blamed; q.op {
	case opPattern:
		return fmt.Sprintf("%s found no fact that matches %s", q.path, r.given.Apply(q.pattern.Source()).Brief())
	case opCode:
		read := slices.DeleteFunc(slices.Clone(r.given), func(m value.Member) bool {
			return !q.code.Program.Reads(match.Name(m.Key))
		})
		return fmt.Sprintf("%s: the code %s was false with %s", q.path, value.String(q.code.Source).Brief(), read.Object().Brief())
	case opNot:
		return q.path + ` is a "not", and what it rules out was found`
	default:
		return q.path + ` is an "or", and none of its alternatives found anything`
	}
}
