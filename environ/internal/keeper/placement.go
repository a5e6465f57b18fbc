package keeper

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/environ/internal/storage"
)

const (
	// turnTime is how long each node leaves a vacant aktor to the one before it.
	turnTime = 200 * time.Millisecond
	// strandedAfter is how long after the last node's turn an aktor is given up on.
	strandedAfter = 2 * time.Second
)

// noteVacancy returns for how long an aktor has been vacant.
func (s *Steward) noteVacancy(id string, vacant bool) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !vacant {
		delete(s.vacant, id)
		return 0
	}
	if s.vacant[id].IsZero() {
		s.vacant[id] = time.Now()
	}
	return time.Since(s.vacant[id])
}

// turnOf returns the place of a node among those that may take an aktor. The
// order differs from one aktor to the next, which spreads those of a lost node.
func turnOf(node, id string, members []cluster.Member) int {
	key := func(m cluster.Member) uint64 {
		hash := uint64(crc32.ChecksumIEEE([]byte(m.ID)) * crc32.ChecksumIEEE([]byte(id+m.ID)))
		if m.Draining {
			hash += 1 << 32
		}
		return hash
	}
	up := slices.DeleteFunc(slices.Clone(members), func(m cluster.Member) bool { return !m.Up() })
	slices.SortFunc(up, func(a, b cluster.Member) int { return cmp.Compare(key(a), key(b)) })
	return slices.IndexFunc(up, func(m cluster.Member) bool { return m.ID == node })
}

// consider takes a vacant aktor, if it is this node's turn and it can.
func (s *Steward) consider(r *registry.Record, members []cluster.Member, waited time.Duration) {
	pinned := r.Spec.Node != ""
	switch {
	case r.State == registry.Stopping: // which any node can finish
	case pinned && r.Spec.Node != s.Node.Name():
		return
	case pinned && r.Order != nil: // its starter must hear if it cannot run here
	case !pinned && waited < time.Duration(turnOf(s.Node.ID(), r.ID, members))*turnTime, s.Check(&r.Spec) != nil:
		return
	}
	s.edit(r.ID, func(c *registry.Change) error {
		if !c.Vacant(s.Node.Members()) || c.Starts != r.Starts {
			return errors.New("another node was quicker")
		}
		c.Interrupt("it is moving to " + s.Node.Name())
		c.Assign(s.Node.ID())
		return nil
	})
}

// Stranded returns why an aktor that is meant to run will not until something
// changes. It is empty if that is not so.
func (s *Steward) Stranded(r *registry.Record) string {
	why := s.homeless(r)
	for seen := []string(nil); why == "" && r.Active(); {
		id, waits := strings.CutPrefix(r.Reason, waitsFor)
		if !waits || slices.Contains(seen, id) {
			break
		}
		if r, seen = s.Registry.Get(id), append(seen, id); r == nil {
			break
		}
		if s.homeless(r) != "" {
			why = waitsFor + id + ", which is stranded"
		}
	}
	return why
}

// homeless returns why no node can take an aktor, if none can.
func (s *Steward) homeless(r *registry.Record) string {
	s.mu.RLock()
	members, since := s.members, s.vacant[r.ID]
	s.mu.RUnlock()
	if since.IsZero() || !r.Vacant(members) {
		return ""
	}
	patience := time.Duration(len(members))*turnTime + strandedAfter
	switch pin := r.Spec.Node; {
	case time.Since(since) < patience:
		return ""
	case pin != "" && !slices.ContainsFunc(members, func(m cluster.Member) bool { return m.Name == pin && m.Up() }):
		return fmt.Sprintf("it is pinned to the node %s, which is down", pin)
	case pin != "":
		return fmt.Sprintf("it is pinned to the node %s, which cannot run %s", pin, r.Spec.Script)
	default:
		return "no node that is up has the executable " + r.Spec.Script
	}
}

// Locate implements cluster.Residents.
func (s *Steward) Locate(request *cluster.Request) (home cluster.Home, ok bool) {
	if storage.Serves(request.Address) {
		r := s.Registry.Get(request.Caller.ID)
		if r == nil {
			return home, false
		}
		home = s.homeOf(r)
		home.Mailbox = "the storage of " + r.ID // its own, or callers could crowd the aktor out of it
		if home.Node != s.Node.ID() {           // or a process that was left behind could write for its successor
			home.Refusal = cmp.Or(home.Refusal, cluster.Failf(cluster.StatusUnavailable, "%s is not on this node, and its storage is reached only where it runs", r.ID))
		}
		return home, true
	}
	r := s.Registry.Get(request.Address)
	if r == nil {
		return home, false
	}
	home = s.homeOf(r)
	if request.Name == guest.StopRequest {
		home.Refusal = cluster.Failf(cluster.StatusUnauthorized, "only Environ sends stop to an aktor; ask %s for aktor_stop", registry.Address)
	}
	home.Refusal = cmp.Or(request.Caller.MayCall(request.Topic()), home.Refusal)
	return home, true
}

func (s *Steward) homeOf(r *registry.Record) cluster.Home {
	home := cluster.Home{Mailbox: r.ID}
	if !r.Active() {
		home.Refusal = cluster.Failf(cluster.StatusNoSuchAktor, "%s is %s; aktor_start starts it again", r.ID, r.State)
	} else if why := s.Stranded(r); why != "" {
		home.Refusal = cluster.Failf(cluster.StatusUnavailable, "%s is offline: %s", r.ID, why)
	} else if r.Tenure != "" {
		home.Node = r.Node
	}
	return home
}

// Accept implements cluster.Residents.
func (s *Steward) Accept(request *cluster.Request, deadline time.Time, answer func(cluster.Response)) bool {
	id := request.Address
	if storage.Serves(id) {
		id = request.Caller.ID
	}
	k := s.keeper(id)
	return k != nil && k.current() != nil && k.desk.Accept(request, deadline, answer)
}
