package registry

import (
	"crypto/rand"
	"slices"
	"time"

	"github.com/troupe-run/troupe/cluster"
)

// State is where an aktor is in its life.
type State string

// The states. In the first four it belongs to a node, or waits for one.
const (
	Starting   State = "starting"
	Running    State = "running"
	Restarting State = "restarting"
	Stopping   State = "stopping"
	Stopped    State = "stopped"
	Faulty     State = "faulty"
)

// Record is all that the cluster knows of an aktor. Once shared, it is immutable.
type Record struct {
	ID string `json:"id"`
	Version
	// Store names its data.
	Store string `json:"store,omitempty"`
	// Graves has the data of its faulty lives, oldest first.
	Graves []Grave `json:"graves,omitempty"`

	// Starts counts the versions. An instance of another count is out of date.
	Starts int `json:"starts"`
	// Order is a start or a stop that has yet to be carried out.
	Order *Order `json:"order,omitzero"`

	// Node is the id of the node that has it, or had it last. Claim is new each
	// time that a node takes it, and empty while none has. It is stored as "tenure".
	Node  string `json:"node,omitempty"`
	Claim string `json:"tenure,omitempty"`
	// Incarnation is that of the node when the aktor came online.
	Incarnation uint64    `json:"incarnation,omitzero"`
	PID         int       `json:"pid,omitzero"`
	Container   string    `json:"container,omitempty"`
	Since       time.Time `json:"since"`

	// Reason says why it is not online.
	Reason string `json:"reason,omitempty"`
	// Restarts counts all its faults since it was started, and Streak those in a row.
	Restarts  uint   `json:"restarts,omitzero"`
	Streak    uint   `json:"streak,omitzero"`
	LastError string `json:"last_error,omitempty"`
}

// Version is what a start changes, and what its failure brings back.
type Version struct {
	Spec   Spec   `json:"spec"`
	Parent string `json:"parent"`
	State  State  `json:"state"`
}

// Order is a request that waits for the aktor's node.
type Order struct {
	// Tickets name the outcome, for each who waits for it.
	Tickets []string `json:"tickets"`
	// Before is what a start replaced. It is nil for a new aktor.
	Before *Version `json:"before,omitzero"`
	// Destroy has the aktor destroyed once it has stopped.
	Destroy bool `json:"destroy,omitzero"`
}

// Grave is the data of an aktor that was destroyed as faulty.
type Grave struct {
	Store string    `json:"store"`
	Time  time.Time `json:"time"`
}

// Active reports whether a node is to have the aktor.
func (v *Version) Active() bool { return v.State != "" && v.State != Stopped && v.State != Faulty }

// Caller returns who the aktor is to others.
func (r *Record) Caller() cluster.Caller {
	return cluster.Caller{ID: r.ID, Role: cluster.Aktor, Locations: r.Spec.Locations, Topics: r.Spec.Topics}
}

// Obeys reports whether a caller may stop, destroy or replace the aktor.
func (r *Record) Obeys(c *cluster.Caller) bool {
	return c.Role == cluster.System || c.Role == cluster.Aktor && slices.Contains([]string{r.Parent, r.ID}, c.ID)
}

// Vacant reports whether the aktor is to run, and no node that is up has it.
func (r *Record) Vacant(members []cluster.Member) bool {
	return r.Active() && (r.Claim == "" || !slices.ContainsFunc(members, func(m cluster.Member) bool { return m.ID == r.Node && m.Up() }))
}

// Online reports whether an instance runs: the record says so, and its node has
// neither gone down nor restarted since.
func (r *Record) Online(members []cluster.Member) bool {
	return r.State == Running && slices.ContainsFunc(members, func(m cluster.Member) bool { return m.ID == r.Node && m.Up() && m.Incarnation == r.Incarnation })
}

// Assign gives the aktor to a node, or with the empty id to whichever takes it.
func (r *Record) Assign(node string) {
	if r.Claim = ""; node != "" {
		r.Node, r.Claim = node, rand.Text()
	}
}

// NewStore returns a name that no other data has, and that is no id.
func NewStore() string { return "$" + rand.Text() }
