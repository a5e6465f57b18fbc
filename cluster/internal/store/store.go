// Package store is the replicated key-value store: batches with expectations,
// applied to Badger through Raft. Every node holds all of it, and reads its own
// copy. A lone node is a cluster of one.
package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"
	"go.uber.org/zap/zapio"

	"github.com/troupe-run/troupe/cluster/internal/peer"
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
	*folder
	log       *zap.Logger
	network   *peer.Network
	machine   *machine
	raft      *raft.Raft
	transport raft.Transport
	followers followers
	queue     queue

	propose   func(context.Context, []byte) (receipt, error)
	readIndex func(context.Context, struct{}) (uint64, error)
	announcer *time.Timer
	caughtUp  atomic.Uint64 // the last term in which Confirm succeeded
	disk      disk
	metrics   metrics

	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// loneAddress is the Raft address of a node without a network.
const loneAddress = "lone"

// Open opens or creates a store. It does not wait for a leader.
func Open(config Config) (*Store, error) {
	if free, err := freeBytes(config.Dir); err == nil && free < config.Reserve/2 {
		return nil, fmt.Errorf("the disk of the data folder %s is full; free at least %d bytes", config.Dir, config.Reserve-free)
	}
	f, err := openFolder(config.Dir, config.Log)
	if err != nil {
		return nil, err
	}
	s := &Store{folder: f, log: config.Log, network: config.Network, queue: queue{wake: make(chan struct{}, 1)}}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.disk.dir, s.disk.reserve, s.disk.log = config.Dir, config.Reserve, config.Log
	s.disk.measure()
	s.followers.asked, s.disk.pace.wanted = make(chan struct{}, 1), make(chan struct{}, 1)
	if err := s.startRaft(config.Joining, config.ElectionTimeout); err != nil {
		return nil, errors.Join(err, f.close())
	}
	s.announcer = time.AfterFunc(time.Hour, s.announce)
	s.propose = OnLeader(s, "append", s.appendEntry)
	s.readIndex = OnLeader(s, "index", s.confirmedIndex)
	s.measure(config.Metrics)
	committed := make(chan group, 4)
	s.workers.Go(func() { s.commitGroups(committed) })
	s.workers.Go(func() { s.finishGroups(committed) })
	s.workers.Go(s.watchDisk)
	s.workers.Go(s.probeDisk)
	s.workers.Go(s.sendHeartbeats)
	s.workers.Go(s.keepHouse)
	return s, nil
}

// Identity returns who this node is. It must not race with Enter.
func (s *Store) Identity() Identity { return s.identity }

// Enter binds the node to a cluster for good.
func (s *Store) Enter(cluster string) error {
	s.identity.Cluster = cluster
	if err := s.saveIdentity(); err != nil {
		return err
	}
	if s.network != nil {
		s.network.Enter(cluster)
	}
	return nil
}

