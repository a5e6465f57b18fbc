// Package line is what the item service and the robots have in common: the
// records that both read, and the requests by which one asks the other for locks.
//
// The item service is the one writer of items and of their locks, so a result
// and the end of its lock are one write. A robot's actor says when to look for
// items, and on which nodes to work. A lock that names a node is that node's
// order to start: no message can be lost on the way, and the work goes on when
// the robot's actor moves.
//
// The only state here is [Robots], a mirror that the store's goroutine writes.
package line

import (
	"errors"
	"slices"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

const (
	// Service is the address of the item service, and the owner of its keys.
	Service = "service/items"
	// Prefix and a robot's name make its address.
	Prefix = "robot/"
	// WakeTable has a key for each robot. Writing it wakes the robot.
	WakeTable = "robot_bell"
)

// Wake wakes a robot once a batch is durable.
func Wake(b *cluster.Batch, robot string) {
	b.Put(cluster.Key{Table: WakeTable, Owner: robot}, []byte{1})
}

// MayUse fails unless an item or a robot, as what says, is in a caller's grant.
// Their names are granted as those of locations are.
func MayUse(c *cluster.Caller, what, name string) error {
	if admit := Admit(c); admit != nil && !admit(name) {
		return cluster.Failf(cluster.StatusUnauthorized, "the %s %q is outside the grant: its name must be among the locations of the token", what, name)
	}
	return nil
}

// Admit returns the test of a caller's grant, or nil if that holds everything.
func Admit(c *cluster.Caller) func(name string) bool {
	if c.Role == cluster.System || slices.Contains(c.Locations, "#") {
		return nil
	}
	return c.Locations.Covers
}

// WithStatus takes an error that has no status for one of the input.
func WithStatus(err error) error {
	switch {
	case cluster.StatusOf(err) != cluster.StatusFailure:
		return err
	case errors.Is(err, engine.ErrTooLarge):
		return cluster.Failf(cluster.StatusTooLarge, "%w", err)
	default:
		return cluster.Failf(cluster.StatusInvalid, "%w", err)
	}
}
