// Package roster keeps the one record of who is in the cluster and who owns
// each partition, and the leases that make that record safe to act on.
//
// The leader alone writes the roster. Every node sends it a beat five times a
// second, and each beat that is answered is a lease, counted from when it was
// sent. The leader takes a silent node's partitions only after that lease must
// have lapsed, so no two nodes ever answer for one partition. Writes need no
// clock at all: they carry the partition's epoch, and the store checks it.
package roster

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"strconv"

	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/claim"
)

// Member is a node.
type Member struct {
	ID          string            `json:"id"`
	Incarnation uint64            `json:"incarnation"`
	Name        string            `json:"name"`
	Address     string            `json:"address,omitempty"`
	Labels      map[string]string `json:"labels,omitempty"`
	Up          bool              `json:"up"`
	// Draining keeps partitions away from the node until it restarts.
	Draining bool `json:"draining,omitempty"`
	// Slow keeps partitions away from the node for as long as it finds its disk slow.
	Slow bool `json:"slow,omitempty"`
	// LeaseMillis is how long the node wants each lease to last.
	LeaseMillis int64 `json:"lease_ms,omitempty"`
	// Level is what the node's release can read. A leader that does not know of levels
	// leaves it out, which errs on the safe side.
	Level int `json:"level,omitempty"`
}

// The levels. A cluster is upgraded one node at a time, so nothing of a level may be
// written before all members have it.
const (
	// LevelInboxes adds the inboxes of actors that are behind.
	LevelInboxes = 1
	// LevelSharedMessages adds messages that are stored once for many inboxes.
	LevelSharedMessages = 2

	ownLevel = LevelSharedMessages
)

func (m Member) equal(other Member) bool {
	sameLabels := maps.Equal(m.Labels, other.Labels) // to which nil and empty are the same
	m.Labels, other.Labels = nil, nil
	return sameLabels && reflect.DeepEqual(m, other)
}

// Partition says who may serve a partition.
type Partition struct {
	Owner string `json:"owner,omitempty"`
	// Epoch grows whenever what an owner has in memory may be out of date.
	Epoch uint64 `json:"epoch"`
	// Next is the node that takes over once the owner has let go.
	Next string `json:"next,omitempty"`
}

// Roster is immutable once it is shared.
type Roster struct {
	Members    map[string]Member           `json:"members"`
	Partitions [store.Partitions]Partition `json:"partitions"`
}

func (r *Roster) equal(other *Roster) bool {
	return r.Partitions == other.Partitions && maps.EqualFunc(r.Members, other.Members, Member.equal)
}

var rosterKey = store.Key{Table: "roster"}

func epochKey(partition int) store.Key {
	return store.Key{Table: "epoch", Name: strconv.Itoa(partition)}
}

// Fence returns the claim of whoever owns a partition in an epoch.
func Fence(partition int, epoch uint64) claim.Fence {
	return claim.Fence{Key: epochKey(partition), Value: strconv.AppendUint(nil, epoch, 10)}
}

// Holders returns the runs of the nodes that are up.
func (r *Roster) Holders() (up []claim.Holder) {
	for id, m := range r.Members {
		if m.Up {
			up = append(up, claim.Holder{Node: id, Incarnation: m.Incarnation})
		}
	}
	return up
}

// Level returns the highest that all members have, whether they are up or not.
func (r *Roster) Level() int {
	level := ownLevel
	for _, m := range r.Members {
		level = min(level, m.Level)
	}
	return level
}

// Owned counts the partitions of a node.
func (r *Roster) Owned(id string) (n int) {
	for _, p := range r.Partitions {
		if p.Owner == id {
			n++
		}
	}
	return n
}

// Takers returns the nodes that can be given partitions, in order. A slow node is
// one only if there is no other.
func (r *Roster) Takers() []string {
	if quick := r.those(func(m Member) bool { return m.Up && !m.Draining && !m.Slow }); len(quick) > 0 {
		return quick
	}
	return r.those(func(m Member) bool { return m.Up && !m.Draining })
}

// Slow returns the nodes whose disks were slow when they were last heard of.
func (r *Roster) Slow() []string { return r.those(func(m Member) bool { return m.Slow }) }

func (r *Roster) those(are func(Member) bool) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(r.Members)), func(id string) bool { return !are(r.Members[id]) })
}

// Report is what a node says of itself in a beat.
type Report struct {
	Member Member
	// Released has the epoch of each partition that the node has let go of.
	Released map[int]uint64
}

// Revise returns the roster that follows from the latest reports. present
// lists the nodes that Raft knows, and silent those whose lease has lapsed.
func (r *Roster) Revise(present []string, reports map[string]Report, silent func(id string) bool) *Roster {
	next := &Roster{Members: make(map[string]Member), Partitions: r.Partitions}
	for _, id := range present {
		m, known := r.Members[id]
		if report, ok := reports[id]; ok && report.Member.Incarnation >= m.Incarnation {
			drained := m.Draining && m.Incarnation == report.Member.Incarnation
			m, known = report.Member, true
			m.Draining = m.Draining || drained
		}
		if m.Up = m.Up && !silent(id); known {
			next.Members[id] = m
		}
	}
	for i := range next.Partitions {
		p := &next.Partitions[i]
		owner := next.Members[p.Owner]
		switch {
		case p.Owner == "":
		case !owner.Up:
			p.give("")
		case p.Next != "" && reports[p.Owner].Released[i] == p.Epoch:
			if next.Members[p.Next].Up {
				p.give(p.Next)
			} else {
				p.give(p.Owner)
			}
		case owner.Incarnation != r.Members[p.Owner].Incarnation:
			p.give(p.Owner) // its last run is over, or the folder would be locked
		}
	}
	next.balance()
	return next
}

func (p *Partition) give(owner string) { *p = Partition{Owner: owner, Epoch: p.Epoch + 1} }

// balance finds owners for the partitions that have none, and plans the fewest
// moves that leave the takers within one partition of each other.
func (r *Roster) balance() {
	takers := r.Takers()
	if len(takers) == 0 { // a draining node is better than none
		takers = r.those(func(m Member) bool { return m.Up })
	}
	if len(takers) == 0 {
		return
	}
	load := make(map[string]int)
	for _, p := range r.Partitions {
		load[cmp.Or(p.Next, p.Owner)]++
	}
	byLoad := func(a, b string) int { return load[a] - load[b] }
	move := func(p *Partition) {
		lightest := slices.MinFunc(takers, byLoad)
		load[p.Owner]--
		load[lightest]++
		if p.Owner == "" {
			p.give(lightest)
		} else {
			p.Next = lightest
		}
	}
	for i := range r.Partitions {
		if p := &r.Partitions[i]; p.Next == "" && !slices.Contains(takers, p.Owner) {
			move(p)
		}
	}
	for {
		heaviest := slices.MaxFunc(takers, byLoad)
		i := slices.IndexFunc(r.Partitions[:], func(p Partition) bool { return p.Owner == heaviest && p.Next == "" })
		if i < 0 || load[heaviest]-load[slices.MinFunc(takers, byLoad)] <= 1 {
			return
		}
		move(&r.Partitions[i])
	}
}
