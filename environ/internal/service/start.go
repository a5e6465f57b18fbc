package service

import (
	"cmp"
	"context"
	"reflect"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/internal/kit/claim"
)

type startParams struct {
	wish
	// Replace lets it take the place of a version that is running.
	Replace bool `json:"replace"`
}

type started struct {
	Aktor *view `json:"aktor,omitzero"`
}

func (s *service) start(ctx context.Context, r *cluster.Request, p startParams) (*started, error) {
	if err := s.checkID(p.ID, &r.Caller); err != nil {
		return nil, err
	}
	// With nothing but an id, and perhaps new code, it runs again as it was stored.
	again := reflect.DeepEqual(p.wish, wish{ID: p.ID, Code: p.Code})
	err := s.order(ctx, r, p.ID, func(c *registry.Change, ticket string) (err error) {
		if err := s.mayStart(c, &r.Caller, p.Replace); err != nil {
			return err
		}
		next := c.Version
		if !again || !c.Exists() {
			next, err = s.versionOf(c, p.wish, &r.Caller)
		} else if p.Code != nil {
			next.Spec.Source, err = recode(c, p.Code)
		}
		if err != nil {
			return err
		}
		return s.begin(c, next, ticket, again)
	})
	if record := s.Registry.Get(p.ID); err == nil && record != nil {
		return &started{s.view(record, &r.Caller, s.Node.Members())}, nil
	}
	return nil, err
}

// behaviours is the only starter of the aktors under behaviourPrefix.
const behaviours, behaviourPrefix = "service/behaviours", "behaviour/"

func (s *service) checkID(id string, starter *cluster.Caller) error {
	if id == "" {
		return invalid("params.id is missing: it is the address of the aktor")
	}
	if err := cluster.CheckAddress("params.id", id); err != nil || s.Registry.Get(id) != nil {
		return err
	}
	if s.Node.Hosts(id) || strings.HasPrefix(id, "service/container/") || strings.HasPrefix(id, behaviourPrefix) && starter.ID != behaviours {
		return invalid("params.id %q is reserved for Troupe's own actors; choose another", id)
	}
	return s.Tokens.CheckID(id, starter)
}

func (s *service) mayStart(c *registry.Change, starter *cluster.Caller, replace bool) error {
	switch {
	case c.Active() && !replace:
		return cluster.Failf(cluster.StatusAlreadyRunning, `%s is already running; stop it first, or add "replace": true`, c.ID)
	case c.Exists() && !c.Obeys(starter):
		return unauthorized(starter, "start or replace", c.ID)
	case c.State == registry.Stopping, c.Order != nil && !c.Vacant(s.Node.Members()):
		return cluster.Failf(cluster.StatusBusy, "%s is in the middle of a start or a stop; try again", c.ID)
	}
	return nil
}

func unauthorized(caller *cluster.Caller, verb, id string) error {
	return cluster.Failf(cluster.StatusUnauthorized, "%s may not %s %s: only its parent, the aktor itself and system may", caller.ID, verb, id)
}

// recode stores new code for the present spec, and returns its digest.
func recode(c *registry.Change, code *string) (string, error) {
	if c.Spec.Language() != registry.JavaScript {
		return "", invalid("params.code is JavaScript, and %s runs %s", c.ID, c.Spec.Script)
	}
	source, err := readSource(c.Spec.Script, code)
	if err == nil {
		c.PutSource(source)
	}
	return registry.Digest(source), err
}

// versionOf also stores the code.
func (s *service) versionOf(c *registry.Change, w wish, starter *cluster.Caller) (registry.Version, error) {
	spec, source, err := s.specOf(w, starter)
	if source != nil {
		c.PutSource(source)
	}
	next := registry.Version{Spec: spec, Parent: starter.ID}
	if c.Exists() {
		next.Parent = c.Parent
	}
	return next, err
}

// begin orders a start: on the node that the aktor is pinned to or is on, or else
// on this one. With again, it goes back to where it was.
func (s *service) begin(c *registry.Change, next registry.Version, ticket string, again bool) error {
	if !c.Exists() && s.Registry.Count() >= s.Aktors {
		return cluster.Failf(cluster.StatusTooLarge, "the cluster has its %d aktors; destroy some, or see environ.aktors", s.Aktors)
	}
	members := s.Node.Members()
	up := func(is func(cluster.Member) bool) string {
		if i := slices.IndexFunc(members, func(m cluster.Member) bool { return m.Up() && is(m) }); i >= 0 {
			return members[i].ID
		}
		return ""
	}
	willing := func(m cluster.Member) bool { return !m.Draining && !claim.NodesOf(s.Node.Actors()).Slow(m.ID) }
	node, held := s.Node.ID(), c.Active() && !c.Vacant(members)
	if pin := next.Spec.Node; pin != "" {
		if node = up(func(m cluster.Member) bool { return m.Name == pin }); node == "" {
			return cluster.Failf(cluster.StatusFailure, "no node called %q is up; troupe cluster status lists them", pin)
		}
	} else if last := up(func(m cluster.Member) bool { return m.ID == c.Node && (held || again && willing(m)) }); last != "" {
		node = last
	}
	if err := s.checkAfter(c.ID, next.Spec.After); err != nil && !again {
		return err
	}
	if node == s.Node.ID() {
		if err := cmp.Or(s.Hosting(), s.Check(&next.Spec)); err != nil {
			return err
		}
	}
	if c.Start(next, ticket); !held { // or else its node lets go of it first
		c.Assign(node)
	}
	return nil
}

func (s *service) checkAfter(id string, after []string) error {
	for _, first := range after {
		if first != id && s.Registry.Get(first) == nil {
			return invalid("params.after: there is no aktor %q", first)
		}
		seen := make(map[string]bool)
		for left := []string{first}; len(left) > 0; left = left[1:] {
			if left[0] == id {
				return invalid("params.after: by way of %s, %s would wait for itself", first, id)
			}
			if r := s.Registry.Get(left[0]); r != nil && !seen[r.ID] {
				seen[r.ID], left = true, append(left, r.Spec.After...)
			}
		}
	}
	return nil
}
