// Package registry is the cluster's record of its aktors.
//
// Any node may change a record, and each change is conditional on what it read,
// so two starts of one id cannot both win, nor two nodes take one aktor. A
// caller's wish is written into the record as an order. The aktor's node
// carries it out and writes the outcome, for which the caller waits.
package registry

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
)

// Address is that of Environ.
const Address = "service/environ"

// The tables, each under an aktor's id.
const (
	recordTable  = "aktor"
	tenureTable  = "aktor_tenure"  // the record's Tenure, which fences the aktor's writes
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
	node     *cluster.Node
	tokens   Tokens
	log      *zap.Logger
	defaults Settings

	mu        sync.RWMutex
	records   map[string]*Record
	overrides Settings
	followers []func(id string, before *Record)
	waiting   map[string][]chan struct{} // by ticket
}

// New returns the registry of a node that has not started.
func New(node *cluster.Node, tokens Tokens, defaults Settings, log *zap.Logger) (*Registry, error) {
	g := &Registry{
		node: node, tokens: tokens, log: log, defaults: defaults.over(builtIn),
		records: make(map[string]*Record), waiting: make(map[string][]chan struct{}),
	}
	return g, errors.Join(
		node.Watch(recordTable, cluster.Watcher{Replay: true, Change: g.recordChanged, Reset: g.dropMissing}),
		node.Watch(outcomeTable, cluster.Watcher{Change: g.outcomeChanged}),
		node.Watch(settingsKey.Table, cluster.Watcher{Replay: true, Change: g.settingsChanged}),
	)
}

func recordKey(id string) cluster.Key { return cluster.Key{Table: recordTable, Owner: id} }

func tenureKey(id string) cluster.Key { return cluster.Key{Table: tenureTable, Owner: id} }

func sourceKey(id, digest string) cluster.Key {
	return cluster.Key{Table: sourceTable, Owner: id, Name: digest}
}

func (g *Registry) recordChanged(c cluster.Change) {
	r := new(Record)
	if c.Value != nil {
		if err := json.Unmarshal(c.Value, r, lenient); err != nil {
			g.log.Error("cannot read the record of an aktor", zap.String("aktor", c.Key.Owner), zap.Error(err))
			return
		}
	}
	g.mu.Lock()
	before := g.records[c.Key.Owner]
	if g.records[c.Key.Owner] = r; c.Value == nil {
		delete(g.records, c.Key.Owner)
	}
	g.mu.Unlock()
	g.tell(c.Key.Owner, before)
}

func (g *Registry) dropMissing() {
	for _, r := range g.All() {
		if value, _ := g.node.Get(recordKey(r.ID)); value == nil {
			g.recordChanged(cluster.Change{Key: recordKey(r.ID)})
		}
	}
}

// Follow has changed called with the id of each record that changes and what it
// was, and with Address when the settings do. It must not block.
func (g *Registry) Follow(changed func(id string, before *Record)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.followers = append(g.followers, changed)
}

func (g *Registry) tell(id string, before *Record) {
	g.mu.RLock()
	followers := g.followers
	g.mu.RUnlock()
	for _, changed := range followers {
		changed(id, before)
	}
}

// Get returns this node's copy of a record, or nil.
func (g *Registry) Get(id string) *Record {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return g.records[id]
}

// All returns the records in no order.
func (g *Registry) All() []*Record {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return slices.Collect(maps.Values(g.records))
}

// Count returns how many records there are.
func (g *Registry) Count() int {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return len(g.records)
}

// Source returns the code of a JavaScript aktor.
func (g *Registry) Source(r *Record) ([]byte, error) {
	source, err := g.node.Get(sourceKey(r.ID, r.Spec.Source))
	if err == nil && source == nil {
		err = errors.New("its code is not in the store")
	}
	return source, err
}

// Fence makes a batch fail unless the tenure of a record still lasts.
func Fence(b *cluster.Batch, r *Record) { b.Expect(tenureKey(r.ID), []byte(r.Tenure)) }

// Update edits a record, which is blank if there is none. edit is called again
// if another change came first. If it returns an error, nothing is changed.
func (g *Registry) Update(ctx context.Context, id string, edit func(*Change) error) error {
	for {
		stored, err := g.node.Get(recordKey(id))
		c := &Change{Record: Record{ID: id}, registry: g}
		if stored != nil {
			err = json.Unmarshal(stored, &c.Record, lenient)
		}
		if err != nil {
			return err
		}
		tenure, sources := c.Tenure, c.sources()
		c.Batch.Expect(recordKey(id), stored)
		if err := edit(c); err != nil {
			return err
		}
		c.save(tenure, sources)
		if err := g.node.Write(ctx, &c.Batch); !errors.Is(err, cluster.ErrConflict) {
			return err
		}
	}
}
