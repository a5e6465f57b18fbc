package behaviour

import (
	"errors"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/emit"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

// storedEvent is an event as it waits in the store: for a consumer, or as an alert.
type storedEvent struct {
	Message *cluster.Message `json:"message"`
	Header  cluster.Header   `json:"header"`
	Trail   []string         `json:"trail,omitempty"`
	// Node is the name of the node that it was sent on.
	Node string `json:"node"`
	// Spread says that it has been published to all but the actors, which know a repeat.
	Spread bool `json:"spread,omitzero"`

	key cluster.Key
}

// readEvents returns the oldest of a queue.
func readEvents(from queue.Cursor, most int) (events []*storedEvent, _ error) {
	entries, _, err := from.Next(queue.Size{Entries: most, Bytes: 4 << 20})
	for _, entry := range entries {
		e := &storedEvent{key: entry.Key}
		if err := json.Unmarshal(entry.Data, e, jsonopt.Lenient); err != nil {
			return nil, err
		}
		e.Header.Trail, e.Header.Repeatable = e.Trail, true
		e.Message.Header = e.Header
		events = append(events, e)
	}
	return events, err
}

// sendStored publishes the oldest events of a stored queue, or goes on with those that
// it has read already. A replay goes to consumers alone.
func sendStored(t *cluster.Turn, from queue.Cursor, to *emit.Queue, replay bool) error {
	const pageSize = 1000
	if to.Empty() {
		events, err := readEvents(from, pageSize)
		if err != nil {
			return err
		}
		for _, e := range events {
			stored := &emit.Stored{Key: e.key, Message: e.Message, Once: cluster.Once{Replay: replay, Again: e.Spread}}
			if !e.Spread { // the mark is written with the inboxes, so that a successor fills none twice
				e.Spread = true
				stored.Once.Receipt.Put(e.key, encode(e))
			}
			to.Add(stored)
		}
	}
	to.Send(t)
	return nil
}

func deleteStored(t *cluster.Turn, events []*emit.Stored) {
	for _, e := range events {
		t.Batch.Delete(e.Key)
	}
	wake(&t.Batch)
}

// replay gives the oldest held events of a type to their consumers, and drops those
// that have none.
func (a *auctioneer) replay(t *cluster.Turn, met note) error {
	q := emit.New(a.node, a.Log.With(zap.String("type", met.EventType)), 0, func(t *cluster.Turn, events []*emit.Stored) {
		a.replayed(t, met, events)
	})
	err := sendStored(t, a.held.Cursor(met.EventType), q, true)
	if !q.Empty() {
		a.replays[met.EventType] = q
	}
	return err
}

func (a *auctioneer) replayed(t *cluster.Turn, met note, events []*emit.Stored) {
	deleteStored(t, events)
	if a.replays[met.EventType].Empty() {
		delete(a.replays, met.EventType)
	}
	dropped := 0
	for _, e := range events {
		if errors.Is(e.Err, emit.ErrNoConsumer) {
			dropped++
		}
	}
	if dropped == 0 {
		return
	}
	a.drops.add(met.EventType, dropped)
	if a.catchUp(t) == nil {
		a.explainDrop(t, met)
	}
}
