package runner

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
	"github.com/troupe-run/troupe/environ/internal/logbook"
	"github.com/troupe-run/troupe/environ/internal/registry"
	"github.com/troupe-run/troupe/environ/internal/storage"
	"github.com/troupe-run/troupe/internal/kit/queue"
	"github.com/troupe-run/troupe/internal/kit/supervise"
)

// actor is one life of an aktor's actor. Each of its parts has a file.
type actor struct {
	*Spawner
	self   *supervise.Self
	handle *Handle
	record *registry.Record // as of the latest instance
	book   *logbook.Book
	store  *storage.Store
	pruner *time.Timer
	// serving is false while the actor waits for what a crashed life has left under way,
	// and once it has begun to stop.
	serving bool

	lifecycle
	instance *instance // nil between instances
	jobs
	inbox  inbox
	stage  stage
	writes writes
	outbox outbox
}

// The messages that belong to no one part.
type (
	recovered struct{}
	prune     struct{}
)

func newActor(s *Spawner, h *Handle, self *supervise.Self) *actor {
	a := &actor{Spawner: s, self: self, handle: h, record: h.first, store: storage.Open(s.Node, h.first.Store, s.Storage)}
	a.book = s.Logs.Open(h.first.ID, func(err error) { a.log().Warn("cannot write the log of an aktor", zap.Error(err)) })
	a.inbox.cursor = queue.Cursor{Store: s.Node, Table: cluster.InboxTable, Owner: h.first.ID}
	if h.lives > 0 {
		a.awaitCrashedLife()
	} else {
		self.Tell(recovered{})
	}
	h.lives++
	return a
}

// Receive implements supervise.Actor.
func (a *actor) Receive(message supervise.Message) {
	switch m := message.(type) {
	case recovered:
		a.serve()
	case request:
		a.accept(m)
	case heard:
		a.queue = append(a.queue, messageJob(m.Delivery))
	case inboxGrew:
		a.inbox.empty = false
	case acted:
		a.attend(m)
	case *write:
		a.written(m)
	case *queue.Delivery:
		a.sent(m)
	case tick:
		a.tick()
	case prune:
		a.prune()
	case changed:
		a.review()
	case updated:
		a.updated(m)
	case launched:
		a.launched(m)
	case cameOnline:
		a.cameOnline(m.instance)
	case inheritanceLapsed:
		a.disinherit(m.instance)
	case ended:
		a.end(m.instance, m.Ending)
	}
	a.deliver()
	a.send()
	a.advance()
}

func (a *actor) log() *zap.Logger { return a.Log.With(zap.String("aktor", a.handle.first.ID)) }

// note adds a line of the node's own to the aktor's log.
func (a *actor) note(text string) { a.book.Write("troupe", text) }

// awaitCrashedLife waits until the instance of the life before is gone, and the store
// shows all that was committed in that life.
func (a *actor) awaitCrashedLife() {
	gone := a.handle.instanceGone
	a.self.Go(func(ctx context.Context) supervise.Message {
		if gone != nil {
			select {
			case <-gone:
			case <-time.After(stopTime):
			}
		}
		// An empty batch only waits its turn. It fails for good only once ctx has ended.
		_ = storeRetry.Do(ctx, nil, func() error { return a.Node.Write(ctx, new(cluster.Batch)) })
		return recovered{}
	})
}

func (a *actor) serve() {
	if a.stopping {
		return
	}
	a.serving = true
	a.handle.setAccepting(true)
	r := a.current()
	a.hasRun = r != nil && r.Online(a.Node.Members())
	a.loadOutbox()
	a.prune()
}

// prune deletes old points. It waits while an instance is in mid-handler, whose writes
// it would commit.
func (a *actor) prune() {
	if a.stopping {
		return
	}
	if err := a.self.Attempt("the deletion of old points"); err != nil {
		a.note("old points are no longer deleted: " + err.Error())
		return
	}
	pause := time.Minute
	if a.store.Staged() > 0 {
		pause = time.Second
	} else if more, err := a.store.Prune(); err != nil {
		a.note("cannot delete old points: " + err.Error())
	} else {
		var b cluster.Batch
		stored := a.store.Flush(&b)
		a.write(&b, func(error) { stored() })
		if more {
			pause = 50 * time.Millisecond
		}
	}
	a.pruner = a.self.After(pause, prune{})
}

// Close implements supervise.Actor. The end of the actor's context kills its instance,
// and nothing here counts against the aktor.
func (a *actor) Close() {
	const reason = "its actor crashed"
	a.handle.setAccepting(false)
	a.abandonRequests(reason)
	a.inbox.close(a.Node)
	a.outbox.close(a.Node)
	for _, timer := range []*time.Timer{a.pruner, a.timer} {
		if timer != nil {
			timer.Stop()
		}
	}
	if i := a.instance; i != nil && i.started {
		a.announce(guest.Offline)
		a.note("starting again, because " + reason)
	}
	a.book.Close()
}
