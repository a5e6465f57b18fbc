// Package store is the replicated key-value store: batches with expectations,
// applied to a data folder through Raft. Every node holds all of it, and reads its own
// copy. A lone node is a cluster of one.
package store

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/peer"
	"github.com/troupe-run/troupe/internal/kit/folder"
	"github.com/troupe-run/troupe/internal/kit/folder/state"
)

// Config says where a store is and how it reaches the other nodes.
type Config struct {
	Metrics prometheus.Registerer
	Dir     string
	Log     *zap.Logger
	// Network is nil for a lone node.
	Network *peer.Network
	// Joining keeps a new folder from founding a cluster.
	Joining bool
	// Reserve is the free space below which only deletions are taken.
	Reserve int64
	// ElectionTimeout is how long a leader and its followers may be out of touch.
	// Zero means DefaultElectionTimeout.
	ElectionTimeout time.Duration
}

// Store is safe for concurrent use.
type Store struct {
	folder    *folder.Folder
	identity  Identity // as it was at the start
	log       *zap.Logger
	network   *peer.Network
	machine   *machine
	raft      *raft.Raft
	transport raft.Transport
	followers followers
	queue     queue

	propose   func(context.Context, []byte) (state.Receipt, error)
	readIndex func(context.Context, struct{}) (uint64, error)
	caughtUp  atomic.Uint64 // the last term in which Confirm succeeded
	disk      disk
	metrics   metrics
	failed    chan error

	ctx     context.Context // ends when the store is closed, or has failed
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// Identity is who a node is.
type Identity = folder.Identity

// Open opens or creates a store. It does not wait for a leader.
func Open(config Config) (_ *Store, err error) {
	if free, err := freeBytes(config.Dir); err == nil && free < config.Reserve/2 {
		return nil, fmt.Errorf("the disk of the data folder %s is full; free at least %d bytes", config.Dir, config.Reserve-free)
	}
	s := &Store{log: config.Log, network: config.Network, queue: queue{wake: make(chan struct{}, 1)}, failed: make(chan error, 1)}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.disk.dir, s.disk.reserve, s.disk.log = config.Dir, config.Reserve, config.Log
	s.followers.asked, s.disk.pace.wanted = make(chan struct{}, 1), make(chan struct{}, 1)
	s.folder, err = folder.Open(config.Dir, folder.Options{
		Options:   state.Options{Log: config.Log, Full: func() bool { return s.disk.room.Load() == roomNone }, Failed: s.fail},
		Networked: config.Network != nil, Joining: config.Joining,
	})
	if err != nil {
		return nil, err
	}
	s.identity, s.machine = s.folder.Identity(), newMachine(s.folder, &s.disk)
	s.disk.measure()
	if err := s.startRaft(config.Joining, config.ElectionTimeout); err != nil {
		return nil, errors.Join(err, s.folder.Close())
	}
	s.propose = OnLeader(s, "append", s.appendEntry)
	s.readIndex = OnLeader(s, "index", s.confirmedIndex)
	s.measure(config.Metrics)
	committed := make(chan group, 4)
	s.workers.Go(func() { s.commitGroups(committed) })
	s.workers.Go(func() { s.finishGroups(committed) })
	for _, work := range []func(){s.watchDisk, s.probeDisk, s.sendHeartbeats, s.keepFolder, s.verifyFolder, s.followPeers} {
		s.workers.Go(work)
	}
	return s, nil
}

// fail ends the writes that wait, and gives up the lead. The state refuses reads by itself.
func (s *Store) fail(err error) {
	s.log.Error("the store has stopped", zap.Error(err))
	s.Abstain(true)
	s.failed <- err
	s.cancel()
}

// Failed yields why the store has stopped serving, such as a kv.Damage.
func (s *Store) Failed() <-chan error { return s.failed }

// Err returns the same, or nil while the store serves.
func (s *Store) Err() error { return s.folder.State.Err() }

// Identity returns who this node is.
func (s *Store) Identity() Identity { return s.folder.Identity() }

// Enter binds the node to a cluster for good.
func (s *Store) Enter(cluster string) error {
	if err := s.folder.ChangeIdentity(func(i *Identity) { i.Cluster = cluster }); err != nil {
		return err
	}
	if s.network != nil {
		s.network.Enter(cluster)
	}
	return nil
}

// Close fails the batches that still wait, and releases the folder.
func (s *Store) Close() error {
	s.cancel()
	err := s.stopRaft()
	s.workers.Wait()
	s.disk.measure()
	return errors.Join(err, s.folder.Close())
}
