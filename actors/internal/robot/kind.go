// Package robot is the actor that holds a robot's definition and looks for its
// items, and each node's crew, which works on those that are leased to the node.
package robot

import (
	"context"
	"maps"
	"net/http"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"go.uber.org/zap"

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

type correlatorKey struct{}

// fetch passes an item's correlator on with the calls of a script.
func (s *shared) fetch(ctx context.Context, r engine.Request) (engine.Response, error) {
	correlator, _ := ctx.Value(correlatorKey{}).(string)
	header := http.Header{"Correlator": {correlator}}
	maps.Copy(header, r.Header)
	r.Header = header
	return s.Engine.Fetch(ctx, r)
}

type none struct{}

// ask runs one of the lock operations for a robot.
func ask[R, P any](ctx context.Context, s *shared, robot, operation string, params P) (result R, _ error) {
	data, err := json.Marshal(params, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return result, err
	}
	from := line.Prefix + robot
	response := s.node.Call(ctx, &cluster.Request{
		Header: line.Cause{}.Header(from), Caller: cluster.Caller{ID: from, Role: cluster.System},
		Address: line.Service, Name: operation, Params: data,
	})
	if err := response.Err(); err != nil {
		return result, err
	}
	return result, json.Unmarshal(response.JSON, &result)
}
