package outbox

import (
	"errors"
	"fmt"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
)

func (s *shared) measure() {
	with := promauto.With(s.node.Metrics())
	s.outcomes = with.NewCounterVec(prometheus.CounterOpts{Name: "troupe_outbox_actions_total", Help: "What became of actions on this node."}, []string{"type", "outcome"})
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "troupe_outbox_pending", Help: "Undelivered actions in the cluster."}, func() float64 { return float64(s.pending.Total()) })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "troupe_outbox_dead", Help: "Dead letters in the cluster."}, func() float64 { return float64(s.dead.Total()) })
}

func (s *shared) tally(mail *letter.Letter, outcome string) {
	s.outcomes.WithLabelValues(mail.Action.Type, outcome).Inc()
}

// traceAttempt is for a letter that leaves the cluster. Any other has the span
// of its request or message.
func (s *shared) traceAttempt(mail *letter.Letter, began time.Time, err error) {
	if !s.node.Tracing() {
		return
	}
	detail := mail.Masked().Action.Target
	if mail.Attempts > 0 {
		detail = fmt.Sprintf("%s, attempt %d", detail, mail.Attempts+1)
	}
	if err != nil {
		err = errors.New(mail.Scrub(err.Error()))
	}
	s.trace(mail, cluster.Span{Detail: detail, Start: began, Err: err})
}

func (s *shared) trace(mail *letter.Letter, span cluster.Span) {
	h := mail.Header()
	span.Kind, span.Address, span.Name = "action", h.From, mail.Action.Type
	s.node.Trace(h, span)
}
