package service

import (
	"cmp"
	"context"
	"errors"
	"os"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/internal/kit/declared"
)

// declaredTable has the digest of the spec that was last defined for an id: under
// the empty name whoever defined it, and under a source's name by that source.
const declaredTable = "aktor_declared"

type defineParams struct {
	wish
	DryRun bool `json:"dry_run"`
	// Source names a caller that defines the aktor again and again, as a node does
	// with its project. Only an edit counts then, so that no restart undoes a stop.
	Source string `json:"source"`

	build string
}

type defined struct {
	// Change is "add", "update", "start", or empty for none.
	Change string `json:"change,omitempty"`
}

var errNothingToDo = errors.New("the aktor is as it is declared")

func (s *service) define(ctx context.Context, r *cluster.Request, p defineParams) (*defined, error) {
	if len(p.Source) > declared.MaxSource {
		return nil, cluster.Failf(cluster.StatusTooLarge, "params.source may be %d bytes long", declared.MaxSource)
	}
	if err := cmp.Or(s.checkID(p.ID, &r.Caller), s.Node.Sync(ctx)); err != nil {
		return nil, err
	}
	spec, _, err := s.specOf(p.wish, &r.Caller)
	if err != nil {
		return nil, err
	}
	if spec.Language() == registry.Process {
		p.build = fingerprint(spec.Script)
		spec.Build = p.build
	}
	digest, result := spec.Digest(), new(defined)
	key := func(source string) cluster.Key { return cluster.Key{Table: declaredTable, Owner: p.ID, Name: source} }
	history, _ := declared.Load(p.Source, func(source string) (declared.Digests, error) {
		last, _ := s.Node.Get(key(source)) // what cannot be read counts as an edit
		return declared.Digests{declared.Whole: string(last)}, nil
	})
	if history.Declare(declared.Whole, digest) {
		err = s.order(ctx, r, p.ID, func(c *registry.Change, ticket string) error {
			result.Change = difference(c, digest, p.Source)
			return s.redefine(c, p, r, ticket, result.Change)
		})
	}
	if err != nil && !errors.Is(err, errNothingToDo) {
		return nil, err
	}
	var note cluster.Batch
	history.Save(func(source string, d declared.Digests) { note.Put(key(source), []byte(d[declared.Whole])) })
	if p.DryRun || note.Empty() {
		return result, nil
	}
	return result, s.Node.Write(ctx, &note)
}

// fingerprint is empty for a file that this node does not have.
func fingerprint(path string) string {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	data, _ := os.ReadFile(path) // one may be allowed to run what one cannot read
	return registry.Digest(data)
}

func difference(c *registry.Change, digest, source string) string {
	switch {
	case !c.Exists():
		return "add"
	case c.Spec.Digest() != digest:
		return "update"
	case !c.Active() && source == "":
		return "start"
	}
	return ""
}

func (s *service) redefine(c *registry.Change, p defineParams, r *cluster.Request, ticket, change string) error {
	switch {
	case change == "" && c.Order != nil && !p.DryRun: // another node's project has just started it
		c.Join(ticket)
		return nil
	case change == "" || p.DryRun:
		return errNothingToDo
	}
	next, err := s.versionOf(c, p.wish, &r.Caller)
	if err = cmp.Or(err, s.mayStart(c, &r.Caller, true)); err != nil {
		return err
	}
	if next.Spec.Build = p.build; c.State == registry.Stopped && p.Source != "" {
		c.Spec = next.Spec
		c.Settle(ticket, nil)
		return nil
	}
	return s.begin(c, next, ticket, false)
}
