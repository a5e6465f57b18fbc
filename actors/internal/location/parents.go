package location

import (
	"context"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// parents keeps read-only copies of the locations that others inherit from,
// fed by this node's copy of the store. Asking the parent's actor instead would
// let one slow parent stall all its children, and would make one actor do the
// searching for ten thousand.
type parents struct {
	*shared
	copies *lru.Cache[string, *parent]
}

const (
	maxCopies = 4096
	// maxBacklog is where loading a copy afresh beats keeping its changes.
	maxBacklog = 4096
)

type parent struct {
	reading sync.Mutex // held while state is loaded or brought up to date
	state   *engine.Location

	mu      sync.Mutex
	backlog []engine.Change
}

func newParents(s *shared) (*parents, error) {
	copies, err := lru.New[string, *parent](maxCopies)
	if err != nil {
		return nil, err
	}
	p := &parents{s, copies}
	return p, s.node.Watch(table, cluster.Watcher{Change: p.changed, Reset: copies.Purge})
}

// changed only notes the change, because the store waits and rules take time
// to compile.
func (p *parents) changed(c cluster.Change) {
	kept, ok := p.copies.Peek(c.Key.Owner)
	if !ok {
		return
	}
	kept.mu.Lock()
	defer kept.mu.Unlock()
	if kept.backlog = append(kept.backlog, engine.Change{Key: c.Key.Name, Value: c.Value}); len(kept.backlog) > maxBacklog {
		p.copies.Remove(c.Key.Owner)
	}
}

// get returns a location with every change that has been acknowledged.
func (p *parents) get(ctx context.Context, name string) (_ *engine.Location, err error) {
	if c := causeOf(ctx); !c.synced {
		if err := p.node.Sync(ctx); err != nil {
			return nil, err
		}
		c.synced = true
	}
	kept, ok := p.copies.Get(name)
	if !ok {
		// It is listed before it is loaded, so that no change falls in between.
		kept = new(parent)
		if other, raced, _ := p.copies.PeekOrAdd(name, kept); raced {
			kept = other
		}
	}
	kept.reading.Lock()
	defer kept.reading.Unlock()
	state := kept.state
	if state == nil {
		state, err = p.load(name, table)
	}
	kept.mu.Lock()
	backlog := kept.backlog
	kept.backlog = nil
	kept.mu.Unlock()
	for i := 0; i < len(backlog) && err == nil; i++ {
		err = state.Restore(backlog[i])
	}
	if kept.state = state; err != nil {
		kept.state = nil
	}
	return kept.state, err
}
