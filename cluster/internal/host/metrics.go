package host

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
)

// metrics are labelled only with what kinds declare, and with statuses.
type metrics struct {
	requests, spilled *prometheus.CounterVec
	active            *prometheus.GaugeVec
	seconds           *prometheus.HistogramVec
}

func (h *Host) measure(r prometheus.Registerer) {
	with, byKind := promauto.With(r), []string{"kind"}
	h.metrics = metrics{
		requests: with.NewCounterVec(prometheus.CounterOpts{Name: "troupe_requests_total", Help: "Requests that were made on this node."}, []string{"kind", "operation", "status"}),
		spilled:  with.NewCounterVec(prometheus.CounterOpts{Name: "troupe_actor_inbox_messages_total", Help: "Messages that went to the inbox of an actor that was behind."}, byKind),
		active:   with.NewGaugeVec(prometheus.GaugeOpts{Name: "troupe_actors", Help: "Actors in memory."}, byKind),
		seconds: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "troupe_request_duration_seconds", Help: "Time from a request to its answer.", Buckets: prometheus.ExponentialBuckets(0.0001, 4, 10),
		}, byKind),
	}
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "troupe_actor_inbox_waiting", Help: "Messages in the inboxes of all the cluster's actors."}, func() (total float64) {
		for _, kind := range h.kinds {
			if kind.inbox != nil {
				total += float64(kind.inbox.Total())
			}
		}
		return total
	})
	with.NewCounterFunc(prometheus.CounterOpts{Name: "troupe_calls_refused_total", Help: "Calls that found no room, or waited too long to start."},
		func() float64 { return float64(h.refused.Load()) })
}

// meter counts the requests for one operation.
type meter struct {
	kind, operation string
	succeeded       prometheus.Counter
	seconds         prometheus.Observer
}

func (m *metrics) meter(kind, operation string) *meter {
	return &meter{kind, operation, m.requests.WithLabelValues(kind, operation, "success"), m.seconds.WithLabelValues(kind)}
}

// Measure returns done, but counting the request first. Those for aktors and
// outside clients, who choose their own names, are all counted as one.
func (h *Host) Measure(r *envelope.Request, done func(envelope.Response)) func(envelope.Response) {
	m, began := h.otherRequests, time.Now()
	if o := h.operationOf(r); o != nil {
		m = o.meter
	}
	return func(response envelope.Response) {
		if m.seconds.Observe(time.Since(began).Seconds()); response.Status == envelope.StatusSuccess {
			m.succeeded.Inc()
		} else {
			h.metrics.requests.WithLabelValues(m.kind, m.operation, failureLabel(response.Status)).Inc()
		}
		done(response)
	}
}

// failureLabel has few values, though a client may answer with any status.
func failureLabel(s envelope.Status) string {
	switch s {
	case envelope.StatusInvalid, envelope.StatusUnauthorized, envelope.StatusNotFound, envelope.StatusTooLarge,
		envelope.StatusBusy, envelope.StatusTimeout, envelope.StatusUnavailable:
		return string(s[len(envelope.StatusFailure+"."):])
	default:
		return "failure"
	}
}
