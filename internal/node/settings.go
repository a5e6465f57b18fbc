package node

import (
	"runtime/debug"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/broker"
	"github.com/troupe-run/troupe/internal/config"
)

// Version returns the version that the binary was built from.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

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
