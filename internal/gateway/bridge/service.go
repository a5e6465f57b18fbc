// Package bridge connects a cluster to other MQTT brokers.
//
// A bridge has two parts. Its backlog is an actor, which subscribes to what goes
// out and writes that to the store. Its connection is made by one of the nodes
// that have the bridge in their configuration, the holder, so that credentials
// stay in those nodes' files. The two meet only in the store.
//
// The backlog and the holder are actors under the supervisor services, and each touches
// its state only in its own turns. A connection's goroutines belong to the holder: they end
// with it, and a panic in one of them crashes it. What status shows is behind a lock.
package bridge

import (
	"context"
	"errors"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/mirror"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

const address = "service/bridges"

// Service is a node's part in the bridges of its cluster. Every node has one. It is
// safe for concurrent use.
type Service struct {
	node       *cluster.Node
	nodes      *claim.Nodes
	log        *zap.Logger
	maxMessage int
	records    mirror.Mirror[record]
	backlogs   *queue.Table
	claims     *lru.Cache[string, struct{}] // the sessions that connected last
	bridges    map[string]*bridge           // those of this node, which never change
	ask        cluster.Local[string, activity]
	withdrawal *supervise.Ref
	closing    atomic.Bool
}

// New registers the service with a node that has not started. The bridges have
// been checked. maxMessage bounds a payload that comes in.
func New(node *cluster.Node, bridges []Config, maxMessage int, log *zap.Logger) (_ *Service, err error) {
	s := &Service{node: node, nodes: claim.NodesOf(node.Actors()), log: log, maxMessage: maxMessage, bridges: make(map[string]*bridge)}
	s.ask = cluster.NewLocal(node, "bridge", s.activityOf)
	if s.backlogs, err = queue.Open(node, backlogTable); err != nil {
		return nil, err
	}
	services := supervise.Of(node.Actors()).Branch(supervise.Services)
	for _, c := range bridges {
		b := &bridge{Service: s, Config: c, log: log.With(zap.String("bridge", c.Name)), queued: make(chan struct{}, 1)}
		b.holder = services.Spawn(supervise.Spec{Address: holderKind + "/" + c.Name, Kind: holderKind, New: b.newHolder})
		b.review = b.holder.Notifier(review{})
		s.nodes.Follow(b.review)
		s.bridges[c.Name] = b
	}
	s.withdrawal = services.Spawn(supervise.Spec{Address: holderKind + "s/withdrawal", Kind: holderKind, New: supervise.Task(s.withdrawAtStart)})
	err = errors.Join(
		s.records.Follow(node, mirror.Config[record]{Table: recordTable, Decode: mirror.JSON[record], Log: log, Changed: s.recordChanged}),
		node.Register(cluster.Kind{Address: address + "/", Open: s.openBacklog}),
		node.Register(cluster.Kind{Address: address, Operations: []cluster.Operation{
			cluster.Direct("status", s.status, cluster.Operator),
			cluster.Direct("discard", s.discard),
		}}),
	)
	if len(bridges) > 0 {
		s.followClaims()
		err = errors.Join(err, queue.Follow(node, backlogTable, s.backlogGrown, s.backlogsGrown))
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Close ends this node's connections, and leaves its bridges to other nodes.
func (s *Service) Close() {
	s.closing.Store(true)
	s.withdrawal.Stop()
	for _, b := range s.bridges {
		b.review()
	}
	// A holder ends its connection and then releases its bridge, unless it is stuck in a write.
	ctx, cancel := context.WithTimeout(context.Background(), 3*stopTime)
	defer cancel()
	for _, b := range s.bridges {
		select {
		case <-b.holder.Done():
		case <-ctx.Done():
			b.holder.Stop()
		}
	}
}

// member returns the node with an id, or else the zero Member.
func (s *Service) member(id string) cluster.Member {
	for _, m := range s.node.Members() {
		if m.ID == id {
			return m
		}
	}
	return cluster.Member{}
}

func (s *Service) recordChanged(key cluster.Key, _, _ *record) {
	if b := s.bridges[key.Owner]; b != nil {
		b.review()
	}
}

func (s *Service) backlogGrown(name string) {
	if b := s.bridges[name]; b != nil {
		b.wake()
	}
}

func (s *Service) backlogsGrown() {
	for _, b := range s.bridges {
		b.wake()
	}
}
