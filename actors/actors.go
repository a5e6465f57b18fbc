// Package actors has the kinds of actor that run rules: locations, and the
// outboxes that deliver their actions.
package actors

import (
	"cmp"
	"time"

	"go.uber.org/zap"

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
	// Post makes one attempt at a post action. An error with a status that is
	// neither passing nor plain failure is final.
	Post engine.Fetcher

	// IdleFor is how long a location stays in memory without a call; 5 min.
	IdleFor time.Duration
	// EventsPerSecond throttles each location; by default nothing does.
	EventsPerSecond float64
	// LoopRounds is how often one correlator may come round to a rule; 32.
	LoopRounds int

	// Pending is how many undelivered actions a location may have; 100,000.
	Pending int
	// GiveUpAfter is how long an action is retried; 15 min.
	GiveUpAfter time.Duration
	// DeadLetters is how many are kept for each location; 10,000.
	DeadLetters int
}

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
		Post:        config.Post,
		GiveUpAfter: cmp.Or(config.GiveUpAfter, 15*time.Minute),
		DeadLetters: cmp.Or(config.DeadLetters, 10_000),
	})
	for _, kind := range append(locations, outboxes...) {
		err = cmp.Or(err, node.Register(kind))
	}
	return err
}
