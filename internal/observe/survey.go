package observe

import (
	"context"
	"maps"
	"slices"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/supervise"
	"github.com/troupe-run/troupe/internal/observe/trace"
)

// The kinds of actor that need more than what the tree says of them.
const (
	// aktorKind is listed from Environ's records, which know who may see an aktor, and have
	// those that are not running.
	aktorKind = "aktor"
	// workerKind may name an item in its address.
	workerKind = "worker"
)

// withheld stands for an error that may quote what is outside the caller's grant.
const withheld = "shown to the role system only"

type surveying struct {
	Params treeParams
	Caller cluster.Caller
}

// survey is one node's look at its own tree, for one caller.
type survey struct {
	tree   *supervise.Tree
	caller *cluster.Caller
	faults map[string]map[string]supervise.Faults
	actors map[actorName]*actorView
	// hosted has the kinds of the cluster, whose actors may be asleep.
	hosted map[string]cluster.Faults
}

type actorName struct{ kind, address string }

func (s *Service) surveyHere(_ context.Context, q surveying) (b branch, _ error) {
	tree := supervise.Of(s.node.Actors())
	v := survey{tree: tree, caller: &q.Caller, faults: tree.FaultsByActor(), actors: make(map[actorName]*actorView)}
	v.hosted = s.node.Survey(&q.Caller, v.add)
	refs := tree.All()
	for _, r := range refs {
		if _, hosted := v.hosted[r.Kind()]; !hosted && v.maySee(r) {
			v.add(cluster.Standing{Address: r.Address(), Kind: r.Kind(), State: "running"})
		}
	}
	for _, r := range refs {
		if a := v.actors[actorName{r.Kind(), r.Address()}]; a != nil {
			a.Supervisor = v.listedAbove(r)
		}
	}
	b.Kinds, b.Aktors = v.kinds(), make(map[string]actorView)
	for _, a := range v.actors {
		if a.State == "asleep" {
			a.Supervisor = v.branchOf(a.Kind)
		}
		if a.Kind == aktorKind {
			b.Aktors[a.Address] = *a
		} else {
			b.Actors = append(b.Actors, *a)
		}
	}
	b.cut(&q.Params)
	return b, nil
}

func (v *survey) maySee(r *supervise.Ref) bool {
	return r.Kind() != workerKind || trace.Manages(v.caller, r.Supervisor().Address())
}

func (v *survey) add(s cluster.Standing) {
	faults := v.faults[s.Kind][s.Address]
	s.Faults = shown(faults, trace.Manages(v.caller, s.Address))
	v.actors[actorName{s.Kind, s.Address}] = &actorView{Standing: s, SetAside: faults.SetAside}
}

func shown(f supervise.Faults, withError bool) cluster.Faults {
	if f.LastError != "" && !withError {
		f.LastError = withheld
	}
	return cluster.Faults{Restarts: f.Restarts, LastError: f.LastError, LastErrorAt: f.LastErrorAt}
}

// listedAbove returns the supervisor of an actor. It passes over one that is not listed,
// such as a robot that has moved away and waits only for its last worker here.
func (v *survey) listedAbove(r *supervise.Ref) string {
	for r = r.Supervisor(); r != nil; r = r.Supervisor() {
		if v.actors[actorName{r.Kind(), r.Address()}] != nil {
			return r.Address()
		}
	}
	return ""
}

// branchOf returns the supervisor under the root to which a kind of the cluster belongs.
func (v *survey) branchOf(kind string) string {
	for hosted := true; hosted; _, hosted = v.hosted[kind] {
		kind = v.tree.Assigned(kind)
	}
	return kind
}

// kinds lists those of the cluster first. Aktors are counted from their records.
func (v *survey) kinds() (kinds []kindView) {
	active := make(map[string]int)
	for _, a := range v.actors {
		if a.State != "asleep" {
			active[a.Kind]++
		}
	}
	faults := v.tree.FaultsByKind()
	others := slices.Concat(slices.Collect(maps.Keys(active)), slices.Collect(maps.Keys(faults)))
	others = slices.DeleteFunc(others, func(kind string) bool {
		_, hosted := v.hosted[kind]
		return hosted || kind == aktorKind
	})
	slices.Sort(others)
	for _, kind := range append(slices.Sorted(maps.Keys(v.hosted)), slices.Compact(others)...) {
		kinds = append(kinds, kindView{kind, active[kind], shown(faults[kind], v.caller.Role == cluster.System)})
	}
	return kinds
}
