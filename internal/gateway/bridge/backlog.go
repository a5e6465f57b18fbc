package bridge

import (
	"context"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

// backlog is the actor that stores what is to go out. A route's inbox would do
// that without an actor, but could not tell who published a message, which is
// how an echo is known.
type backlog struct {
	*Service
	name    string
	dropped uint64
}

func (s *Service) openBacklog(name string) (cluster.Actor, error) {
	dropped, err := s.droppedBy(name)
	return &backlog{Service: s, name: name, dropped: dropped}, err
}

func (s *Service) droppedBy(name string) (uint64, error) {
	data, err := s.node.Get(droppedKey(name))
	if data == nil {
		return 0, err
	}
	return strconv.ParseUint(string(data), 10, 64)
}

// IdleFor implements cluster.Actor.
func (*backlog) IdleFor() time.Duration { return time.Minute }

// Hear drops a message that finds the backlog full. Refusing it instead would
// let one absent broker stop every publisher.
func (b *backlog) Hear(t *cluster.Turn, m *cluster.Message) error {
	r := b.recordOf(b.name)
	out := r.export(m.Topic, m)
	if out == nil || !worthKeeping(out) {
		return nil
	}
	data, _ := json.Marshal(out, jsonopt.Lenient) // plain data
	if !b.reserve(t, r, len(data)) {
		b.dropped++
		b.node.Drop()
		b.log.Warn("a bridge's backlog is full, and it misses a message", zap.String("bridge", b.name))
		t.Batch.Put(droppedKey(b.name), strconv.AppendUint(nil, b.dropped, 10))
		return nil
	}
	b.backlogs.Push(&t.Batch, b.name, data)
	return nil
}

// reserve takes room for a message, which must fit as a whole, until the turn is durable.
func (b *backlog) reserve(t *cluster.Turn, r *record, size int) bool {
	if size > r.MaxBytes {
		return false
	}
	release, ok := b.backlogs.Reserve(b.name, size, queue.Size{Entries: r.MaxMessages, Bytes: r.MaxBytes - size + 1})
	if ok {
		// After is not called if the write fails, but the actor's context then ends.
		stop := context.AfterFunc(t.Context(), release)
		t.After(func() {
			if stop() {
				release()
			}
		})
	}
	return ok
}

// worthKeeping reports whether a message goes by way of the backlog. A retained
// one does at any QoS, or the other side would keep the one before.
func worthKeeping(m *cluster.Message) bool { return m.QoS > 0 || m.Retain }

// export returns a message of a local topic as it goes out, or nil if it stays.
func (r *record) export(topic string, m *cluster.Message) *cluster.Message {
	topic, qos, ok := r.Out.translate(outward, topic)
	if !ok || r.cameBack(m) {
		return nil
	}
	out := *m
	if out.Topic, out.QoS = topic, min(qos, m.QoS); !r.mark(&out) {
		return nil
	}
	return &out
}
