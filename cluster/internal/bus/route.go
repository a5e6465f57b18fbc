package bus

import (
	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/cluster/internal/topic"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

const routeTable = "route"

// Route is a subscriber that is kept in the store.
type Route struct {
	// Owner is that of the route's key, and of its inbox.
	Owner string `json:"-"`
	// Actor is the address that gets the messages. Without one, those of QoS 1
	// and 2 go to the inbox, and shared filters are left out.
	Actor   string          `json:"actor,omitempty"`
	Reader  envelope.Caller `json:"reader"`
	Filters []Filter        `json:"filters"`
	// Hosted says that a node works through the inbox for the Reader. Events go
	// there even at QoS 0, and what goes there skips the Reader's listeners.
	Hosted bool `json:"hosted,omitzero"`
}

func (r *Route) key() store.Key { return store.Key{Table: routeTable, Owner: r.Owner, Name: r.Actor} }

// Save adds the route to a batch, in place of the one with its Owner and Actor.
// Without filters it is deleted.
func (r *Route) Save(b *store.Batch) {
	if len(r.Filters) == 0 {
		b.Delete(r.key())
		return
	}
	data, _ := json.Marshal(r, jsonopt.Lenient) // plain data
	b.Put(r.key(), data)
}

// Load fills in the route with r's Owner and Actor, if there is one.
func (r *Route) Load(s *store.Store) error {
	data, err := s.Get(r.key())
	if data == nil {
		return err
	}
	return json.Unmarshal(data, r)
}

func (b *Bus) decodeRoute(key store.Key, data []byte) (*subscriber, error) {
	route := &Route{Owner: key.Owner}
	err := json.Unmarshal(data, route)
	return b.newSubscriber(subscriber{reader: route.Reader, session: route.Owner, route: route}), err
}

func (b *Bus) routeChanged(_ store.Key, before, after *subscriber) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if before != nil {
		b.unsubscribeAll(before)
	}
	if after == nil {
		return
	}
	for _, f := range after.route.Filters {
		if group, _ := topic.Share(f.Topic); group == "" || after.route.Actor != "" {
			b.subscribe(after, f)
		}
	}
}
