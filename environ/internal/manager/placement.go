package manager

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/environ/internal/runner"
	"github.com/troupe-run/troupe/internal/kit/claim"
)

const (
	// turnTime is how long each node leaves a vacant aktor to the one before it.
	turnTime = 200 * time.Millisecond
	// strandedAfter is how long after the last node's turn an aktor is given up on.
	strandedAfter = 2 * time.Second
)

// noteVacancy returns for how long an aktor has been vacant.
func (m *Manager) noteVacancy(id string, vacant bool) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !vacant {
		delete(m.vacant, id)
		return 0
	}
	if m.vacant[id].IsZero() {
		m.vacant[id] = time.Now()
	}
	return time.Since(m.vacant[id])
}

// turnOf returns the place of a node among those that may take an aktor. The
// order differs from one aktor to the next, which spreads those of a lost node.
func turnOf(node, id string, members []cluster.Member, nodes *claim.Nodes) int {
	key := func(member cluster.Member) uint64 {
		hash := uint64(crc32.ChecksumIEEE([]byte(member.ID)) * crc32.ChecksumIEEE([]byte(id+member.ID)))
		if member.Draining {
			hash += 2 << 32
		} else if nodes.Slow(member.ID) {
			hash += 1 << 32
		}
		return hash
	}
	up := slices.DeleteFunc(slices.Clone(members), func(member cluster.Member) bool { return !member.Up() })
	slices.SortFunc(up, func(a, b cluster.Member) int { return cmp.Compare(key(a), key(b)) })
	return slices.IndexFunc(up, func(member cluster.Member) bool { return member.ID == node })
}

// consider takes a vacant aktor, if it is this node's turn and it can.
func (a *actor) consider(r *registry.Record, members []cluster.Member, waited time.Duration) {
	pinned := r.Spec.Node != ""
	check := false // whether this node has its plugin or executable, which reads the disk
	switch {
	case r.State == registry.Stopping: // which any node can finish
	case pinned && r.Spec.Node != a.Node.Name():
		return
	case pinned && r.Order != nil: // its starter must hear if it cannot run here
	case !pinned && waited < time.Duration(turnOf(a.Node.ID(), r.ID, members, claim.NodesOf(a.Node.Actors())))*turnTime:
		return
	default:
		check = true
	}
	a.edit(r.ID, func(c *registry.Change) error {
		if !c.Vacant(a.Node.Members()) || c.Starts != r.Starts || check && a.Check(&r.Spec) != nil {
			return claim.ErrUnchanged
		}
		c.Interrupt("it is moving to " + a.Node.Name())
		c.Assign(a.Node.ID())
		return nil
	})
}

// Stranded returns why an aktor that is meant to run will not until something
// changes. It is empty if that is not so.
func (m *Manager) Stranded(r *registry.Record) string {
	why := m.homeless(r)
	for seen := []string(nil); why == "" && r.Active(); {
		id, waits := strings.CutPrefix(r.Reason, runner.WaitsFor)
		if !waits || slices.Contains(seen, id) {
			break
		}
		if r, seen = m.Registry.Get(id), append(seen, id); r == nil {
			break
		}
		if m.homeless(r) != "" {
			why = runner.WaitsFor + id + ", which is stranded"
		}
	}
	return why
}

// homeless returns why no node can take an aktor, if none can.
func (m *Manager) homeless(r *registry.Record) string {
	m.mu.RLock()
	since := m.vacant[r.ID]
	m.mu.RUnlock()
	if since.IsZero() {
		return ""
	}
	members := m.Node.Members()
	patience := time.Duration(len(members))*turnTime + strandedAfter
	switch pin := r.Spec.Node; {
	case !r.Vacant(members) || time.Since(since) < patience:
		return ""
	case pin != "" && !slices.ContainsFunc(members, func(member cluster.Member) bool { return member.Name == pin && member.Up() }):
		return fmt.Sprintf("it is pinned to the node %s, which is down", pin)
	case pin != "":
		return fmt.Sprintf("it is pinned to the node %s, which cannot run %s", pin, r.Spec.Script)
	default:
		return "no node that is up has the executable " + r.Spec.Script
	}
}
