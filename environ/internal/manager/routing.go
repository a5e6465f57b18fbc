package manager

import (
	"cmp"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/environ/internal/storage"
)

// Locate implements cluster.Residents.
func (m *Manager) Locate(request *cluster.Request) (home cluster.Home, ok bool) {
	if storage.Serves(request.Address) {
		r := m.Registry.Get(request.Caller.ID)
		if r == nil {
			return home, false
		}
		home = m.homeOf(r)
		home.Mailbox = "the storage of " + r.ID // its own, or callers could crowd the aktor out of it
		if home.Node != m.Node.ID() {           // or a process that was left behind could write for its successor
			home.Refusal = cmp.Or(home.Refusal, cluster.Failf(cluster.StatusUnavailable, "%s is not on this node, and its storage is reached only where it runs", r.ID))
		}
		return home, true
	}
	r := m.Registry.Get(request.Address)
	if r == nil {
		return home, false
	}
	home = m.homeOf(r)
	if request.Name == guest.StopRequest {
		home.Refusal = cluster.Failf(cluster.StatusUnauthorized, "only Environ sends stop to an aktor; ask %s for aktor_stop", registry.Address)
	}
	home.Refusal = cmp.Or(request.Caller.MayCall(request.Topic()), home.Refusal)
	return home, true
}

func (m *Manager) homeOf(r *registry.Record) cluster.Home {
	home := cluster.Home{Mailbox: r.ID}
	if !r.Active() {
		home.Refusal = cluster.Failf(cluster.StatusNoSuchAktor, "%s is %s; aktor_start starts it again", r.ID, r.State)
	} else if why := m.Stranded(r); why != "" {
		home.Refusal = cluster.Failf(cluster.StatusUnavailable, "%s is offline: %s", r.ID, why)
	} else if r.Claim != "" {
		home.Node = r.Node
	}
	return home
}

// Accept implements cluster.Residents.
func (m *Manager) Accept(request *cluster.Request, deadline time.Time, answer func(cluster.Response)) bool {
	id := request.Address
	if storage.Serves(id) {
		id = request.Caller.ID
	}
	h, r := m.aktor(id), m.Registry.Get(id)
	return h != nil && r != nil && h.Accept(r.Claim, request, deadline, answer)
}
