package bus

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/troupe-run/troupe/cluster/internal/store"
)

// exactly is what makes a message of QoS 2 arrive once, though its sender sends it again
// after the loss of a node. Inboxes get it in one batch with the sender's receipt. Actors
// and listeners know a repeat by its id, so they get it only once that id is durable.
type exactly struct {
	// shown has the messages that this node's listeners have lately been given.
	shown *lru.Cache[shownKey, struct{}]

	mu sync.Mutex
	// last has, for each session with messages that wait for their receipt, a channel that
	// is closed when the newest of them has been sent.
	last    map[string]chan struct{}
	waiting atomic.Int64 // the size of last, for other messages to read without the lock
}

type shownKey struct{ from, id, topic, share string }

func (e *exactly) init() {
	const remembered = 1 << 15
	e.shown, _ = lru.New[shownKey, struct{}](remembered) // fails only for no size
	e.last = make(map[string]chan struct{})
}

// sendAfterCommit sends a publication once its batch is durable, and behind the earlier
// ones of its session. Their commits overlap, and the session's window bounds them.
func (e *exactly) sendAfterCommit(ctx context.Context, p *publication, done func(error)) {
	committed := make(chan error, 1)
	if err := p.commit(ctx, func(err error) { committed <- err }); err != nil {
		done(err)
		return
	}
	p.batch = store.Batch{}
	session, sent := p.message.Session, make(chan struct{})
	e.mu.Lock()
	before := e.last[session]
	e.last[session] = sent
	e.waiting.Store(int64(len(e.last)))
	e.mu.Unlock()
	go func() {
		defer e.leave(session, sent)
		if before != nil {
			<-before
		}
		if err := <-committed; err != nil {
			done(err)
			return
		}
		p.send(ctx, done)
	}()
}

func (e *exactly) leave(session string, sent chan struct{}) {
	e.mu.Lock()
	defer e.mu.Unlock()
	close(sent)
	if e.last[session] == sent {
		delete(e.last, session)
		e.waiting.Store(int64(len(e.last)))
	}
}

// await keeps any other message of a session from overtaking those, until ctx ends.
func (e *exactly) await(ctx context.Context, session string) {
	if e.waiting.Load() == 0 {
		return
	}
	e.mu.Lock()
	last := e.last[session]
	e.mu.Unlock()
	if last != nil {
		select {
		case <-last:
		case <-ctx.Done():
		}
	}
}

// spareListeners takes out this node's listeners if they have had a message of QoS 2.
func (p *publication) spareListeners() {
	m := p.message
	if m.QoS != 2 || !m.Header.Repeatable {
		return
	}
	// A client may choose an id twice on purpose, so for its messages only the receipt can tell.
	mayRepeat := p.again || m.Session == ""
	had := make(map[shownKey]bool)
	p.targets = slices.DeleteFunc(p.targets, func(t target) bool {
		if t.deliver == nil {
			return false
		}
		key := shownKey{m.Header.From, m.Header.ID, t.Topic, t.share}
		if _, known := had[key]; !known {
			had[key], _ = p.bus.exactly.shown.ContainsOrAdd(key, struct{}{})
		}
		return mayRepeat && had[key]
	})
}
