package bridge

import (
	"bytes"
	"context"
	"crypto/rand"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/retry"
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
	Nodes  []string     `json:"nodes"`
	Holder claim.Holder `json:"holder,omitzero"`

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
	if r := s.records.Get(recordKey(name)); r != nil {
		return r
	}
	return new(record)
}

func (s *Service) names() (names []string) {
	for key := range s.records.All() {
		names = append(names, key.Owner)
	}
	slices.Sort(names)
	return names
}

// update changes a record and its route, and calls change again if another node
// was quicker. A bridge that has neither nodes nor a backlog is forgotten.
func (s *Service) update(ctx context.Context, name string, change func(*record)) error {
	if err := s.node.Sync(ctx); err != nil {
		return err
	}
	return claim.Update(ctx, s.node, recordKey(name), func(stored []byte, b *cluster.Batch) error {
		r := &record{ID: strings.ToLower(rand.Text()[:12])}
		if stored != nil {
			if err := json.Unmarshal(stored, r); err != nil {
				return err
			}
		}
		change(r)
		r.route(name).Save(b)
		switch data, _ := json.Marshal(r); { // plain data
		case len(r.Nodes) == 0 && s.backlogs.Size(name).Entries == 0:
			b.Delete(recordKey(name))
			b.Delete(droppedKey(name))
			b.Clear(backlogTable, name)
		case bytes.Equal(data, stored):
			return claim.ErrUnchanged
		default:
			b.Put(recordKey(name), data)
		}
		return nil
	})
}

// withdrawAtStart is the task of an actor that runs once at each start of the node.
func (s *Service) withdrawAtStart(ctx context.Context) {
	for !s.node.Leased() {
		if !retry.Sleep(ctx, awaitLease) {
			return
		}
	}
	_ = afterStoreFailure.Do(ctx, nil, func() error { return s.withdraw(ctx) }) // it fails only if the actor has ended
}

// withdraw takes this node off the bridges that it has no more, and the nodes
// that were removed off all.
func (s *Service) withdraw(ctx context.Context) error {
	if err := s.node.Sync(ctx); err != nil {
		return err
	}
	for _, name := range s.names() {
		err := s.update(ctx, name, func(r *record) {
			r.Nodes = slices.DeleteFunc(r.Nodes, func(id string) bool {
				return id == s.node.ID() && s.bridges[name] == nil || s.member(id).ID == ""
			})
		})
		if err != nil {
			return err
		}
	}
	return nil
}
