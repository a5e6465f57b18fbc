// Package actors has the kinds of actor that run rules: locations, and the
// outboxes that deliver their actions.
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
)

// Config sets the actors up. A field that is zero takes its default.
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

// Register adds the kinds to a node that has not started.
func Register(node *cluster.Node, config Config) error {
	log := cmp.Or(config.Log, zap.NewNop())
	locations, err := location.Kinds(node, location.Config{
		Log:             log,
		Engine:          config.Engine,
		IdleFor:         cmp.Or(config.IdleFor, 5*time.Minute),
		EventsPerSecond: config.EventsPerSecond,
		LoopRounds:      cmp.Or(config.LoopRounds, 32),
		Pending:         cmp.Or(config.Pending, 100_000),
	})
	if err != nil {
		return err
	}
	outboxes, err := outbox.Kinds(node, outbox.Config{
		Log:         log,
		Send:        config.Send,
		Repeats:     config.Repeats,
		Executions:  cmp.Or(config.Executions, 24*time.Hour),
		GiveUpAfter: cmp.Or(config.GiveUpAfter, 15*time.Minute),
		DeadLetters: cmp.Or(config.DeadLetters, 10_000),
	})
	for _, kind := range append(locations, outboxes...) {
		err = cmp.Or(err, node.Register(kind))
	}
	return err
}
