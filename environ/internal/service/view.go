package service

import (
	"context"
	"slices"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/registry"
)

// view is an aktor as aktor_get shows it. It has no field for a token.
type view struct {
	ID string `json:"id"`
	registry.Options
	Kind registry.Language `json:"kind"`
	Code string            `json:"code,omitempty"`

	Status string         `json:"status"`
	Faulty bool           `json:"faulty"`
	State  registry.State `json:"state"`
	Reason string         `json:"reason,omitempty"`
	Since  time.Time      `json:"since"`

	Parent    string `json:"_parent"`
	Host      string `json:"_node"`
	Container string `json:"_container"`
	PID       int    `json:"pid,omitzero"`

	Restarts  uint   `json:"restarts"`
	LastError string `json:"lastError,omitempty"`
	// Restorable has the ends of its faulty lives whose data is kept, the latest first.
	Restorable []time.Time `json:"restorable,omitempty"`
}

// stranded is shown for an aktor that no node can run at present.
const stranded registry.State = "stranded"

func (s *service) view(r *registry.Record, caller *cluster.Caller, members []cluster.Member) *view {
	v := &view{
		ID: r.ID, Options: r.Spec.Options, Kind: r.Spec.Language(),
		Status: guest.Offline, Faulty: r.State == registry.Faulty, State: r.State, Reason: r.Reason, Since: r.Since,
		Parent: r.Parent, Container: r.Container, Restarts: r.Restarts, LastError: r.LastError,
	}
	if i := slices.IndexFunc(members, func(m cluster.Member) bool { return m.ID == r.Node }); i >= 0 {
		v.Host = members[i].Name
	}
	for _, grave := range slices.Backward(r.Graves) {
		v.Restorable = append(v.Restorable, grave.Time)
	}
	if !r.Obeys(caller) { // they may hold secrets
		if v.Config, v.Env, v.Args, v.LastError = nil, nil, nil, ""; r.Reason != "" && r.Reason == r.LastError {
			v.Reason = "it has had a fault"
		}
	}
	switch why := s.Stranded(r); {
	case v.Faulty:
		v.Status = guest.Faulty
	case r.Online(members):
		v.Status, v.PID = guest.Online, r.PID
	case why != "":
		v.State, v.Reason, v.Container = stranded, why, ""
	case r.State == registry.Running:
		v.State, v.Reason = registry.Restarting, "its node "+v.Host+" went down"
	}
	return v
}

type views struct {
	Aktors []*view `json:"aktors"`
}

type getParams struct {
	ID string `json:"id"`
	// Code asks for the JavaScript of the aktor with that id.
	Code bool `json:"code"`
}

func (s *service) get(ctx context.Context, caller *cluster.Caller, p getParams) (*views, error) {
	if err := s.Node.Sync(ctx); err != nil {
		return nil, err
	}
	records := []*registry.Record{s.Registry.Get(p.ID)}
	if p.ID == "" {
		records = s.Registry.All()
	} else if records[0] == nil {
		return new(views), noSuchAktor(p.ID)
	}
	list, members := new(views), s.Node.Members()
	for _, r := range records {
		list.Aktors = append(list.Aktors, s.view(r, caller, members))
	}
	if p.Code && p.ID != "" && records[0].Spec.Source != "" && records[0].Obeys(caller) {
		source, err := s.Registry.Source(records[0])
		list.Aktors[0].Code = string(source)
		return list, err
	}
	return list, nil
}
