package cluster

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/cluster/internal/host"
	"github.com/troupe-run/troupe/cluster/internal/roster"
	"github.com/troupe-run/troupe/cluster/internal/store"
)

// ErrRemoved is what Node.Fatal yields once the node has been removed.
var ErrRemoved = roster.ErrRemoved

// Member is a node as its cluster knows it.
type Member struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// State is "up" or "down".
	State      string            `json:"state"`
	Leader     bool              `json:"leader"`
	Voter      bool              `json:"voter"`
	Draining   bool              `json:"draining"`
	Address    string            `json:"address,omitempty"`
	Labels     map[string]string `json:"labels"`
	Partitions int               `json:"partitions"`
	// Incarnation counts its starts.
	Incarnation uint64 `json:"-"`
}

// Up reports whether the cluster counts on the node.
func (m Member) Up() bool { return m.State == "up" }

// ID returns the node's id, which stays with its data folder.
func (n *Node) ID() string { return n.membership.ID() }

// Name returns the node's name.
func (n *Node) Name() string { return n.name }

// Members returns the nodes in order of name, as this one last heard of them.
func (n *Node) Members() []Member {
	r, servers, leader := n.membership.Roster(), n.store.Servers(), n.store.Leader()
	members := make([]Member, 0, len(r.Members))
	for id, m := range r.Members {
		state := "down"
		if m.Up {
			state = "up"
		}
		members = append(members, Member{
			ID: id, Name: m.Name, State: state, Leader: id == leader, Draining: m.Draining && m.Up,
			Address: m.Address, Labels: m.Labels, Partitions: r.Owned(id), Incarnation: m.Incarnation,
			Voter: slices.ContainsFunc(servers, func(s store.Server) bool { return s.ID == id && s.Voter }),
		})
	}
	slices.SortFunc(members, func(a, b Member) int { return strings.Compare(a.Name, b.Name) })
	return members
}

// Drain moves every actor off the node with a name or id, and keeps them off
// until it restarts. With draining false, the node takes its share again.
func (n *Node) Drain(ctx context.Context, node string, draining bool) error {
	return n.command(ctx, node, func(id string) error { return n.membership.Drain(ctx, id, draining) })
}

// Remove drains the node with a name or id, and takes it out of the cluster
// for good. If it is running, it stops.
func (n *Node) Remove(ctx context.Context, node string) error {
	return n.command(ctx, node, func(id string) error { return n.membership.Remove(ctx, id) })
}

func (n *Node) command(ctx context.Context, node string, run func(id string) error) error {
	if err := n.Sync(ctx); err != nil {
		return err
	}
	var names []string
	for _, m := range n.Members() {
		if names = append(names, m.Name); m.Name != node && m.ID != node {
			continue
		}
		switch err := run(m.ID); {
		case errors.Is(err, roster.ErrLastNode):
			return Failf(StatusInvalid, "%s must stay: %w", node, err)
		case err != nil:
			return Failf(StatusUnavailable, "%s: %w", node, err)
		}
		return nil
	}
	return Failf(StatusNotFound, "there is no node %q; the nodes are %s", node, strings.Join(names, ", "))
}

// Counts are one node's figures since it started.
type Counts struct {
	host.Counts
	// Dropped counts the messages that a subscriber had no room for.
	Dropped int64 `json:"dropped"`
	// Relayed counts the messages that were passed to other nodes.
	Relayed int64 `json:"relayed"`
	// LogIndex is that of the last write in this node's copy of the store.
	LogIndex uint64 `json:"log_index"`
}

// Counts returns the node's figures.
func (n *Node) Counts() Counts {
	return Counts{n.host.Counts(), n.bus.Dropped(), n.bus.Relayed(), n.store.Applied()}
}
