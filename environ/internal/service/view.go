package service

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/logbook"
	"github.com/troupe-run/troupe/environ/internal/registry"
)

// view is an aktor as aktor_get shows it. It has no field for a token.
type view struct {
	ID string `json:"id"`
	registry.Options
	Kind registry.Language `json:"kind"`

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
		v.Config, v.Env, v.Args, v.LastError = nil, nil, nil, ""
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

func (s *service) get(ctx context.Context, caller *cluster.Caller, p idParams) (*views, error) {
	if err := s.Node.Sync(ctx); err != nil {
		return nil, err
	}
	records := []*registry.Record{s.Registry.Get(p.ID)}
	if p.ID == "" {
		records = s.Registry.All()
	} else if records[0] == nil {
		return new(views), noSuchAktor(p.ID)
	}
	slices.SortFunc(records, func(a, b *registry.Record) int { return cmp.Compare(a.ID, b.ID) })
	list, members := new(views), s.Node.Members()
	for _, r := range records {
		list.Aktors = append(list.Aktors, s.view(r, caller, members))
	}
	return list, nil
}

type logQuestion struct {
	ID    string `json:"id"`
	Lines int    `json:"lines"`
	// After is the time of the last line that the caller has.
	After string `json:"after"`
}

type logLines struct {
	Node  string         `json:"node"`
	Lines []logbook.Line `json:"lines"`
	// Cut says that there are earlier ones.
	Cut bool `json:"cut"`
}

func (s *service) logs(ctx context.Context, caller *cluster.Caller, q logQuestion) (*logLines, error) {
	const usual, most = 100, 10_000
	if q.ID, q.Lines = cmp.Or(q.ID, caller.ID), cmp.Or(q.Lines, usual); q.Lines < 0 || q.Lines > most {
		return nil, invalid("params.lines must be from 1 to %d", most)
	}
	r := s.Registry.Get(q.ID)
	switch {
	case r == nil && caller.Role == cluster.System: // a start that failed has left no record, but a log
		if lines, err := s.tail(ctx, q); err == nil && (len(lines.Lines) > 0 || q.After != "") {
			return &lines, nil
		}
		fallthrough
	case r == nil:
		return nil, noSuchAktor(q.ID)
	case !r.Obeys(caller):
		return nil, unauthorized(caller, "read the log of", q.ID)
	}
	lines, err := s.readLog(ctx, r.Node, q)
	if err != nil {
		return nil, cluster.Failf(cluster.StatusOf(err), "the log of %s is on the node that last ran it: %w", q.ID, err)
	}
	return &lines, nil
}

func (s *service) tail(_ context.Context, q logQuestion) (logLines, error) {
	lines, cut, err := s.Logs.Tail(q.ID, q.After, q.Lines)
	return logLines{s.Node.Name(), lines, cut}, err
}
