package observe

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/observe/trace"
)

// aktorKind stands for the aktors, which Environ supervises.
const aktorKind = "aktor"

// treeParams narrow the actors, but not the kinds.
type treeParams struct {
	Node string `json:"node"`
	Kind string `json:"kind"`
	// Failed asks for only those with a restart or an error.
	Failed bool   `json:"failed"`
	After  string `json:"after"`
	Limit  int    `json:"limit"`
}

type surveying struct {
	Params treeParams
	Caller cluster.Caller
}

type kindView struct {
	Kind string `json:"kind"`
	// Active counts those in memory that the caller may see.
	Active int `json:"active"`
	cluster.Faults
}

type actorView struct {
	cluster.Standing
	Parent    string `json:"parent,omitempty"`
	Container string `json:"container,omitempty"`
}

// branch is one node's kinds, and a page of its actors.
type branch struct {
	Kinds  []kindView  `json:"kinds"`
	Actors []actorView `json:"actors"`
	// Next is the "after" of the next page, if there is one.
	Next string `json:"next,omitempty"`
}

// add keeps at most two pages in memory, however many actors there are.
func (b *branch) add(p *treeParams, a actorView) {
	if a.Address <= p.After || p.Kind != "" && p.Kind != a.Kind || p.Failed && a.Restarts == 0 && a.LastError == "" || b.Next != "" && a.Address > b.Next {
		return
	}
	if b.Actors = append(b.Actors, a); len(b.Actors) > 2*p.Limit {
		b.trim(p)
	}
}

func (b *branch) trim(p *treeParams) {
	slices.SortFunc(b.Actors, func(a, b actorView) int { return strings.Compare(a.Address, b.Address) })
	if len(b.Actors) > p.Limit {
		b.Actors, b.Next = b.Actors[:p.Limit], b.Actors[p.Limit-1].Address
	}
}

func (s *Service) surveyHere(_ context.Context, q surveying) (b branch, _ error) {
	active := make(map[string]int)
	faults := s.node.Survey(&q.Caller, func(a cluster.Standing) {
		if a.State != "asleep" {
			active[a.Kind]++
		}
		if a.LastError != "" && !trace.Manages(&q.Caller, a.Address) {
			a.LastError = withheld
		}
		b.add(&q.Params, actorView{Standing: a})
	})
	b.trim(&q.Params)
	for _, kind := range slices.Sorted(maps.Keys(faults)) {
		view := kindView{kind, active[kind], faults[kind]}
		if view.LastError != "" && q.Caller.Role != cluster.System {
			view.LastError = withheld
		}
		b.Kinds = append(b.Kinds, view)
	}
	return b, nil
}

// withheld stands for an error that may quote what is outside the caller's grant.
const withheld = "shown to the role system only"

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
	for _, a := range aktors {
		if a.Node != node {
			continue
		}
		if kind.Restarts += a.Restarts; a.Status == "status.online" {
			kind.Active++
		}
		kind.LastError = cmp.Or(kind.LastError, a.LastError)
		faults := cluster.Faults{Restarts: a.Restarts, LastError: a.LastError}
		b.add(p, actorView{cluster.Standing{Address: a.ID, Kind: aktorKind, State: a.State, Faults: faults}, a.Parent, a.Container})
	}
	b.Kinds = slices.Insert(b.Kinds, 0, kind)
	b.trim(p)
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
