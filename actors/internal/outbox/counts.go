package outbox

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
)

// counts are of the attempts that this node has made outside the cluster.
type counts struct {
	mu   sync.Mutex
	rows map[account]count
}

// account is what attempts are counted by.
type account struct {
	Location string `json:"location"`
	Type     string `json:"type"`
}

type count struct {
	account
	Attempts int `json:"attempts"`
	Failures int `json:"failures"`
	letter.Traffic
}

// maxAccounts bounds the counts. Further locations are counted under no name.
const maxAccounts = 10_000

func (c *counts) add(mail *letter.Letter, out letter.Outcome) {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := account{mail.Location, cmp.Or(out.Protocol, mail.Action.Type)}
	if _, known := c.rows[key]; !known && len(c.rows) >= maxAccounts {
		key.Location = ""
	}
	row := c.rows[key]
	if row.account, row.Attempts = key, row.Attempts+1; out.Err != nil {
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
