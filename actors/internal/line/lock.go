package line

import (
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/actors/internal/call"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// LockTable has a Lock for each robot and item that it has taken.
const LockTable = "item_lock"

// LockKey returns where a robot's lock on an item is.
func LockKey(robot, item string) cluster.Key {
	return cluster.Key{Table: LockTable, Owner: Service, Name: robot + "\x00" + item}
}

// ParseLockKey is the inverse of LockKey.
func ParseLockKey(key cluster.Key) (robot, item string) {
	robot, item, _ = strings.Cut(key.Name, "\x00")
	return robot, item
}

// Lock keeps an item for one robot. The zero Lock waits in the robot's batch.
// Once it names a node it is a lease, which that node must keep renewing.
type Lock struct {
	Node string `json:"node,omitempty"`
	// Fence is greater than that of every lease before it.
	Fence uint64 `json:"fence,omitzero"`
	// Void says that the item or the robot was deleted, and the work must stop.
	Void bool `json:"void,omitzero"`
}

// The operations of the item service that drive a robot's life cycle. Each may
// be repeated. Those that take a Ticket answer StatusNotFound for one whose lease
// is over.
const (
	// OpClaim takes a Claim, locks a batch of items and starts the first.
	OpClaim = "lock_claim"
	// OpBegin takes a Ticket, and gives the Task of one attempt.
	OpBegin = "lock_begin"
	// OpRenew takes a Ticket, and gives a Term.
	OpRenew = "lock_renew"
	// OpFinish takes a Report, stores its result and unlocks the item.
	OpFinish = "lock_finish"
	// OpRelease takes a Ticket, and unlocks the item for another try.
	OpRelease = "lock_release"
)

// Claim is a robot's call for items.
type Claim struct {
	Robot string `json:"robot"`
	// Revision is that of the robot for which the Nodes were chosen.
	Revision string   `json:"revision"`
	Nodes    []string `json:"nodes"`
}

// Claimed is the answer to a Claim.
type Claimed struct {
	// Stranded says that items are ready, and there is no node to work on them.
	Stranded bool `json:"stranded"`
}

// Ticket names a lease.
type Ticket struct {
	Robot string `json:"robot"`
	Item  string `json:"item"`
	Fence uint64 `json:"fence"`
}

// Term says how long a lease holds, counted from when it was asked for.
type Term struct {
	Milliseconds int64 `json:"lease_ms"`
}

// From returns when a lease ends that was asked for at a time.
func (t Term) From(asked time.Time) time.Time {
	return asked.Add(time.Duration(t.Milliseconds) * time.Millisecond)
}

// Task is an item as an attempt finds it.
type Task struct {
	Term
	Item    jsontext.Value `json:"item"`
	Version int            `json:"version"`
	// Revision is that of the robot whose trigger the item matches.
	Revision string `json:"revision"`
	Cause
}

// Cause is the request that last wrote to an item from outside the line. What
// robots then do passes it on, so that loops through rules are cut.
type Cause struct {
	Correlator string   `json:"correlator"`
	Trail      []string `json:"trail,omitempty"`
}

// Header returns a new header for something that follows from c.
func (c Cause) Header(from string) cluster.Header {
	h := call.Header(from, c.Correlator)
	h.Trail = c.Trail
	return h
}

// Report is the result of the work on an item.
type Report struct {
	Ticket
	Event string `json:"event"`
	// Version is the item's when the last attempt began.
	Version int                `json:"version"`
	Result  engine.RobotResult `json:"result"`
}
