package bus

import (
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/cluster/internal/topic"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// retainedTable has the retained messages by topic. They are read from the
// store when someone subscribes, and take no memory otherwise.
const retainedTable = "retained"

func retain(b *store.Batch, m *envelope.Message) {
	key := store.Key{Table: retainedTable, Name: m.Topic}
	if len(m.Payload) == 0 {
		b.Delete(key)
		return
	}
	var expires time.Time
	if m.Expires != 0 {
		expires = time.Unix(m.Expires, 0)
	}
	data, _ := json.Marshal(m, jsonopt.Lenient) // plain data
	b.PutUntil(key, data, expires)
}

// Retained calls visit with each retained message that a reader may have
// through a filter, until it returns an error. visit may take its time.
func (b *Bus) Retained(reader *envelope.Caller, filter string, visit func(*envelope.Message) error) error {
	const pageBytes = 256 << 10
	for after, full := "", true; full; {
		var page [][]byte
		size := 0
		err := b.store.Scan(store.Key{Table: retainedTable, Name: topic.Prefix(filter)}, after, func(key store.Key, data []byte) bool {
			if after = key.Name; topic.Covers(filter, key.Name) && reader.MayRead(key.Name) {
				page, size = append(page, data), size+len(data)
			}
			return size < pageBytes
		})
		for i := 0; i < len(page) && err == nil; i++ {
			m := new(envelope.Message)
			if err = json.Unmarshal(page[i], m); err == nil {
				err = visit(m)
			}
		}
		if err != nil {
			return err
		}
		full = size >= pageBytes
	}
	return nil
}
