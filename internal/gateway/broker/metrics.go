package broker

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	accepted, refused       prometheus.Counter
	received, receivedBytes prometheus.Counter
	sentBytes               prometheus.Counter
}

func (b *Broker) measure() {
	with := promauto.With(b.node.Metrics())
	counter := func(name, help string) prometheus.Counter {
		return with.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	connects := with.NewCounterVec(prometheus.CounterOpts{Name: "troupe_mqtt_connects_total", Help: "Attempts to connect."}, []string{"outcome"})
	b.metrics = metrics{
		accepted: connects.WithLabelValues("accepted"), refused: connects.WithLabelValues("refused"),
		received:      counter("troupe_mqtt_received_messages_total", "Messages that clients have published."),
		receivedBytes: counter("troupe_mqtt_received_bytes_total", "The payloads of those messages."),
		sentBytes:     counter("troupe_mqtt_sent_bytes_total", "All that was written to clients."),
	}
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "troupe_mqtt_connections", Help: "Open connections."}, func() float64 { return float64(len(b.slots)) })
}
