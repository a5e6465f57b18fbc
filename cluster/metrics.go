package cluster

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// measure adds the figures of the node's place in its cluster.
func (n *Node) measure() {
	gauge := func(name, help string, labels prometheus.Labels, read func() int) {
		promauto.With(n.metrics).NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help, ConstLabels: labels}, func() float64 { return float64(read()) })
	}
	flag := func(name, help string, holds func() bool) {
		gauge(name, help, nil, func() int {
			if holds() {
				return 1
			}
			return 0
		})
	}
	flag("troupe_node_ready", "Whether writes through this node succeed.", func() bool { return n.Ready() == nil })
	flag("troupe_node_leader", "Whether this node leads its cluster.", func() bool { return n.store.Leader() == n.ID() })
	flag("troupe_node_slow", "Whether this node leaves its work to the others because its disk is slow.", n.membership.Slow)
	promauto.With(n.metrics).NewGaugeFunc(prometheus.GaugeOpts{Name: "troupe_store_sync_seconds", Help: "How long the latest syncs of this node's disk took."}, func() float64 {
		took, _ := n.store.SyncTime()
		return took.Seconds()
	})
	flag("troupe_store_full", "Whether writes are refused for lack of disk space.", n.store.Full)
	gauge("troupe_node_partitions", "Partitions that this node owns.", nil, func() int { return n.membership.Roster().Owned(n.ID()) })
	if n.network != nil {
		n.metrics.MustRegister(n.network.Guard.Metric())
	}
	for _, state := range []string{"up", "down"} {
		gauge("troupe_cluster_nodes", "Members of the cluster, as this node knows them.", prometheus.Labels{"state": state}, func() int {
			return len(slices.DeleteFunc(n.Members(), func(m Member) bool { return m.State != state }))
		})
	}
}
