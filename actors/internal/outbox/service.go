package outbox

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
)

// selection picks letters. Its fields narrow it together.
type selection struct {
	Location string `json:"location"`
	ID       string `json:"id"`
}

// each visits the selected letters of a table that are in the caller's grant.
func (s *shared) each(ctx context.Context, caller *cluster.Caller, table string, p selection, visit func(cluster.Key, []byte, *letter.Letter) error) error {
	var failed error
	filter := func(key cluster.Key, data []byte) bool {
		if caller.MayUse(key.Owner) != nil {
			return true
		}
		mail, err := letter.Decode(data)
		if err == nil && (p.ID == "" || p.ID == mail.ID) {
			err = visit(key, data, mail)
		}
		failed = cmp.Or(err, ctx.Err())
		return failed == nil
	}
	if p.Location == "" {
		err := s.node.ScanTable(table, filter)
		return cmp.Or(err, failed)
	}
	if err := caller.MayUse(p.Location); err != nil {
		return err
	}
	err := s.node.Scan(cluster.Key{Table: table, Owner: p.Location}, "", filter)
	return cmp.Or(err, failed)
}

type listParams struct {
	selection
	// Limit is that of each list; 100.
	Limit int `json:"limit"`
}

type listing struct {
	Pending      []*letter.Letter `json:"pending"`
	Dead         []*letter.Letter `json:"dead"`
	PendingCount int              `json:"pending_count"`
	DeadCount    int              `json:"dead_count"`
}

func (s *shared) list(ctx context.Context, caller *cluster.Caller, p listParams) (*listing, error) {
	const maxBytes = 8 << 20 // of each list
	out := new(listing)
	collect := func(table string, letters *[]*letter.Letter, count *int) error {
		size := 0
		return s.each(ctx, caller, table, p.selection, func(_ cluster.Key, data []byte, mail *letter.Letter) error {
			if *count++; len(*letters) < cmp.Or(p.Limit, 100) && size < maxBytes {
				*letters, size = append(*letters, mail.Masked()), size+len(data)
			}
			return nil
		})
	}
	if err := s.node.Sync(ctx); err != nil {
		return nil, err
	}
	// In this order, a letter that dies between the scans is in both lists, not in neither.
	if err := cmp.Or(collect(letter.Pending, &out.Pending, &out.PendingCount), collect(letter.Dead, &out.Dead, &out.DeadCount)); err != nil {
		return nil, err
	}
	return out, nil
}

type deadParams struct {
	selection
	// All must be set to select every dead letter.
	All bool `json:"all"`
}

type counted struct {
	Count int `json:"count"`
}

// retry sends dead letters again, under the ids that they had.
func (s *shared) retry(ctx context.Context, caller *cluster.Caller, p deadParams) (*counted, error) {
	return s.takeDead(ctx, caller, p, func(b *cluster.Batch, mail *letter.Letter) {
		mail.Attempts, mail.Error, mail.Refused, mail.Trail, mail.Created = 0, "", false, nil, time.Now().UTC()
		mail.Repeats, mail.Action.Interval = 0, 0 // whoever asks for it wants it sent
		s.pending.Push(b, mail.Location, mail.Encode())
	})
}

func (s *shared) discard(ctx context.Context, caller *cluster.Caller, p deadParams) (*counted, error) {
	return s.takeDead(ctx, caller, p, func(*cluster.Batch, *letter.Letter) {})
}

// takeDead removes dead letters, each in a batch that expects it to be there, so
// that two callers cannot both take one.
func (s *shared) takeDead(ctx context.Context, caller *cluster.Caller, p deadParams, then func(*cluster.Batch, *letter.Letter)) (*counted, error) {
	if p.selection == (selection{}) && !p.All {
		return nil, cluster.Failf(cluster.StatusInvalid, `params needs an "id", a "location" or "all": true`)
	}
	if err := s.node.Sync(ctx); err != nil {
		return nil, err
	}
	var taken atomic.Int64
	const window = 256 // of writes under way
	queued := 0
	err := s.each(ctx, caller, letter.Dead, p.selection, func(key cluster.Key, data []byte, mail *letter.Letter) error {
		var b cluster.Batch
		b.Expect(key, data)
		b.Delete(key)
		then(&b, mail)
		err := s.node.Commit(&b, func(err error) {
			if err == nil {
				taken.Add(1)
			}
		})
		if queued++; err == nil && queued%window == 0 {
			err = s.node.Write(ctx, new(cluster.Batch))
		}
		return err
	})
	if err = cmp.Or(err, s.node.Write(ctx, new(cluster.Batch))); err == nil && p.ID != "" && taken.Load() == 0 {
		err = cluster.Failf(cluster.StatusNotFound, "there is no dead letter %q", p.ID)
	}
	return &counted{int(taken.Load())}, err
}
