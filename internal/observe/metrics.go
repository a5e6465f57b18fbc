package observe

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/gateway/httpapi"
)

// measure adds the figures of the process, and of its traces.
func (s *Service) measure() {
	registry := s.node.Metrics()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(registry)
	with.NewGauge(prometheus.GaugeOpts{
		Name: "troupe_node_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"node": label(s.node.Name()), "version": s.Version},
	}).Set(1)
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "troupe_trace_enabled", Help: "Whether this node records traces."},
		func() float64 { return truth(s.node.Tracing()) })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "troupe_trace_bytes", Help: "Memory that traces take."},
		func() float64 { return float64(s.book.Usage().Bytes) })
	with.NewCounterFunc(prometheus.CounterOpts{Name: "troupe_trace_spans_total", Help: "Spans that were recorded."},
		func() float64 { return float64(s.book.Usage().Recorded) })
	with.NewCounterFunc(prometheus.CounterOpts{Name: "troupe_trace_dropped_spans_total", Help: "Spans for which their trace had no room."},
		func() float64 { return float64(s.book.Usage().Dropped) })
}

// Metrics returns the route /metrics.
func (s *Service) Metrics() httpapi.Dialect {
	return httpapi.Page{Path: "/metrics", Roles: []cluster.Role{cluster.Operator}, Get: func(x *httpapi.Exchange) {
		asked := prometheus.NewRegistry()
		asked.MustRegister(s.scrape(x.Request.Context(), x.Caller()))
		all := prometheus.Gatherers{s.node.Metrics(), asked}
		promhttp.HandlerFor(all, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError}).ServeHTTP(x, x.Request)
	}}
}
