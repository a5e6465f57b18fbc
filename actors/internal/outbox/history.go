package outbox

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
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
	if p.Location == "" || p.Limit < 0 || p.Limit > most {
		return nil, cluster.Failf(cluster.StatusInvalid, "params needs a location, and a limit of at most %d", most)
	}
	if err := cmp.Or(caller.MayUse(p.Location), s.node.Sync(ctx)); err != nil {
		return nil, err
	}
	out, limit := new(executions), cmp.Or(p.Limit, 100)
	keepNewest := func() {
		slices.SortStableFunc(out.Executions, func(a, b *letter.Execution) int { return b.Time.Compare(a.Time) })
		out.Executions = out.Executions[:min(limit, len(out.Executions))]
	}
	var failed error
	err := s.node.Scan(cluster.Key{Table: letter.Executed, Owner: p.Location}, "", func(key cluster.Key, record []byte) bool {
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

// counts are of the attempts that this node has made outside the cluster.
type counts struct {
	mu   sync.Mutex
	rows map[line]count
}

type line struct {
	Location string `json:"location"`
	Type     string `json:"type"`
}

type count struct {
	line
	Attempts int `json:"attempts"`
	Failures int `json:"failures"`
	letter.Traffic
}

// maxLines bounds the counts. Further locations are counted under no name.
const maxLines = 10_000

func (c *counts) add(mail *letter.Letter, out letter.Outcome) {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := line{mail.Location, cmp.Or(out.Protocol, mail.Action.Type)}
	if _, known := c.rows[key]; !known && len(c.rows) >= maxLines {
		key.Location = ""
	}
	row := c.rows[key]
	if row.line, row.Attempts = key, row.Attempts+1; out.Err != nil {
		row.Failures++
	}
	row.Add(out.Traffic)
	c.rows[key] = row
}

type countParams struct {
	// Reset sets the counts that are returned to zero.
	Reset bool `json:"reset"`
}

type countList struct {
	Counts []count `json:"counts"`
}

func (c *counts) list(_ context.Context, caller *cluster.Caller, p countParams) (*countList, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	out := new(countList)
	for key, row := range c.rows {
		if caller.MayUse(key.Location) != nil {
			continue
		}
		if out.Counts = append(out.Counts, row); p.Reset {
			delete(c.rows, key)
		}
	}
	slices.SortFunc(out.Counts, func(a, b count) int { return cmp.Or(cmp.Compare(a.Location, b.Location), cmp.Compare(a.Type, b.Type)) })
	return out, nil
}
