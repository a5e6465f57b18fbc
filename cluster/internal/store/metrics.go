package store

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	batches, bytes prometheus.Counter
	seconds        prometheus.Histogram
}

// measure takes a nil Registerer for none.
func (s *Store) measure(r prometheus.Registerer) {
	with := promauto.With(r)
	s.metrics = metrics{
		batches: with.NewCounter(prometheus.CounterOpts{Name: "troupe_store_writes_total", Help: "Batches that this node has committed."}),
		bytes:   with.NewCounter(prometheus.CounterOpts{Name: "troupe_store_written_bytes_total", Help: "The size of those batches."}),
		seconds: with.NewHistogram(prometheus.HistogramOpts{
			Name: "troupe_store_commit_duration_seconds", Help: "Time for a group of batches to reach a majority of disks.", Buckets: prometheus.ExponentialBuckets(0.00025, 4, 8),
		}),
	}
	gauge := func(name, help string, read func() int64) {
		with.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(read()) })
	}
	gauge("troupe_store_log_index", "The last entry of the log in this node's copy.", func() int64 { return int64(s.Applied()) })
	gauge("troupe_store_waiting_bytes", "Writes that wait for the disk.", func() int64 {
		s.queue.mu.Lock()
		defer s.queue.mu.Unlock()
		return int64(s.queue.bytes)
	})
	gauge("troupe_store_free_bytes", "Free space on the disk of the data folder.", func() int64 {
		free, _ := freeBytes(s.disk.dir) // some file systems do not say
		return free
	})
}
