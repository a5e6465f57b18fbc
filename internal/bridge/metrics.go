package bridge

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// measure adds the bridge's figures to those of the node.
func (k *keeper) measure() {
	labelled := prometheus.WrapRegistererWith(prometheus.Labels{"bridge": k.Name}, k.node.Metrics())
	add := promauto.With(prometheus.WrapRegistererWithPrefix("troupe_bridge_", labelled))
	add.NewGaugeFunc(prometheus.GaugeOpts{Name: "connected", Help: "Whether this node has the bridge connected."}, func() float64 {
		if k.current().State == connected {
			return 1
		}
		return 0
	})
	add.NewGaugeFunc(prometheus.GaugeOpts{Name: "backlog_messages", Help: "Messages that wait on disk to go out."}, func() float64 {
		count, _ := k.backlogs.Of(k.Name)
		return float64(count)
	})
	count := func(name, help string, of func(activity) int64) {
		add.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(of(k.current())) })
	}
	count("received_total", "Messages that came in on this node.", func(a activity) int64 { return a.Received })
	count("sent_total", "Messages that went out from this node.", func(a activity) int64 { return a.Sent })
	count("refused_total", "Messages that one side would not take.", func(a activity) int64 { return a.Refused })
}
