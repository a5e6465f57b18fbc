package bus

import (
	"sync/atomic"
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
	with.NewCounterFunc(prometheus.CounterOpts{Name: "troupe_bus_dropped_total", Help: "Messages and dead letters that found a queue full, or were given up on."},
		func() float64 { return float64(b.Dropped()) })
	with.NewCounterFunc(prometheus.CounterOpts{Name: "troupe_bus_relayed_total", Help: "Messages that were passed to other nodes."},
		func() float64 { return float64(b.Relayed()) })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "troupe_bus_queued_messages", Help: "Messages in the inboxes of all the cluster's sessions and aktors."},
		func() float64 { return float64(b.inboxes.Total()) })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "troupe_bus_shared_messages", Help: "Messages that are stored once for several of those inboxes."},
		func() float64 { return float64(b.inboxes.SharedCount()) })
}

// maxTracedClients is how many of those that a node gives one message to get a
// span. A broadcast would leave no room in its trace for what it caused.
const maxTracedClients = 16

// tracing is the spans of one publication.
type tracing struct {
	tap     *trace.Tap
	message *envelope.Message
	began   time.Time
	detail  string
	clients int
	// wanted says that the message gets a span. A plain one that follows from
	// nothing does only if something comes of it, or readings that fire no rule
	// would crowd out those that do. Nobody learns its correlator anyway.
	wanted atomic.Bool
}

// trace reports what has been found, and returns done, but ending the span of
// the message first. The span of a request covers its own message and the response.
func (p *publication) trace(kind envelope.TopicKind, done func(error)) func(error) {
	m := p.message
	wanted := kind == envelope.EventTopic || kind == envelope.Plain && m.Header.Follows()
	if !wanted && (kind != envelope.Plain || !p.reachesActor()) {
		return done
	}
	t := &tracing{tap: p.bus.tap, message: m, began: time.Now()}
	t.wanted.Store(wanted)
	switch p.tracing = t; {
	case p.audience == watchers:
		t.detail = "held back from its consumers"
	case p.audience == consumers:
		t.detail = "replayed"
	case len(p.targets)+len(p.inboxed) == 0:
		t.detail = "no subscriber"
	}
	for i := range p.inboxed {
		t.client(p.inboxed[i].reader.ID, "queued")
	}
	return func(err error) {
		t.end(err)
		done(err)
	}
}

func (p *publication) reachesActor() bool {
	for i := range p.targets {
		if p.targets[i].route != nil {
			return true
		}
	}
	return len(p.hosted) > 0
}

// client reports the delivery to one. Like actor, it does nothing on nil.
func (t *tracing) client(reader, detail string) {
	if t != nil && reader != "" && t.clients < maxTracedClients {
		t.clients++
		t.wanted.Store(true)
		t.tap.Report(t.message.Header, trace.Span{Kind: "delivery", Address: reader, Topic: t.message.Topic, Detail: detail})
	}
}

// actor reports the delivery to one, which has answered.
func (t *tracing) actor(address string, r envelope.Response) {
	if t != nil && (t.wanted.Load() || r.Effective || r.Status != envelope.StatusSuccess) {
		t.wanted.Store(true)
		t.tap.Report(t.message.Header, trace.Span{Kind: "delivery", Address: address, Topic: t.message.Topic, Start: t.began, Err: r.Err(), Node: r.Node})
	}
}

func (t *tracing) end(err error) {
	if !t.wanted.Load() && err == nil {
		return
	}
	s := trace.Span{Kind: "message", Topic: t.message.Topic, Detail: t.detail, Start: t.began, Err: err}
	if kind, _, eventType := envelope.ParseTopic(s.Topic); kind == envelope.EventTopic {
		s.Kind, s.Name = "event", eventType
	}
	t.tap.Report(t.message.Header, s)
}
