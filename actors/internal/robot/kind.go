// Package robot has two kinds of actor. A robot holds its definition and looks for its
// items. A worker works on one item, on the node that the item is leased to.
//
// Each touches its state only in its own turns. Workers are started and aborted from
// the store's goroutine, as it applies the leases, and the tree is the only list of them.
package robot

import (
	"context"
	"maps"
	"net/http"
	"strconv"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/call"
	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// Config is documented in package actors.
type Config struct {
	Log       *zap.Logger
	Engine    engine.Options
	Robots    *line.Robots
	MaxRobots int
	Closing   <-chan struct{}
}

// shared is what the robots and the workers of one node have in common.
type shared struct {
	Config
	node   *cluster.Node
	tree   *supervise.Tree
	engine *engine.Engine
}

// Kind returns the robots, and has workers started on this node.
func Kind(node *cluster.Node, config Config) (cluster.Kind, error) {
	s := &shared{Config: config, node: node, tree: supervise.Of(node.Actors())}
	s.tree.Declare(workerKind)
	options := config.Engine
	if options.Log = s.log; options.Fetch != nil {
		options.Fetch = s.fetch
	}
	s.engine = engine.New(options)
	return cluster.Kind{
		Address: line.Prefix,
		Open:    s.open,
		WakeOn:  line.WakeTable,
		Admit:   func(c *cluster.Caller, name string) error { return line.MayUse(c, "robot", name) },
		Operations: []cluster.Operation{
			cluster.Op("define", (*robot).define, cluster.Operator).Everywhere(),
			cluster.Op("describe", (*robot).describe, cluster.Operator),
			cluster.Op("pause", (*robot).pause, cluster.Operator).Everywhere(),
			cluster.Op("resume", (*robot).resume, cluster.Operator).Everywhere(),
			cluster.Op("delete", (*robot).delete, cluster.Operator).Everywhere(),
		},
	}, s.followLeases()
}

func (s *shared) log(robot, _, text string) {
	// Logs are sampled by their message, so each robot is given one of its own.
	const most = 4096
	s.Log.Info("robot "+strconv.Quote(robot), zap.String("says", text[:min(len(text), most)]))
}

// fetch passes an item's correlator on with the calls of a script.
func (s *shared) fetch(ctx context.Context, r engine.Request) (engine.Response, error) {
	header := http.Header{"Correlator": {call.Correlator(ctx)}}
	maps.Copy(header, r.Header)
	r.Header = header
	return s.Engine.Fetch(ctx, r)
}

type none struct{}

// target names a lock operation that is asked for in a robot's name.
func (s *shared) target(robot, operation string) call.Target {
	return call.Target{Node: s.node, From: line.Prefix + robot, To: line.Service, Name: operation}
}
