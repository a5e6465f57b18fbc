package location

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

type listing struct {
	Locations []string `json:"locations"`
}

// list names the locations in the caller's grant that have a rule or a fact.
func (s *shared) list(ctx context.Context, caller *cluster.Caller, _ none) (*listing, error) {
	if err := s.node.Sync(ctx); err != nil {
		return nil, err
	}
	names := make(map[string]bool)
	err := s.node.ScanTable(table, func(key cluster.Key, _ []byte) bool {
		names[key.Owner] = true
		return ctx.Err() == nil
	})
	granted := slices.DeleteFunc(slices.Sorted(maps.Keys(names)), func(name string) bool { return caller.MayUse(name) != nil })
	return orError(&listing{granted}, cmp.Or(err, ctx.Err()))
}

// scratch returns a Tx on an empty location that is thrown away.
func (s *shared) scratch(ctx context.Context, caller *cluster.Caller) *engine.Tx {
	return s.engine.Location("").Begin(withCause(ctx, ""), engine.Caller{Author: letter.Author(caller)})
}

type matchParams struct {
	Pattern json.RawMessage `json:"pattern"`
	Fact    json.RawMessage `json:"fact"`
}

func (s *shared) match(ctx context.Context, caller *cluster.Caller, p matchParams) (*bound, error) {
	bindings, err := s.scratch(ctx, caller).Match(p.Pattern, p.Fact)
	return orError(&bound{bindings}, withStatus(err))
}

func (s *shared) eval(ctx context.Context, caller *cluster.Caller, p evalParams) (*evaluated, error) {
	result, err := eval(s.scratch(ctx, caller), p)
	return result, withStatus(err)
}