func (s *Store) startRaft(joining bool, timeout time.Duration) (err error) {
	config := raftConfig(s.identity.ID, s.log)
	if s.machine, err = newMachine(s.db, &s.disk); err != nil {
		return err
	}
	snapshots, err := openSnapshots(s.dir, s.machine, config.Logger)
	if err != nil {
		return err
	}
	if s.network == nil {
		// With nobody to lose touch with, a leader need seldom look at its lease.
		config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = 2*time.Second, 2*time.Second, time.Second
		_, s.transport = raft.NewInmemTransport(loneAddress)
	} else {
		if timeout != 0 {
			config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = timeout, timeout, timeout
		}
		s.transport = s.followers.watch(&raft.NetworkTransportConfig{
			Stream: s.network.Stream(), Logger: config.Logger, MaxPool: 3, Timeout: 5 * time.Second,
			// Raft's pipeline deadlocks if a request fails while two more are being
			// sent, and that follower then gets no entry ever again.
			MaxRPCsInFlight: 1,
		})
	}
	log := raftLog{s.db, &s.disk}
	used, err := raft.HasExistingState(log, log, snapshots)
	if err == nil && (s.identity.Cluster != "" || !joining) {
		err = s.Enter(cmp.Or(s.identity.Cluster, s.identity.ID))
	}
	if err == nil && !used && s.identity.Cluster == s.identity.ID {
		err = raft.BootstrapCluster(config, log, log, snapshots, s.transport, alone(config.LocalID, s.transport.LocalAddr()))
	}
	if err != nil {
		return err
	}
	if s.raft, err = raft.NewRaft(config, s.machine, log, log, snapshots, s.transport); err != nil {
		return err
	}
	switch servers := len(s.Servers()); {
	case s.network == nil && (servers > 1 || servers == 0):
		err = fmt.Errorf("the data folder %s belongs to a cluster of several nodes; start it with --cluster, or see troupe cluster recover", s.dir)
	case servers == 1 && joining && s.identity.Cluster == s.identity.ID:
		err = fmt.Errorf("the data folder %s holds a cluster of its own, which --join would lose; have the other nodes join this one, or use an empty folder", s.dir)
	case s.network == nil:
		// Nor is there anybody to wait for. Shortening the time-out has Raft elect at once.
		settings := s.raft.ReloadableConfig()
		settings.HeartbeatTimeout = config.LeaderLeaseTimeout
		err = s.raft.ReloadConfig(settings)
	}
	if err != nil {
		return errors.Join(err, s.stopRaft())
	}
	return nil
}

func alone(id raft.ServerID, address raft.ServerAddress) raft.Configuration {
	return raft.Configuration{Servers: []raft.Server{{ID: id, Address: address}}}
}

// DefaultElectionTimeout suits nodes that share a local network and are not starved of CPU.
const DefaultElectionTimeout = 350 * time.Millisecond

// trailingLogs is how far behind a node may be and still catch up from the log.
const trailingLogs = 2048

func raftConfig(id string, log *zap.Logger) *raft.Config {
	config := raft.DefaultConfig()
	config.LocalID = raft.ServerID(id)
	config.HeartbeatTimeout = DefaultElectionTimeout
	config.ElectionTimeout = DefaultElectionTimeout
	config.LeaderLeaseTimeout = DefaultElectionTimeout
	config.MaxAppendEntries = 16
	config.BatchApplyCh = true
	config.ShutdownOnRemove = false
	// A snapshot costs next to nothing, so the log is kept short.
	config.NoSnapshotRestoreOnStart = true
	config.SnapshotInterval = 2 * time.Second
	config.SnapshotThreshold = 512
	config.TrailingLogs = trailingLogs
	// Raft reports every failed heartbeat as an error. What matters to an
	// operator is logged once, by the roster.
	level := hclog.Off
	if log.Core().Enabled(zap.DebugLevel) {
		level = hclog.Info
	}
	config.Logger = hclog.New(&hclog.LoggerOptions{
		Level: level, DisableTime: true, Output: &zapio.Writer{Log: log.Named("raft"), Level: zap.DebugLevel},
	})
	return config
}

// stopRaft closes the transport first, as Raft waits for its dials.
func (s *Store) stopRaft() error {
	stopped := s.raft.Shutdown()
	var err error
	if closer, ok := s.transport.(raft.WithClose); ok {
		err = closer.Close()
	}
	return errors.Join(err, stopped.Error())
}

// Close fails the batches that still wait, and releases the folder.
func (s *Store) Close() error {
	s.cancel()
	s.announcer.Stop()
	err := s.stopRaft()
	s.workers.Wait()
	s.machine.open.Lock()
	defer s.machine.open.Unlock()
	s.machine.mu.Lock()
	defer s.machine.mu.Unlock()
	if s.disk.measure() != roomNone { // or else the next start replays the log
		s.machine.save()
	}
	return errors.Join(err, s.close())
}
