// Package location is the actor around an engine.Location. Its state is touched only in
// its turns. What the locations of a node share has locks of its own.
package location

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

// Config is documented in package actors.
type Config struct {
	Log             *zap.Logger
	Engine          engine.Options
	IdleFor         time.Duration
	EventsPerSecond float64
	LoopRounds      int
	Pending         int
}

const (
	// Prefix and a name make the address of a location.
	Prefix = "location/"
	// table has the facts and rules of each location's engine, and streamTable
	// what its rules remember, which those who inherit from it need not follow.
	table       = "location"
	streamTable = "stream"
)

// shared is what the locations of one node have in common.
type shared struct {
	Config
	node    *cluster.Node
	engine  *engine.Engine
	parents *parents
	pending *queue.Table
	loops   engine.LoopGuard
	figures
}

// Kinds returns the locations, and the service for what needs none.
func Kinds(node *cluster.Node, config Config) (_ []cluster.Kind, err error) {
	s := &shared{Config: config, node: node, figures: newFigures(node)}
	if s.pending, err = queue.Open(node, letter.Pending); err != nil {
		return nil, err
	}
	if s.parents, err = newParents(s); err != nil {
		return nil, err
	}
	options := config.Engine
	options.Parent, options.MayInherit, options.MayAct, options.Log = s.parents.get, mayInherit, mayAct, s.log
	if options.Fetch != nil {
		options.Fetch = s.fetch
	}
	s.engine = engine.New(options)

	const operator, aktor, device = cluster.Operator, cluster.Aktor, cluster.Device
	return []cluster.Kind{{
		Address: Prefix,
		Open:    s.open,
		Admit:   (*cluster.Caller).MayUse,
		Operations: []cluster.Operation{
			op("ingest", (*location).ingest, operator, aktor, device).Traced(true),
			op("explain", (*location).explain, operator),
			op("retry", (*location).retry, operator),
			op("eval", (*location).eval, operator),

			op("rule_add", (*location).ruleAdd, operator),
			op("rule_get", (*location).ruleGet, operator),
			op("rule_remove", (*location).ruleRemove, operator),
			op("rule_list", (*location).ruleList, operator),
			op("rule_enable", (*location).ruleEnable, operator),
			op("rule_disable", (*location).ruleDisable, operator),
			op("rule_enabled", (*location).ruleEnabled, operator),
			op("firings", (*location).listFirings, operator),

			op("fact_add", (*location).factAdd, operator),
			op("fact_get", (*location).factGet, operator, aktor),
			op("fact_remove", (*location).factRemove, operator),
			op("fact_search", (*location).factSearch, operator, aktor),
			op("fact_take", (*location).factTake, operator),
			op("fact_query", (*location).factQuery, operator),

			op("subscribe", (*location).subscribe, operator).Everywhere(),
			op("inherit", (*location).inherit, operator),
			op("define", (*location).define, operator).Everywhere(),
			op("describe", (*location).describe, operator),
			op("create", (*location).create, operator),
			op("clear", (*location).clear, operator),
			op("delete", (*location).delete, operator).Everywhere(),
		},
	}, {
		Address: "service/locations",
		Operations: []cluster.Operation{
			cluster.Direct("list", s.list, operator),
			cluster.Direct("match", s.match, operator),
			cluster.Direct("eval", s.eval, operator),
		},
	}}, nil
}

func mayInherit(author, parent string) error {
	if err := cluster.CheckAddress("the parent", parent); err != nil {
		return err
	}
	rights := letter.Rights(author)
	return rights.MayUse(parent)
}

// mayAct leaves the rights to a request to whoever gets it.
func mayAct(a engine.Action) error {
	switch a.Type {
	case "publish":
		rights := letter.Rights(a.Author)
		return rights.MayPublish(a.Target)
	case "request":
		return cluster.CheckAddress("the address", a.Target)
	default:
		return nil
	}
}

func (s *shared) log(location, rule, text string) {
	// Logs are sampled by their message, so each rule is given one of its own.
	const most = 4096
	s.Log.Info("rule "+strconv.Quote(rule), zap.String("location", location), zap.String("says", text[:min(len(text), most)]))
}

// fetch passes the correlator on with the calls that an event waits for.
func (s *shared) fetch(ctx context.Context, r engine.Request) (engine.Response, error) {
	if r.Header = r.Header.Clone(); r.Header == nil {
		r.Header = make(http.Header)
	}
	r.Header.Set("Correlator", causeOf(ctx).correlator)
	return s.Engine.Fetch(ctx, r)
}

// cause is what the context of a Tx carries.
type cause struct {
	correlator string
	synced     bool // this node's copy of other locations is known to be current
}

type causeKey struct{}

func withCause(ctx context.Context, correlator string) context.Context {
	return context.WithValue(ctx, causeKey{}, &cause{correlator: correlator})
}

func causeOf(ctx context.Context) *cause {
	c, _ := ctx.Value(causeKey{}).(*cause)
	return c
}
