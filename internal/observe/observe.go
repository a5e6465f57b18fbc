// Package observe is service/observe, which has the traces, the supervision tree
// and the log level of all nodes, and the route /metrics.
//
// Each node keeps its own in memory, and whichever is asked gathers from the
// others. Nothing here needs the store, so it answers when a majority is lost.
package observe

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/page"
	"github.com/troupe-run/troupe/internal/observe/trace"
)

// Address is that of the service.
const Address = "service/observe"

// Config sets the service up. A field that is zero takes its default.
type Config struct {
	Log *zap.Logger
	// Level is that of Log, or nil if it cannot be changed.
	Level   *zap.AtomicLevel
	Version string

	// Tracing says whether the node starts with that on.
	Tracing bool
	// TraceBytes bounds a node's traces; 4 MiB.
	TraceBytes int
	// TraceSpans bounds what a node has of one; 1,000.
	TraceSpans int
}

// Service is safe for concurrent use.
type Service struct {
	Config
	node *cluster.Node
	book *trace.Book

	findTraces   cluster.Local[[]string, parts]
	recentTraces cluster.Local[search, []recent]
	switchTraces cluster.Local[bool, bool]
	survey       cluster.Local[surveying, branch]
	logLevel     cluster.Local[string, string]
}

// New adds the service to a node that has not started.
func New(node *cluster.Node, config Config) (*Service, error) {
	s := &Service{Config: config, node: node, book: trace.NewBook(cmp.Or(config.TraceBytes, 4<<20), cmp.Or(config.TraceSpans, 1000))}
	s.findTraces = cluster.NewLocal(node, "trace_find", s.findHere)
	s.recentTraces = cluster.NewLocal(node, "trace_recent", s.recentHere)
	s.switchTraces = cluster.NewLocal(node, "trace_switch", s.switchHere)
	s.survey = cluster.NewLocal(node, "survey", s.surveyHere)
	s.logLevel = cluster.NewLocal(node, "log_level", s.levelHere)
	s.setTracing(config.Tracing)
	s.measure()
	return s, node.Register(cluster.Kind{Address: Address, Operations: []cluster.Operation{
		cluster.Direct("trace_list", s.listTraces, cluster.Operator).Traced(false),
		cluster.Direct("trace_get", s.getTrace, cluster.Operator).Traced(false),
		cluster.Direct("trace_set", s.setTraces).Traced(false),
		cluster.Direct("tree", s.tree, cluster.Operator),
		cluster.Direct("log_get", s.getLevel, cluster.Operator),
		cluster.Direct("log_set", s.setLevel),
	}})
}

type none struct{}

// patience is how long another node, or another service, may take to answer.
const patience = 3 * time.Second

// reach is a node, and why it has not answered.
type reach struct {
	Name  string `json:"name"`
	Error string `json:"error,omitempty"`
}

// answer is one node's.
type answer[A any] struct {
	reach
	member cluster.Member
	value  A
}

// members returns the node with a name or id, or for none all.
func (s *Service) members(node string) ([]cluster.Member, error) {
	members := s.node.Members()
	if !slices.ContainsFunc(members, func(m cluster.Member) bool { return m.ID == s.node.ID() }) { // it has yet to join
		members = append(members, cluster.Member{ID: s.node.ID(), Name: s.node.Name(), State: "down"})
	}
	if node == "" {
		return members, nil
	}
	var names []string
	for _, m := range members {
		if names = append(names, m.Name); m.Name == node || m.ID == node {
			return []cluster.Member{m}, nil
		}
	}
	return nil, cluster.Failf(cluster.StatusNotFound, "there is no node %q; the nodes are %s", node, strings.Join(names, ", "))
}

func (s *Service) everyone() []cluster.Member {
	members, _ := s.members("") // only a name can be wrong
	return members
}

// gather asks nodes all at once.
func gather[Q, A any](ctx context.Context, s *Service, members []cluster.Member, ask cluster.Local[Q, A], question Q) []answer[A] {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	answers := make([]answer[A], len(members))
	var asking sync.WaitGroup
	for i, m := range members {
		a := &answers[i]
		if a.Name, a.member = m.Name, m; !m.Up() && m.ID != s.node.ID() {
			a.Error = "it is down"
			continue
		}
		asking.Go(func() {
			var err error
			if a.value, err = ask(ctx, m.ID, question); err != nil && ctx.Err() != nil {
				a.Error = "it did not answer within " + patience.String()
			} else if err != nil {
				a.Error = err.Error()
			}
		})
	}
	asking.Wait()
	return answers
}

// missed returns an error if an order has not reached a node that is up, or has
// reached none.
func missed[A any](answers []answer[A]) error {
	for _, a := range answers {
		if a.Error != "" && (a.member.Up() || len(answers) == 1) {
			return cluster.Failf(cluster.StatusUnavailable, "the node %s is unchanged: %s", a.Name, a.Error)
		}
	}
	return nil
}

// read runs another service's operation as a caller.
func read[R any](ctx context.Context, s *Service, caller *cluster.Caller, address, name string) (result R, _ error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	header, _ := cluster.Stamp(caller.ID, "", "") // only a given id can be wrong
	response := s.node.Call(ctx, &cluster.Request{Header: header, Caller: *caller, Address: address, Name: name})
	if err := response.Err(); err != nil {
		return result, err
	}
	err := cluster.Decode("response", response.JSON, &result, false)
	return result, err
}

// bounded returns params.limit, or its default.
func bounded(asked, usual, most int) (int, error) {
	limit, err := page.Limit(asked, usual, most)
	if err != nil {
		return 0, cluster.Failf(cluster.StatusInvalid, "params.%v", err)
	}
	return limit, nil
}
