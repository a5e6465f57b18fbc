package desk

import (
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/registry"
)

// ledger keeps the commits of a desk in order, each with what waits for it.
//
// A commit that the store has no room for is tried again and not failed: the
// instance has gone on as if it were done, and cannot be told otherwise.
type ledger struct {
	// flying is with the store, and refused comes after it. Both are oldest first.
	flying, refused []*entry
	bytes           int
	// refusal is why the store did not take the first of refused.
	refusal error
	// failed is why a commit was lost. The tenure is over then.
	failed error
}

type entry struct {
	batch *cluster.Batch
	then  []func(error)
}

// follow calls then once a batch, which may be nil, and all before it are durable.
func (c *clerk) follow(b *cluster.Batch, then func(error)) {
	l := &c.ledger
	switch {
	case b != nil && !b.Empty() && l.failed == nil:
		registry.Fence(b, c.record)
		if l.refused = append(l.refused, &entry{b, []func(error){then}}); len(l.refused) == 1 {
			c.retry()
		}
	case len(l.refused) > 0:
		l.refused[len(l.refused)-1].add(then)
	case len(l.flying) > 0:
		l.flying[len(l.flying)-1].add(then)
	default:
		then(l.failed)
	}
}

func (e *entry) add(then func(error)) { e.then = append(e.then, then) }

func (e *entry) end(err error) {
	for _, then := range e.then {
		then(err)
	}
}

func (c *clerk) retry() {
	l := &c.ledger
	for len(l.refused) > 0 {
		e := l.refused[0]
		l.refusal = c.Node.Commit(e.batch, func(err error) { send(c.desk, landed{err}) })
		if l.refusal != nil {
			return
		}
		e.batch, l.flying, l.refused = nil, append(l.flying, e), l.refused[1:]
	}
}

func (c *clerk) land(err error) {
	l := &c.ledger
	if l.failed == nil {
		l.failed = err
	}
	e := l.flying[0]
	l.flying[0], l.flying = nil, l.flying[1:]
	e.end(l.failed)
}

// abandonRefused fails what the store still has no room for.
func (l *ledger) abandonRefused() {
	refused := l.refused
	l.refused = nil
	for _, e := range refused {
		e.end(l.refusal)
	}
}
