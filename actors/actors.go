// Package actors has Troupe's own kinds of actor: locations with the outboxes that
// deliver their actions, the items and robots of the assembly line, and the
// behaviour manager. They reach each other only by address.
package actors

import (
	"cmp"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/actors/internal/location"
	"github.com/troupe-run/troupe/actors/internal/outbox"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// Config sets locations and outboxes up. A field that is zero takes its default.
type Config struct {
	Log *zap.Logger
	// Engine gives the limits, services, libraries and outside calls of
	// locations. The actors supply its other fields.
	Engine engine.Options
	// Send delivers the post, email, sms and update actions.
	Send Sender

	// IdleFor is how long a location stays in memory without a call; 5 min.
	IdleFor time.Duration
	// EventsPerSecond throttles each location; by default nothing does.
	EventsPerSecond float64
	// LoopRounds is how often one correlator may come round to a rule; 32.
	LoopRounds int
	// Repeats is how often an action may be run again for one entity under a
	// correlator from outside; by default never.
	Repeats int

	// Pending is how many undelivered actions a location may have; 100,000.
	Pending int
	// GiveUpAfter is how long an action is retried; 15 min.
	GiveUpAfter time.Duration
	// DeadLetters is how many are kept for each location; 10,000.
	DeadLetters int
	// Executions is how long the success of an action is on record; 24 h.
	Executions time.Duration
}

// fillShared sets the defaults that hold for the assembly line too.
func (c *Config) fillShared() {
	c.Log = cmp.Or(c.Log, zap.NewNop())
	c.LoopRounds = cmp.Or(c.LoopRounds, 32)
	c.Pending = cmp.Or(c.Pending, 100_000)
	c.GiveUpAfter = cmp.Or(c.GiveUpAfter, 15*time.Minute)
}

// What a Sender deals in.
type (
	// Sender makes one attempt at an action that leaves the cluster.
	Sender = letter.Sender
	// Letter is an action and the story of its delivery.
	Letter = letter.Letter
	// Outcome is how an attempt ended.
	Outcome = letter.Outcome
	// Traffic counts the exchanges with servers.
	Traffic = letter.Traffic
)

// Register adds locations and outboxes to a node that has not started.
func Register(node *cluster.Node, config Config) error {
	config.fillShared()
	locations, err := location.Kinds(node, location.Config{
		Log:             config.Log,
		Engine:          config.Engine,
		IdleFor:         cmp.Or(config.IdleFor, 5*time.Minute),
		EventsPerSecond: config.EventsPerSecond,
		LoopRounds:      config.LoopRounds,
		Pending:         config.Pending,
	})
	if err != nil {
		return err
	}
	outboxes, err := outbox.Kinds(node, outbox.Config{
		Log:         config.Log,
		Send:        config.Send,
		Repeats:     config.Repeats,
		Executions:  cmp.Or(config.Executions, 24*time.Hour),
		GiveUpAfter: config.GiveUpAfter,
		DeadLetters: cmp.Or(config.DeadLetters, 10_000),
	})
	tree := supervise.Of(node.Actors())
	tree.Assign(location.Prefix, supervise.Locations)
	tree.Assign(outbox.Prefix, location.Prefix)
	for _, kind := range append(locations, outboxes...) {
		err = cmp.Or(err, node.Register(kind))
	}
	return err
}
