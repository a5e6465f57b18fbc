package store

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"go.uber.org/zap"
	"go.uber.org/zap/zapio"

	"github.com/troupe-run/troupe/internal/kit/folder"
)

func (s *Store) startRaft(joining bool, timeout time.Duration) (err error) {
	config := raftConfig(s.identity.ID, s.log)
	if s.network == nil {
		// With nobody to lose touch with, a leader need seldom look at its lease.
		config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = 2*time.Second, 2*time.Second, time.Second
		_, s.transport = raft.NewInmemTransport(folder.LoneAddress)
	} else {
		if timeout != 0 {
			config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = timeout, timeout, timeout
		}
		watched := s.followers.watch(&raft.NetworkTransportConfig{
			Stream: s.network.Stream(), Logger: config.Logger, MaxPool: 3, Timeout: 5 * time.Second,
			// Raft's pipeline deadlocks if a request fails while two more are being
			// sent, and that follower then gets no entry ever again.
			MaxRPCsInFlight: 1,
		})
		news := &announcer{watchedTransport: watched, followers: make(map[raft.ServerID]*follower)}
		s.transport, s.machine.lastCommitted = news, news.announce
	}
	log, snapshots, cluster := raftLog{s.folder, &s.disk}, snapshots{s.folder}, s.identity.Cluster
	used, err := raft.HasExistingState(log, log, snapshots)
	// A folder that was set aside leaves the addresses of the nodes to join.
	if err == nil && (cluster != "" || !joining && len(s.identity.Peers) == 0) {
		cluster = cmp.Or(cluster, s.identity.ID)
		err = s.Enter(cluster)
	}
	if err == nil && !used && cluster == s.identity.ID {
		err = raft.BootstrapCluster(config, log, log, snapshots, s.transport, folder.Alone(s.identity.ID, s.transport.LocalAddr()))
	}
	if err != nil {
		return err
	}
	if s.raft, err = raft.NewRaft(config, s.machine, log, log, snapshots, s.transport); err != nil {
		return err
	}
	switch servers := len(s.Servers()); {
	case s.network == nil && (servers > 1 || servers == 0):
		err = fmt.Errorf("the data folder %s belongs to a cluster of several nodes; start it with --cluster, or see troupe cluster recover", s.disk.dir)
	case servers == 1 && joining && cluster == s.identity.ID:
		err = fmt.Errorf("the data folder %s holds a cluster of its own, which --join would lose; have the other nodes join this one, or use an empty folder", s.disk.dir)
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
	config.Logger = hclog.New(&hclog.LoggerOptions{
		Level: hclog.Info, DisableTime: true, Output: &zapio.Writer{Log: log.Named("raft"), Level: zap.DebugLevel},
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
