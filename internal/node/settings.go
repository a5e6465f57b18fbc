package node

import (
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/gateway/broker"
	"github.com/troupe-run/troupe/internal/node/config"
	"github.com/troupe-run/troupe/internal/send/outbound"
	"github.com/troupe-run/troupe/internal/send/sender"
)

func clusterConfig(c config.Config, log *zap.Logger) cluster.Config {
	l := c.Limits
	return cluster.Config{
		Dir: c.Data, Name: c.Name, Labels: c.Labels, Log: log,
		Listen: c.Cluster, Advertise: c.Advertise, Join: c.Join, Secret: c.ClusterSecret,
		Limits: cluster.Limits{
			Mailbox: int(l.Mailbox), Active: int(l.Active), Timeout: l.Timeout, Remember: l.Remember,
			InboxMessages: int(l.SessionMessages), InboxBytes: int(l.SessionBytes), DiskReserve: int(l.DiskReserve),
		},
	}
}

func brokerConfig(c config.Config) broker.Config {
	l := c.Limits
	return broker.Config{MaxMessage: int(l.Message), MaxConnections: int(l.Connections), MaxQueue: int(l.ClientQueue), SessionExpiry: l.SessionExpiry}
}

// OfflineEngine has all the settings that a node's engine has, and no way out.
func OfflineEngine(c config.Config) engine.Options {
	l := c.Limits
	return engine.Options{
		Services: c.Services, Libraries: c.Libraries,
		Limits: engine.Limits{
			Rules: int(l.Rules), Facts: int(l.Facts), Bytes: int(l.LocationBytes), Depth: int(l.Depth), TermLength: int(l.TermLength),
			Bindings: int(l.Bindings), Steps: int(l.Steps), Output: int(l.EventOutput),
			EventTime: l.EventTime, ScriptTime: l.ScriptTime, ScriptMemory: int(l.ScriptMemory),
			RuleState: int(l.RuleState), LocationState: int(l.LocationState),
		},
	}
}

func actorsConfig(c config.Config, log *zap.Logger) (actors.Config, error) {
	client, err := outbound.New(c.Outbound)
	if err != nil {
		return actors.Config{}, err
	}
	l := c.Limits
	out, err := sender.New(c.Senders, c.Outbound, int(l.FilterEntities))
	if err != nil {
		return actors.Config{}, err
	}
	options := OfflineEngine(c)
	options.Fetch = client.Fetch
	if c.AllowExec {
		options.Exec = outbound.Exec
	}
	return actors.Config{
		Log: log, Engine: options, Send: out.Send,
		IdleFor: l.Idle, EventsPerSecond: l.EventsPerSecond, LoopRounds: int(l.LoopRounds), Repeats: int(l.Repeats),
		Pending: int(l.Outbox), GiveUpAfter: l.GiveUp, DeadLetters: int(l.DeadLetters), Executions: l.Executions,
	}, nil
}
