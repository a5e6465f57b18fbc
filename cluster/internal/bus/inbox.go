package bus

import (
	"cmp"
	"context"
	"strings"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

const (
	// InboxTable has the Deliveries of each inbox, as JSON, oldest first. Some of them
	// refer to a message in sharedTable, and ScanInbox makes those whole.
	InboxTable = "inbox"
	// sharedTable has the messages that are stored once for many inboxes, as JSON.
	sharedTable = "inbox_message"

	// shareFrom is how many bytes of copies it takes for sharing to be worth a key of its
	// own, which must also be read and deleted.
	shareFrom = 1024
	// broadcastFrom is the number of inboxes from which a message holds up other writes.
	broadcastFrom = 500
)

// ownPart is what an inbox has of a Delivery whose message is shared. Topic is left out
// if it is the message's.
type ownPart struct {
	Topic      string   `json:"topic,omitempty"`
	QoS        byte     `json:"qos"`
	Retain     bool     `json:"retain,omitzero"`
	IDs        []int    `json:"ids,omitzero"`
	Correlator string   `json:"correlator,omitempty"`
	Trail      []string `json:"trail,omitempty"`
}

// mayShare reports whether the reader of a route's inbox knows of shared messages. The
// broker and the hosts of aktors do. Another user of the Go API was promised plain JSON.
func (r *Route) mayShare() bool { return r.Hosted || strings.HasPrefix(r.Owner, "mqtt:") }

// enqueue drops a message for an inbox that is full. Refusing it instead would
// let one absent client stop every publisher.
func (p *publication) enqueue(t target) {
	b := p.bus
	if kind, _, _ := envelope.ParseTopic(p.message.Topic); t.route.Hosted && (t.QoS > 0 || kind == envelope.EventTopic) {
		t.QoS, t.Correlator, t.Trail = 1, p.message.Header.Correlator, p.message.Header.Trail
		p.hosted = append(p.hosted, t.reader.ID)
	}
	if t.QoS == 0 || p.again {
		return
	}
	if b.inboxes.Size(t.route.Owner).Reaches(b.limits.Inbox) {
		b.Drop()
		p.missed = append(p.missed, t.reader.ID)
		return
	}
	p.inboxed = append(p.inboxed, t)
}

// fillInboxes adds to the batch what enqueue has gathered.
func (p *publication) fillInboxes() {
	b := p.bus
	if len(p.missed) > 0 {
		b.log.Warn("a session's queue is full, and it misses a message", zap.String("caller", p.missed[0]), zap.Int("sessions", len(p.missed)))
	}
	shared := p.share()
	for _, t := range p.inboxed {
		if shared.Name == "" || !t.route.mayShare() {
			data, _ := json.Marshal(t.Delivery, jsonopt.Lenient) // plain data
			b.inboxes.Push(&p.batch, t.route.Owner, data)
			continue
		}
		own := ownPart{QoS: t.QoS, Retain: t.Retain, IDs: t.IDs, Correlator: t.Correlator, Trail: t.Trail}
		if t.Topic != p.message.Topic {
			own.Topic = t.Topic
		}
		data, _ := json.Marshal(&own, jsonopt.Lenient) // plain data
		b.inboxes.PushShared(&p.batch, t.route.Owner, shared, data)
	}
}

// share stores the message by itself, if that saves enough and every node can read it so.
func (p *publication) share() (none queue.Reference) {
	readers := 0
	for i := range p.inboxed {
		if p.inboxed[i].route.mayShare() {
			readers++
		}
	}
	if readers < 2 || !p.bus.sharing.Load() {
		return none
	}
	data, _ := json.Marshal(p.message, jsonopt.Lenient) // plain data
	if len(data) < shareFrom/(readers-1) {
		return none
	}
	return p.bus.inboxes.Share(&p.batch, data)
}

// commit commits the batch. A node has one broadcast in the store's queue at a time, so
// that other writes get their turn in between. A publisher waits for that until ctx ends.
func (p *publication) commit(ctx context.Context, done func(error)) error {
	b := p.bus
	if len(p.inboxed) < broadcastFrom {
		return b.store.Commit(&p.batch, done)
	}
	release := func() {}
	select {
	case b.broadcast <- struct{}{}:
		release = func() { <-b.broadcast }
	case <-ctx.Done():
	}
	err := b.store.Commit(&p.batch, func(err error) {
		release()
		done(err)
	})
	if err != nil {
		release()
	}
	return err
}

// Inboxes returns the table of inboxes. Whoever reads it directly finds entries that have
// only their own part of a Delivery, and a reference to the message.
func (b *Bus) Inboxes() *queue.Table { return b.inboxes }

// ScanInbox is the store's Scan for InboxTable, and gives each Delivery whole.
func (b *Bus) ScanInbox(prefix store.Key, after string, visit func(store.Key, []byte) bool) error {
	cursor := b.inboxes.Cursor(prefix.Owner)
	cursor.After = after
	for {
		entries, more, err := cursor.Next(queue.Size{Entries: 32, Bytes: 1 << 20})
		for _, e := range entries {
			if !strings.HasPrefix(e.Name, prefix.Name) {
				continue
			}
			if data, err := b.whole(e); err != nil || data != nil && !visit(e.Key, data) {
				return err
			}
		}
		if !more {
			return err
		}
	}
}

// whole returns the Delivery of an entry as JSON, or nil if it has been removed meanwhile.
func (b *Bus) whole(e queue.Entry) ([]byte, error) {
	if e.Shared.Name == "" {
		return e.Data, nil
	}
	message, err := b.inboxes.Shared(e)
	if message == nil {
		return nil, err
	}
	d := Delivery{Message: new(envelope.Message)}
	if err := cmp.Or(json.Unmarshal(e.Data, &d, jsonopt.Lenient), json.Unmarshal(message, d.Message, jsonopt.Lenient)); err != nil {
		return nil, err
	}
	d.Topic = cmp.Or(d.Topic, d.Message.Topic)
	return json.Marshal(d, jsonopt.Lenient)
}
