package broker

import (
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
)

// A session that outlives its connection is in the store, under its key: a
// record, a route with its inbox, and the receipts of QoS 2 by packet id.
const (
	sessionTable = "mqtt_session"
	receiptTable = "mqtt_receipt"
)

// record says who has a session, or since when nobody does.
type record struct {
	// Node and Conn have the session, or are empty since Left.
	Node   string    `json:"node,omitempty"`
	Conn   string    `json:"conn,omitempty"`
	Left   time.Time `json:"left,omitzero"`
	Expiry int64     `json:"expiry"` // seconds
	// Sent is the last message of the inbox that may have been sent.
	Sent string `json:"sent,omitempty"`
}

// allSent is the Sent of a session whose connection has not ended in order.
const allSent = "~"

func (r *record) expired() bool {
	return !r.Left.IsZero() && time.Since(r.Left) >= time.Duration(r.Expiry)*time.Second
}

func (r *record) encode() []byte {
	data, _ := json.Marshal(r) // plain data
	return data
}

func recordKey(key string) cluster.Key { return cluster.Key{Table: sessionTable, Owner: key} }

// discard deletes all that the store has of a session. inUse says that a connection may
// still be writing receipts.
//
// Clearing a table steps over all that the session has ever deleted from it, while every
// other write waits, so an empty one is left alone. A message that reaches the inbox of a
// discarded session is removed by the next connection or sweep.
func (b *Broker) discard(batch *cluster.Batch, key string, inUse bool) {
	batch.Delete(recordKey(key))
	(&cluster.Route{Owner: key}).Save(batch)
	if b.inboxes.Size(key).Entries > 0 {
		batch.Clear(cluster.InboxTable, key)
	}
	if inUse || len(b.receipts.of(key)) > 0 {
		batch.Clear(receiptTable, key)
	}
}
