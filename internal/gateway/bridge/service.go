// Package bridge connects a cluster to other MQTT brokers.
//
// A bridge has two parts. Its backlog is an actor, which subscribes to what goes
// out and writes that to the store. Its connection is made by one of the nodes
// that have the bridge in their configuration, the holder, so that credentials
// stay in those nodes' files. The two meet only in the store.
package bridge

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
)

const address = "service/bridges"

// Service is a node's part in the bridges of its cluster. Every node has one.
type Service struct {
	node       *cluster.Node
	log        *zap.Logger
	maxMessage int
	backlogs   *cluster.Tally
	claims     *lru.Cache[string, struct{}] // the sessions that connected last
	keepers    map[string]*keeper
	ask        cluster.Local[string, activity]
	stop       context.CancelFunc
	workers    sync.WaitGroup

	mu      sync.RWMutex
	records map[string]*record
}

// New registers the service with a node that has not started. The bridges have
// been checked. maxMessage bounds a payload that comes in.
func New(node *cluster.Node, bridges []Config, maxMessage int, log *zap.Logger) (_ *Service, err error) {
	s := &Service{node: node, log: log, maxMessage: maxMessage, keepers: make(map[string]*keeper), records: make(map[string]*record)}
	for _, c := range bridges {
		s.keepers[c.Name] = &keeper{Service: s, Config: c, log: log.With(zap.String("bridge", c.Name)), queued: make(chan struct{}, 1)}
	}
	s.ask = cluster.NewLocal(node, "bridge", s.activityOf)
	if s.backlogs, err = node.Tally(backlogTable); err != nil {
		return nil, err
	}
	err = errors.Join(
		node.Watch(recordTable, cluster.Watcher{Replay: true, Change: s.recordChanged, Reset: s.recordsReset}),
		node.Register(cluster.Kind{Address: address + "/", Open: s.openBacklog}),
		node.Register(cluster.Kind{Address: address, Operations: []cluster.Operation{
			cluster.Direct("status", s.status, cluster.Operator),
			cluster.Direct("discard", s.discard),
		}}),
	)
	if len(bridges) > 0 {
		s.followClaims()
		err = errors.Join(err, node.Watch(backlogTable, cluster.Watcher{Change: s.backlogChanged, Reset: s.backlogsReset}))
	}
	if err != nil {
		return nil, err
	}
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	s.workers.Go(func() { s.run(ctx) })
	return s, nil
}

// Close ends this node's connections, and leaves its bridges to other nodes.
func (s *Service) Close() {
	s.stop()
	s.workers.Wait()
}

func (s *Service) run(ctx context.Context) {
	// Nothing is buffered for a new bridge until it has been taken, so this is eager.
	for !s.node.Leased() {
		if !pause(ctx, 5*time.Millisecond) {
			return
		}
	}
	for _, k := range s.keepers {
		s.workers.Go(func() { k.run(ctx) })
	}
	for s.withdraw(ctx) != nil && pause(ctx, lookEvery) {
		continue
	}
}

// withdraw takes this node off the bridges that it has no more, and the nodes
// that were removed off all.
func (s *Service) withdraw(ctx context.Context) error {
	if err := s.node.Sync(ctx); err != nil {
		return err
	}
	for _, name := range s.names() {
		err := s.update(ctx, name, func(r *record) {
			members := s.node.Members()
			r.Nodes = slices.DeleteFunc(r.Nodes, func(id string) bool {
				return id == s.node.ID() && s.keepers[name] == nil || !slices.ContainsFunc(members, func(m cluster.Member) bool { return m.ID == id })
			})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) backlogChanged(c cluster.Change) {
	if k := s.keepers[c.Key.Owner]; k != nil && c.Value != nil {
		k.wake()
	}
}

func (s *Service) backlogsReset() {
	for _, k := range s.keepers {
		k.wake()
	}
}

// pause reports whether the time passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
