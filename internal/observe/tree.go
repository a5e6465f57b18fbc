package observe

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/page"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// treeParams narrow the actors, but not the kinds.
type treeParams struct {
	Node string `json:"node"`
	Kind string `json:"kind"`
	// Failed asks for only those with a restart or an error.
	Failed bool `json:"failed"`
	page.Params
}

type kindView struct {
	Kind string `json:"kind"`
	// Active counts those in memory that the caller may see.
	Active int `json:"active"`
	cluster.Faults
}

type actorView struct {
	cluster.Standing
	// Supervisor is the address of another actor of the node. Only the root has none.
	Supervisor string `json:"supervisor,omitempty"`
	SetAside   int    `json:"set_aside,omitzero"`
	Parent     string `json:"parent,omitempty"`
	Container  string `json:"container,omitempty"`
}

// branch is one node's kinds, and a page of its actors.
type branch struct {
	Kinds  []kindView  `json:"kinds"`
	Actors []actorView `json:"actors"`
	// Next is the "after" of the next page, if there is one.
	Next string `json:"next,omitempty"`
	// Aktors has those that run on the node, by id, as its tree knows them.
	Aktors map[string]actorView `json:"-" codec:"aktors"`
}

// cut leaves the page of actors that was asked for. A page that was cut before keeps its end.
func (b *branch) cut(p *treeParams) {
	wanted := slices.DeleteFunc(b.Actors, func(a actorView) bool {
		return p.Kind != "" && p.Kind != a.Kind || p.Failed && a.Restarts == 0 && a.LastError == "" || b.Next != "" && a.Address > b.Next
	})
	actors, next := page.Select(p.Params, slices.Values(wanted), func(a actorView) string { return a.Address })
	b.Actors, b.Next = actors, cmp.Or(next, b.Next)
}

// aktor is what is needed here of the result of aktor_get.
type aktor struct {
	ID        string `json:"id"`
	Status    string `json:"status"`
	State     string `json:"state"`
	Parent    string `json:"_parent"`
	Node      string `json:"_node"`
	Container string `json:"_container"`
	Restarts  int    `json:"restarts"`
	LastError string `json:"lastError"`
}

func (s *Service) aktors(ctx context.Context, caller *cluster.Caller) ([]aktor, error) {
	list, err := read[struct {
		Aktors []aktor `json:"aktors"`
	}](ctx, s, caller, "service/environ", "aktor_get")
	return list.Aktors, err
}

func (b *branch) addAktors(p *treeParams, node string, aktors []aktor) {
	kind := kindView{Kind: aktorKind}
	// A node that is down, or of an earlier release, lists no supervisors for its aktors to be under.
	if !slices.ContainsFunc(b.Kinds, func(k kindView) bool { return k.Kind == supervise.SupervisorKind }) {
		top := func(address, supervisor string) actorView {
			return actorView{Standing: cluster.Standing{Address: address, Kind: supervise.SupervisorKind, State: "unknown"}, Supervisor: supervisor}
		}
		if slices.ContainsFunc(aktors, func(a aktor) bool { return a.Node == node }) {
			b.Actors = append(b.Actors, top(supervise.Root, ""), top(supervise.Environ, supervise.Root))
		}
	}
	for _, a := range aktors {
		if a.Node != node {
			continue
		}
		if kind.Restarts += a.Restarts; a.Status == "status.online" {
			kind.Active++
		}
		kind.LastError = cmp.Or(kind.LastError, a.LastError)
		// The faults of the aktor's code are in its record, and those of its actor in the tree.
		view := b.Aktors[a.ID]
		view.Address, view.Kind, view.State, view.Parent, view.Container = a.ID, aktorKind, a.State, a.Parent, a.Container
		view.Restarts, view.LastError = view.Restarts+a.Restarts, cmp.Or(a.LastError, view.LastError)
		view.Supervisor = cmp.Or(view.Supervisor, supervise.Environ)
		b.Actors = append(b.Actors, view)
	}
	b.Kinds = slices.Insert(b.Kinds, 0, kind)
	b.cut(p)
}

type nodeView struct {
	reach
	State string `json:"state"`
	branch
}

type tree struct {
	Nodes []nodeView `json:"nodes"`
	// AktorsError says why the aktors are left out.
	AktorsError string `json:"aktors_error,omitempty"`
}

func (s *Service) tree(ctx context.Context, caller *cluster.Caller, p treeParams) (_ *tree, err error) {
	if p.Limit, err = bounded(p.Limit, 100, 1000); err != nil {
		return nil, err
	}
	members, err := s.members(p.Node)
	if err != nil {
		return nil, err
	}
	out := new(tree)
	aktors, err := s.aktors(ctx, caller)
	if err != nil {
		out.AktorsError = err.Error()
	}
	for _, a := range gather(ctx, s, members, s.survey, surveying{p, *caller}) {
		view := nodeView{a.reach, a.member.State, a.value}
		view.addAktors(&p, a.Name, aktors)
		if err := view.checkKind(p.Kind); err != nil && a.Error == "" {
			return nil, err
		}
		out.Nodes = append(out.Nodes, view)
	}
	return out, nil
}

func (b *branch) checkKind(kind string) error {
	var names []string
	for _, k := range b.Kinds {
		names = append(names, k.Kind)
	}
	if kind != "" && !slices.Contains(names, kind) {
		return cluster.Failf(cluster.StatusInvalid, "params.kind must be one of %s", strings.Join(names, ", "))
	}
	return nil
}
