package query

import (
	"slices"

	"github.com/troupe-run/troupe/engine/internal/match"
)

// and runs conjuncts. Each unbroken run of plain patterns is a join, which the
// planner may reorder. Everything else stays where it was written, since code,
// "not", "or", optional variables and fact services all behave differently
// according to what is bound before them.
func (r *Runner) and(parts []*Query, rows []match.Bindings) (_ []match.Bindings, err error) {
	for len(parts) > 0 && len(rows) > 0 {
		n := 0
		for !r.AsWritten && n < min(len(parts), maxJoin) && parts[n].movable() {
			n++
		}
		if n > 1 {
			rows, err = r.join(parts[:n], rows)
		} else {
			n = 1
			rows, err = r.Run(parts[0], rows)
		}
		if err != nil {
			return nil, err
		}
		parts = parts[n:]
	}
	return rows, nil
}

// maxJoin bounds planning, which is quadratic in the size of a join.
const maxJoin = 32

func (q *Query) movable() bool {
	return q.op == opPattern && len(q.sources) == 0 && !slices.ContainsFunc(q.pattern.Variables(), match.IsOptional)
}

// join runs patterns cheapest first, estimating afresh after each with the
// bindings found so far.
//
// Order is free only while shared variables hold scalars. One that is bound to
// an array or object goes on to match any superset, so it matters which
// pattern binds it. If that happens out of the written order, join starts over
// as written; patterns have no effects, so nothing is done twice.
func (r *Runner) join(parts []*Query, given []match.Bindings) (rows []match.Bindings, err error) {
	orderMatters := false
	left := slices.Clone(parts)
	var passed []*Query // patterns that were written before the one running
	r.Matcher.OnContainer = func(variable string) {
		orderMatters = orderMatters || slices.ContainsFunc(passed, func(q *Query) bool {
			return slices.Contains(q.pattern.Variables(), variable)
		})
	}
	for rows = given; len(left) > 0 && len(rows) > 0 && err == nil && !orderMatters; {
		i := r.cheapest(left, rows[0])
		passed = left[:i]
		rows, err = r.Run(left[i], rows)
		left = slices.Delete(left, i, i+1)
	}
	r.Matcher.OnContainer = nil
	if !orderMatters {
		return rows, err
	}
	rows = given
	for _, part := range parts {
		if rows, err = r.Run(part, rows); err != nil {
			break
		}
	}
	return rows, err
}

// cheapest picks the pattern with the fewest candidates, the first on a tie.
func (r *Runner) cheapest(parts []*Query, sample match.Bindings) int {
	if len(parts) == 1 {
		return 0
	}
	best, lowest := 0, r.World.Estimate(parts[0].pattern, sample)
	for i := 1; i < len(parts) && lowest > 1; i++ {
		if cost := r.World.Estimate(parts[i].pattern, sample); cost < lowest {
			best, lowest = i, cost
		}
	}
	return best
}
