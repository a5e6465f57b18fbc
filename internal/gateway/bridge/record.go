package bridge

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
)

// The tables. The owner of each key is the name of a bridge.
const (
	recordTable  = "bridge"
	backlogTable = "bridge_backlog"
	droppedTable = "bridge_dropped"
)

// record is what all nodes know of a bridge. It holds no secret.
type record struct {
	// ID tells the bridge from those of other clusters.
	ID string `json:"id"`
	// Nodes have the bridge in their configuration, and Holder runs it.
	Nodes  []string `json:"nodes"`
	Holder run      `json:"holder,omitzero"`

	// These are from the configuration of the last holder.
	URL         string   `json:"url"`
	In          Mappings `json:"in"`
	Out         Mappings `json:"out"`
	MaxMessages int      `json:"max_messages"`
	MaxBytes    int      `json:"max_bytes"`

	// Subscribed has the filters that the session at the other broker may have.
	Subscribed []string `json:"subscribed"`
	// Seeded says that the other broker has been sent our retained messages.
	Seeded bool `json:"seeded"`
	// TheirBridges has the client ids of the other broker's own bridges.
	TheirBridges []string `json:"their_bridges"`
	// WayBack is the session that one of them has here.
	WayBack string `json:"way_back,omitempty"`
}

// run is one start of a node.
type run struct {
	Node        string `json:"node"`
	Incarnation uint64 `json:"incarnation"`
}

// in returns the node of a run, if that is still going.
func (r run) in(members []cluster.Member) (cluster.Member, bool) {
	i := slices.IndexFunc(members, func(m cluster.Member) bool { return m.ID == r.Node && m.Incarnation == r.Incarnation && m.Up() })
	if i < 0 {
		return cluster.Member{}, false
	}
	return members[i], true
}

func recordKey(name string) cluster.Key  { return cluster.Key{Table: recordTable, Owner: name} }
func droppedKey(name string) cluster.Key { return cluster.Key{Table: droppedTable, Owner: name} }

// callerOf is who a bridge is here. It can read no requests or responses, and
// it has no token.
func callerOf(name string) cluster.Caller {
	return cluster.Caller{ID: address + "/" + name, Role: cluster.Device, Topics: cluster.Grant{"#"}}
}

// route has what goes out sent to the bridge's actor, while any node has the
// bridge in its configuration.
func (r *record) route(name string) *cluster.Route {
	route := &cluster.Route{Owner: name, Reader: callerOf(name)}
	if route.Actor = route.Reader.ID; len(r.Nodes) > 0 {
		for _, filter := range r.Out.filters(outward) {
			route.Filters = append(route.Filters, cluster.Filter{Topic: filter, QoS: 1})
		}
	}
	return route
}

// recordOf returns this node's copy of a record, which must not be changed. A
// bridge that is unknown has an empty one.
func (s *Service) recordOf(name string) *record {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if r := s.records[name]; r != nil {
		return r
	}
	return new(record)
}

func (s *Service) names() []string {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Sorted(maps.Keys(s.records))
}

func (s *Service) recordChanged(c cluster.Change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if delete(s.records, c.Key.Owner); c.Value == nil {
		return
	}
	r := new(record)
	if err := json.Unmarshal(c.Value, r); err != nil {
		s.log.Error("cannot read the record of a bridge", zap.String("bridge", c.Key.Owner), zap.Error(err))
		return
	}
	s.records[c.Key.Owner] = r
}

func (s *Service) recordsReset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.records)
}

// update changes a record and its route, and calls change again if another node
// was quicker. A bridge that has neither nodes nor a backlog is forgotten.
func (s *Service) update(ctx context.Context, name string, change func(*record)) error {
	for {
		if err := s.node.Sync(ctx); err != nil {
			return err
		}
		was, err := s.node.Get(recordKey(name))
		r := &record{ID: strings.ToLower(rand.Text()[:12])}
		if was != nil {
			err = json.Unmarshal(was, r)
		}
		if err != nil {
			return err
		}
		change(r)

		var b cluster.Batch
		b.Expect(recordKey(name), was)
		r.route(name).Save(&b)
		data, _ := json.Marshal(r) // plain data
		if waiting, _ := s.backlogs.Of(name); len(r.Nodes) == 0 && waiting == 0 {
			b.Delete(recordKey(name))
			b.Delete(droppedKey(name))
			b.Clear(backlogTable, name)
		} else if bytes.Equal(data, was) {
			return nil
		} else {
			b.Put(recordKey(name), data)
		}
		if err := s.node.Write(ctx, &b); !errors.Is(err, cluster.ErrConflict) {
			return err
		}
	}
}
