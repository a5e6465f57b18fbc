// Package registry is the cluster's record of its aktors.
//
// Any node may change a record, and each change is conditional on what it read,
// so two starts of one id cannot both win, nor two nodes take one aktor. A
// caller's wish is written into the record as an order. The aktor's node
// carries it out and writes the outcome, for which the caller waits.
//
// Each node mirrors the records and the settings. The store's goroutine writes the
// mirrors, and any goroutine may read them.
package registry

import (
	"context"
	"errors"
	"sync"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/claim"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/kit/mirror"
)

// Address is that of Environ.
const Address = "service/environ"

// The tables, each under an aktor's id.
const (
	recordTable  = "aktor"
	claimTable   = "aktor_tenure"  // the record's Claim, which fences the aktor's writes
	sourceTable  = "aktor_source"  // JavaScript, by digest
	outcomeTable = "aktor_outcome" // a response, by ticket
	// OutboxTable has the messages that an aktor has yet to send.
	OutboxTable = "aktor_outbox"
)

// Tokens is where the tokens of aktors are kept. It is safe for concurrent use.
type Tokens interface {
	// Issue adds to a batch that a token with a SHA-256 digest is a caller's. A
	// caller has one in each slot.
	Issue(b *cluster.Batch, caller cluster.Caller, slot string, digest []byte)
	// Withdraw adds the end of an id's token in a slot.
	Withdraw(b *cluster.Batch, id, slot string)
	// Holder returns the id that has a token, or "".
	Holder(token string) string
	// CheckID says why an aktor that a caller starts may not have an id.
	CheckID(id string, starter *cluster.Caller) error
}

// The slots: the token that is made for each run, and the one that a starter gave.
const (
	OwnToken   = "own"
	GivenToken = "given"
)

// Registry is safe for concurrent use.
type Registry struct {
	node      *cluster.Node
	tokens    Tokens
	defaults  Settings
	records   mirror.Mirror[Record]
	overrides mirror.Mirror[Settings]

	mu      sync.RWMutex               // guards waiting
	waiting map[string][]chan struct{} // by ticket
}

// New returns the registry of a node that has not started. It is empty until Follow.
func New(node *cluster.Node, tokens Tokens, defaults Settings) *Registry {
	return &Registry{node: node, tokens: tokens, defaults: defaults.over(builtIn), waiting: make(map[string][]chan struct{})}
}

// Follow fills the registry and keeps it current. It calls changed for each record that
// changes, and with Address and no records when the settings do. before is nil for a new
// record, and after for one that is deleted. changed must not block.
func (g *Registry) Follow(log *zap.Logger, changed func(id string, before, after *Record)) error {
	return errors.Join(
		g.records.Follow(g.node, mirror.Config[Record]{
			Table: recordTable, Decode: mirror.JSON[Record], Log: log,
			Changed: func(key cluster.Key, before, after *Record) { changed(key.Owner, before, after) },
		}),
		g.overrides.Follow(g.node, mirror.Config[Settings]{
			Table: settingsKey.Table, Decode: mirror.JSON[Settings], Log: log,
			Changed: func(cluster.Key, *Settings, *Settings) { changed(Address, nil, nil) },
		}),
		g.node.Watch(outcomeTable, cluster.Watcher{Change: g.outcomeChanged}),
	)
}

func recordKey(id string) cluster.Key { return cluster.Key{Table: recordTable, Owner: id} }

func claimKey(id string) cluster.Key { return cluster.Key{Table: claimTable, Owner: id} }

func sourceKey(id, digest string) cluster.Key {
	return cluster.Key{Table: sourceTable, Owner: id, Name: digest}
}

// Get returns this node's copy of a record, or nil.
func (g *Registry) Get(id string) *Record { return g.records.Get(recordKey(id)) }

// All returns the records in order of id.
func (g *Registry) All() []*Record { return g.records.Sorted() }

// Count returns how many records there are.
func (g *Registry) Count() int { return g.records.Len() }

// Source returns the code of a JavaScript aktor.
func (g *Registry) Source(r *Record) ([]byte, error) {
	source, err := g.node.Get(sourceKey(r.ID, r.Spec.Source))
	if err == nil && source == nil {
		err = errors.New("its code is not in the store")
	}
	return source, err
}

// Fence returns what guards the writes of an aktor for as long as the record's Claim holds.
func (r *Record) Fence() claim.Fence { return claim.Fence{Key: claimKey(r.ID), Value: []byte(r.Claim)} }

// Update edits a record, which is blank if there is none. edit is called again
// if another change came first. If it returns an error, nothing is changed.
func (g *Registry) Update(ctx context.Context, id string, edit func(*Change) error) error {
	return claim.Update(ctx, g.node, recordKey(id), func(stored []byte, b *cluster.Batch) error {
		c := &Change{Record: Record{ID: id}, Batch: b, registry: g}
		if stored != nil {
			if err := json.Unmarshal(stored, &c.Record, jsonopt.Lenient); err != nil {
				return err
			}
		}
		held, sources := c.Claim, c.sources()
		if err := edit(c); err != nil {
			return err
		}
		c.save(held, sources)
		return nil
	})
}
