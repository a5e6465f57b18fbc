package actors

import (
	"cmp"
	"time"

	"github.com/troupe-run/troupe/actors/internal/items"
	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/actors/internal/robot"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// LineConfig sets the assembly line up. A field that is zero takes its default.
type LineConfig struct {
	// Config is that of the rules. Scripts get its Engine, and its Pending,
	// GiveUpAfter and LoopRounds hold for the events of items too.
	Config
	// Closing is closed when the node stops, which ends the work on it. It is required.
	Closing <-chan struct{}

	// Items is how many there may be; 10,000,000.
	Items int
	// ItemBytes bounds the data of one; 1 MiB.
	ItemBytes int
	// Robots is how many there may be; 1,000.
	Robots int
	// Lease is how long a node that has gone silent keeps its items; 5 s.
	Lease time.Duration
}

// RegisterLine adds items and robots to a node that has not started.
func RegisterLine(node *cluster.Node, config LineConfig) error {
	config.fillShared()
	robots, err := line.WatchRobots(node, config.Log)
	if err != nil {
		return err
	}
	kinds := items.Kinds(node, items.Config{
		Log: config.Log, Engine: engine.New(config.Engine), Robots: robots,
		Items:       cmp.Or(config.Items, 10_000_000),
		ItemBytes:   cmp.Or(config.ItemBytes, 1<<20),
		Lease:       cmp.Or(config.Lease, 5*time.Second),
		LoopRounds:  config.LoopRounds,
		Pending:     config.Pending,
		GiveUpAfter: config.GiveUpAfter,
	})
	robotKind, err := robot.Kind(node, robot.Config{
		Log: config.Log, Engine: config.Engine, Robots: robots, Closing: config.Closing, MaxRobots: cmp.Or(config.Robots, 1000),
	})
	for _, kind := range append(kinds, robotKind) {
		supervise.Of(node.Actors()).Assign(kind.Address, supervise.Line)
		err = cmp.Or(err, node.Register(kind))
	}
	return err
}
