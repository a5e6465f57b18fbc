package bus

import (
	"bytes"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/cluster/internal/topic"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

// retainedTable has the retained messages by topic.
const retainedTable = "retained"

func retainedKey(topic string) store.Key { return store.Key{Table: retainedTable, Name: topic} }

func retain(b *store.Batch, m *envelope.Message) {
	if len(m.Payload) == 0 {
		b.Delete(retainedKey(m.Topic))
		return
	}
	var expires time.Time
	if m.Expires != 0 {
		expires = time.Unix(m.Expires, 0)
	}
	data, _ := json.Marshal(m, jsonopt.Lenient) // plain data
	b.PutUntil(retainedKey(m.Topic), data, expires)
}

// retained finds retained messages. They are read from the store when someone subscribes,
// and only their topics are in memory. An index in the store would take no memory, but
// would add a write for each level to every retained publish.
type retained struct {
	store kv.Store

	mu     sync.Mutex
	topics topic.Set
}

func (r *retained) follow(s kv.Store) error {
	r.store = s
	return s.Watch(retainedTable, kv.Watcher{Replay: true, Change: r.changed, Reset: r.dropMissing})
}

func (r *retained) changed(c kv.Change) {
	var m struct {
		Expires int64 `json:"expires"`
	}
	if bytes.Contains(c.Value, []byte(`"expires":`)) {
		_ = json.Unmarshal(c.Value, &m, jsonopt.Lenient) // whoever reads the message is told
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if c.Value == nil {
		r.topics.Remove(c.Key.Name)
	} else {
		r.topics.Add(c.Key.Name, m.Expires, time.Now().Unix())
	}
}

// dropMissing follows a snapshot. A topic that is in both states is never missing in between.
func (r *retained) dropMissing() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.topics.DeleteFunc(func(name string) bool {
		data, err := r.store.Get(retainedKey(name))
		return data == nil && err == nil
	})
}

// search returns the topics that a filter matches, unless they are so large a part of all
// that a scan costs about as much. It then needs no list of them for each subscriber.
func (r *retained) search(filter string) (names []string, ok bool) {
	const alwaysListed, stepsAtOnce = 4096, 1024
	r.mu.Lock()
	defer r.mu.Unlock()
	most, steps := max(alwaysListed, r.topics.Len()/8), 0
	r.topics.Search(filter, time.Now().Unix(), func(name string) bool {
		if name != "" {
			names = append(names, name)
		}
		if steps++; steps%stepsAtOnce == 0 { // the store waits for the lock
			r.mu.Unlock()
			runtime.Gosched()
			r.mu.Lock()
		}
		return len(names) <= most
	})
	return names, len(names) <= most
}

// Retained calls visit with each retained message that a reader may have through a filter,
// in order of topic, until it returns an error. visit may take its time.
func (b *Bus) Retained(reader *envelope.Caller, filter string, visit func(*envelope.Message) error) error {
	return b.retained.each(filter, reader.MayRead, func(data []byte) error {
		m := new(envelope.Message)
		if err := json.Unmarshal(data, m); err != nil {
			return err
		}
		return visit(m)
	})
}

func (r *retained) each(filter string, allowed func(topic string) bool, visit func([]byte) error) error {
	wanted := func(name string) bool { return topic.Covers(filter, name) && allowed(name) }
	prefix := topic.Prefix(filter)
	if strings.Contains(filter, "+") {
		if names, ok := r.search(filter); ok {
			slices.Sort(names)
			return r.get(slices.Compact(names), wanted, visit)
		}
	}
	if prefix == filter {
		return r.get([]string{filter}, wanted, visit)
	}
	if parent := strings.TrimSuffix(prefix, "/"); parent != "" { // a/# also matches a
		if err := r.get([]string{parent}, wanted, visit); err != nil {
			return err
		}
	}
	return r.scan(prefix, wanted, visit)
}

// pageBytes is how much is read before any of it is visited. The messages of a page are
// as of the same moment, or nearly, however slow the subscriber is.
const pageBytes = 256 << 10

func (r *retained) get(names []string, wanted func(string) bool, visit func([]byte) error) error {
	for len(names) > 0 {
		var page [][]byte
		for size := 0; len(names) > 0 && size < pageBytes; names = names[1:] {
			if !wanted(names[0]) {
				continue
			}
			data, err := r.store.Get(retainedKey(names[0]))
			if err != nil {
				return err
			} else if data != nil {
				page, size = append(page, data), size+len(data)
			}
		}
		for _, data := range page {
			if err := visit(data); err != nil {
				return err
			}
		}
	}
	return nil
}

// scan reads page by page, so that no read of the store waits for visit.
func (r *retained) scan(prefix string, wanted func(string) bool, visit func([]byte) error) error {
	for after, full := "", true; full; {
		var page [][]byte
		size := 0
		err := r.store.Scan(retainedKey(prefix), after, func(key store.Key, data []byte) bool {
			if after = key.Name; wanted(key.Name) {
				page, size = append(page, data), size+len(data)
			}
			return size < pageBytes
		})
		for i := 0; i < len(page) && err == nil; i++ {
			err = visit(page[i])
		}
		if err != nil {
			return err
		}
		full = size >= pageBytes
	}
	return nil
}
