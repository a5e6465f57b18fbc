package outbox

import (
	"cmp"
	"context"
	"slices"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/page"
)

type executionParams struct {
	Location string `json:"location"`
	Rule     string `json:"rule"`
	Entity   string `json:"entity"`
	// Limit is that of the list; 100.
	Limit int `json:"limit"`
}

type executions struct {
	Executions []*letter.Execution `json:"executions"`
	Count      int                 `json:"count"`
}

// executions lists the newest records of a location.
func (s *shared) executions(ctx context.Context, caller *cluster.Caller, p executionParams) (*executions, error) {
	const most = 10_000
	limit, err := page.Limit(p.Limit, 100, most)
	if p.Location == "" || err != nil {
		return nil, cluster.Failf(cluster.StatusInvalid, "params needs a location, and a limit of at most %d", most)
	}
	if err := cmp.Or(caller.MayUse(p.Location), s.node.Sync(ctx)); err != nil {
		return nil, err
	}
	out := new(executions)
	keepNewest := func() {
		slices.SortStableFunc(out.Executions, func(a, b *letter.Execution) int { return b.Time.Compare(a.Time) })
		out.Executions = out.Executions[:min(limit, len(out.Executions))]
	}
	var failed error
	err = s.node.Scan(cluster.Key{Table: letter.Executed, Owner: p.Location}, "", func(key cluster.Key, record []byte) bool {
		e, err := letter.ReadExecution(key, record)
		if (p.Rule == "" || p.Rule == e.Rule) && (p.Entity == "" || p.Entity == e.Entity) {
			if out.Executions, out.Count = append(out.Executions, e), out.Count+1; len(out.Executions) > 2*limit {
				keepNewest()
			}
		}
		failed = cmp.Or(err, ctx.Err())
		return failed == nil
	})
	if err = cmp.Or(err, failed); err != nil {
		return nil, err
	}
	keepNewest()
	return out, nil
}
