// Package robot is the actor that holds a robot's definition and looks for its
// items, and each node's crew, which works on those that are leased to the node.
package robot

import (
	"context"
	"maps"
	"net/http"
	"strconv"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/errand"
	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// Config is documented in package actors.
type Config struct {
	Log       *zap.Logger
	Engine    engine.Options
	Robots    *line.Robots
	MaxRobots int
	Closing   <-chan struct{}
}

// shared is what the robots and the crew of one node have in common.
type shared struct {
	Config
	node   *cluster.Node
	engine *engine.Engine
}

// Kind returns the robots, and sets the node's crew to work.
func Kind(node *cluster.Node, config Config) (cluster.Kind, error) {
	s := &shared{Config: config, node: node}
	options := config.Engine
	if options.Log = s.log; options.Fetch != nil {
		options.Fetch = s.fetch
	}
	s.engine = engine.New(options)
	return cluster.Kind{
		Address: line.Prefix,
		Open:    s.open,
		WakeOn:  line.BellTable,
		Admit:   func(c *cluster.Caller, name string) error { return line.MayUse(c, "robot", name) },
		Operations: []cluster.Operation{
			cluster.Op("define", (*robot).define, cluster.Operator).Everywhere(),
			cluster.Op("describe", (*robot).describe, cluster.Operator),
			cluster.Op("pause", (*robot).pause, cluster.Operator).Everywhere(),
			cluster.Op("resume", (*robot).resume, cluster.Operator).Everywhere(),
			cluster.Op("delete", (*robot).delete, cluster.Operator).Everywhere(),
		},
	}, s.hireCrew()
}

func (s *shared) log(robot, _, text string) {
	// Logs are sampled by their message, so each robot is given one of its own.
	const most = 4096
	s.Log.Info("robot "+strconv.Quote(robot), zap.String("says", text[:min(len(text), most)]))
}

// fetch passes an item's correlator on with the calls of a script.
func (s *shared) fetch(ctx context.Context, r engine.Request) (engine.Response, error) {
	header := http.Header{"Correlator": {errand.Correlator(ctx)}}
	maps.Copy(header, r.Header)
	r.Header = header
	return s.Engine.Fetch(ctx, r)
}

type none struct{}

// asking names a lock operation that is asked for in a robot's name.
func (s *shared) asking(robot, operation string) errand.Errand {
	return errand.Errand{Node: s.node, From: line.Prefix + robot, To: line.Service, Name: operation}
}
