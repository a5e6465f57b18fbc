package bus

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/trace"
)

func (b *Bus) measure(r prometheus.Registerer) {
	with := promauto.With(r)
	published := with.NewCounterVec(prometheus.CounterOpts{Name: "troupe_bus_published_total", Help: "What was published on this node."}, []string{"kind"})
	labels := []string{
		envelope.Plain: "message", envelope.Malformed: "message", envelope.EventTopic: "event", envelope.RequestTopic: "request", envelope.ResponseTopic: "response",
	}
	for _, label := range labels {
		b.published = append(b.published, published.WithLabelValues(label))
	}
	with.NewCounterFunc(prometheus.CounterOpts{Name: "troupe_bus_dropped_total", Help: "Messages and dead letters that found a queue full."},
		func() float64 { return float64(b.Dropped()) })
	with.NewCounterFunc(prometheus.CounterOpts{Name: "troupe_bus_relayed_total", Help: "Messages that were passed to other nodes."},
		func() float64 { return float64(b.Relayed()) })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "troupe_bus_queued_messages", Help: "Messages in the inboxes of all the cluster's sessions and aktors."},
		func() float64 { return float64(b.inboxes.Total()) })
}

// maxTracedClients is how many of those that a node gives one message to get a
// span. A broadcast would leave no room in its trace for what it caused.
const maxTracedClients = 16

// trace reports what has been found, and returns done, but ending the span of
// the message first. The span of a request covers its own message and the
// response. Plain MQTT between clients has none, since it causes nothing here
// and nobody learns its correlator.
func (p *publication) trace(kind envelope.TopicKind, eventType string, done func(error)) func(error) {
	m := p.message
	s := trace.Span{Kind: "event", Name: eventType, Topic: m.Topic}
	switch {
	case kind == envelope.EventTopic:
	case kind == envelope.Plain && (m.Header.Follows() || p.reachesActor()):
		s.Kind = "message"
	default:
		return done
	}
	switch {
	case p.audience == watchers:
		s.Detail = "held back from its consumers"
	case p.audience == consumers:
		s.Detail = "replayed"
	case len(p.targets)+len(p.queued) == 0:
		s.Detail = "no subscriber"
	}
	s.Start, p.traced = time.Now(), true
	for _, reader := range p.queued {
		p.traceClient(reader, "queued")
	}
	tap := p.bus.tap
	return func(err error) {
		s.Err = err
		tap.Report(m.Header, s)
		done(err)
	}
}

func (p *publication) reachesActor() bool {
	for _, t := range p.targets {
		if t.route != nil {
			return true
		}
	}
	return len(p.hosted) > 0
}

func (p *publication) traceClient(reader, detail string) {
	if reader != "" && p.tracedClients < maxTracedClients {
		p.tracedClients++
		p.bus.tap.Report(p.message.Header, trace.Span{Kind: "delivery", Address: reader, Topic: p.message.Topic, Detail: detail})
	}
}

// traceActor returns done, but reporting the delivery to an actor first.
func (p *publication) traceActor(address string, done func(envelope.Response)) func(envelope.Response) {
	tap, m, began := p.bus.tap, p.message, time.Now()
	return func(r envelope.Response) {
		tap.Report(m.Header, trace.Span{Kind: "delivery", Address: address, Topic: m.Topic, Start: began, Err: r.Err(), Node: r.Node})
		done(r)
	}
}
