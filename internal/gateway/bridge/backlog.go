package bridge

import (
	"strconv"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
)

// backlog is the actor that stores what is to go out. A route's inbox would do
// that without an actor, but could not tell who published a message, which is
// how an echo is known.
type backlog struct {
	*Service
	name    string
	dropped uint64
	// What has been written, but is not yet in the tally.
	unsaved, unsavedBytes atomic.Int64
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
	data, _ := json.Marshal(out, lenient) // plain data
	size := int64(len(data))
	count, bytes := b.unsaved.Load(), b.unsavedBytes.Load() // before the tally, so that nothing is in neither
	if saved, savedBytes := b.backlogs.Of(b.name); int(count)+saved >= r.MaxMessages || int(bytes+size)+savedBytes > r.MaxBytes {
		b.dropped++
		b.node.Drop()
		b.log.Warn("a bridge's backlog is full, and it misses a message", zap.String("bridge", b.name))
		t.Batch.Put(droppedKey(b.name), strconv.AppendUint(nil, b.dropped, 10))
		return nil
	}
	t.Batch.Append(backlogTable, b.name, data)
	b.unsaved.Add(1)
	b.unsavedBytes.Add(size)
	t.After(func() {
		b.unsaved.Add(-1)
		b.unsavedBytes.Add(-size)
	})
	return nil
}

var lenient = jsontext.AllowInvalidUTF8(true)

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
