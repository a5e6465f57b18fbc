package bus

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/store"
)

// Publish sends a message to all who subscribe to it. It checks no rights.
//
// done is called once every effect is durable: the retained message, the inboxes,
// and what each subscribed actor that is not far behind made of it. An error means that some
// are not, and that the message is worth sending again. done may be called
// before Publish returns, and must not block. Publish itself blocks while an
// actor's mailbox is full or the node's lease has lapsed, until ctx ends.
func (b *Bus) Publish(ctx context.Context, m *envelope.Message, done func(error)) {
	b.PublishOnce(ctx, m, Once{}, done)
}

// Once lets a sender that may crash publish a message exactly once.
type Once struct {
	// Receipt is committed together with the inboxes and the retained message.
	Receipt store.Batch
	// Again says that the receipt was found after a crash. The message then goes only
	// to those who know it by its id: actors, and at QoS 2 each node's listeners.
	Again bool
	// Progress, if not nil, is shared by the attempts to publish one message.
	Progress *Progress
	// Replay has an event that was held go to its consumers alone.
	Replay bool
}

// PublishOnce is Publish with a receipt.
func (b *Bus) PublishOnce(ctx context.Context, m *envelope.Message, once Once, done func(error)) {
	b.publish(ctx, m, once, m.QoS == 0, done)
}

// impatient has ended from the start.
var impatient = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// Offer is Publish for a sender that must not block, and will not try again.
func (b *Bus) Offer(m *envelope.Message, done func(error)) {
	b.publish(impatient, m, Once{}, true, done)
}

// publish shows a refused message to the listeners if this is its only chance.
// One that will be sent again they would get twice.
func (b *Bus) publish(ctx context.Context, m *envelope.Message, once Once, onlyChance bool, done func(error)) {
	if err := b.host.Available(ctx); err != nil {
		if onlyChance {
			b.Show(m, false)
		}
		done(err)
		return
	}
	// The id of a client's message is in its receipt alone. Whoever got the message before
	// that was durable would not know it again when the client resends it to another node.
	receiptFirst := m.Session != "" && m.QoS == 2 && !once.Receipt.Empty()
	if !receiptFirst {
		b.exactly.await(ctx, m.Session)
	}
	p := publication{bus: b, message: m, batch: once.Receipt, progress: once.Progress}
	spread, taken := once.Progress.read()
	again := once.Again && !spread && m.QoS == 2
	p.again, spread = again, spread || once.Again
	skip := func(s *subscription) bool { return s.served(spread, again, taken) }
	kind, _, eventType := envelope.ParseTopic(m.Topic)
	if m.Header.From != "" { // and not one that the nodes send each other
		b.published[kind].Inc()
	}
	if once.Replay {
		p.audience = consumers
	} else if kind == envelope.EventTopic && !spread {
		var refusal error
		if done, refusal = p.appeal(ctx, eventType, done); refusal != nil {
			done(refusal)
			return
		}
	}
	if p.find(m.Topic, skip); kind == envelope.EventTopic {
		p.find(envelope.Events+eventType, skip)
	}
	p.fillInboxes()
	if m.Retain && !spread && !once.Replay {
		retain(&p.batch, m)
	}
	if b.tap.On() {
		done = p.trace(kind, done)
	}
	if receiptFirst {
		b.exactly.sendAfterCommit(ctx, new(p), done)
	} else {
		p.send(ctx, done)
	}
}

// served reports whether an earlier attempt has reached a subscription. spread says that
// one has reached all but the actors, and taken lists the actors. If the message is sent
// again at QoS 2, each node decides for its own listeners.
func (s *subscription) served(spread, again bool, taken []string) bool {
	if s.of.route == nil || s.of.route.Actor == "" {
		return spread && (!again || s.shared)
	}
	return slices.Contains(taken, s.of.route.Actor)
}

// Show gives a message to listeners alone, at QoS 0, and leaves no trace. As a
// copy, it skips whoever subscribes to that very topic and so expects the real
// thing.
func (b *Bus) Show(m *envelope.Message, isCopy bool) {
	shown := *m
	shown.QoS, shown.Retain = 0, false
	p := publication{bus: b, message: &shown}
	p.find(m.Topic, func(s *subscription) bool { return s.of.route != nil || isCopy && (s.shared || s.Topic == m.Topic) })
	p.isCopy = isCopy
	p.send(context.Background(), func(error) {})
}

// Watched reports whether anyone may want a topic, so that a message that is
// only for show need not be built.
func (b *Bus) Watched(topic string) bool {
	var buffer [4]*subscription
	b.mu.RLock()
	defer b.mu.RUnlock()
	return slices.ContainsFunc(b.index.Append(buffer[:0], topic), func(s *subscription) bool { return s.of.route == nil })
}

// publication is one message on its way out.
type publication struct {
	bus     *Bus
	message *envelope.Message
	isCopy  bool
	// again says that a message of QoS 2 is in the inboxes, and that listeners may have it.
	again    bool
	targets  []target
	batch    store.Batch
	progress *Progress
	audience audience
	hosted   []string // the callers whose host has it in an inbox
	inboxed  []target // all who get it in an inbox
	missed   []string // the callers whose inbox is full

	tracing *tracing // nil if it has no spans
}

// target is a subscriber and what it gets.
type target struct {
	*subscriber
	Delivery
	share string // the shared filter that it was picked for, if any
}

// find adds the subscribers of a topic, but for those subscriptions that skip
// names. Of a group that shares a filter it picks one.
func (p *publication) find(topic string, skip func(*subscription) bool) {
	var buffer [8]*subscription
	found := p.bus.matches(buffer[:0], p.message, topic)
	found = slices.DeleteFunc(found, func(s *subscription) bool { return skip(s) || p.audience.excludes(s) })
	group := func(s *subscription) (share string, serial uint64) {
		if s.shared {
			return s.Topic, 0
		}
		return "", s.of.serial
	}
	compare := func(a, b *subscription) int {
		aShare, aSerial := group(a)
		bShare, bSerial := group(b)
		return cmp.Or(cmp.Compare(aSerial, bSerial), cmp.Compare(aShare, bShare))
	}
	slices.SortFunc(found, compare)
	for len(found) > 0 {
		n := 1
		for n < len(found) && compare(found[0], found[n]) == 0 {
			n++
		}
		same := found[:n]
		if found = found[n:]; same[0].shared {
			same = same[rand.IntN(n):][:1]
		}
		p.add(topic, same)
	}
}

// add merges the subscriptions of one subscriber.
func (p *publication) add(topic string, subscriptions []*subscription) {
	first := subscriptions[0]
	t := target{subscriber: first.of, Delivery: Delivery{Message: p.message, Topic: topic}}
	for _, s := range subscriptions {
		t.QoS = max(t.QoS, min(s.QoS, p.message.QoS))
		t.Retain = t.Retain || s.KeepRetain && p.message.Retain
		if s.ID != 0 {
			t.IDs = append(t.IDs, s.ID)
		}
	}
	switch {
	case first.shared:
		t.share = first.Topic
	case t.inboxed && t.QoS > 0, p.again && t.deliver != nil && t.QoS == 0:
		return
	case t.route != nil && t.route.Actor == "":
		p.enqueue(t)
		return
	}
	p.targets = append(p.targets, t)
}

// send commits before it delivers, so that whoever has seen a retained message
// go by and then waits for the store will find it there.
func (p *publication) send(ctx context.Context, done func(error)) {
	all := &join{left: 2, done: done}
	defer all.end(nil)
	progress, tracing := p.progress, p.tracing
	queued := p.spread(ctx, func(err error) {
		progress.note(func(p *Progress) { p.spread = p.spread || err == nil })
		all.end(err)
	})
	for i := range p.targets {
		t := &p.targets[i]
		if !queued || t.route == nil {
			continue
		}
		m, actor := p.message, t.route.Actor
		if m.Topic != t.Topic {
			m = new(*m)
			m.Topic = t.Topic
		}
		all.add()
		p.bus.host.Deliver(ctx, actor, m, func(r envelope.Response) {
			tracing.actor(actor, r)
			if r.Status.Passing() {
				all.end(r.Err())
				return
			}
			progress.note(func(p *Progress) { p.taken = append(p.taken, actor) })
			// A rule's failure is no failure of delivery: sending the message again would only repeat it.
			all.end(nil)
		})
	}
}

// spread gives the message to all but actors, unless the store refuses it at once.
func (p *publication) spread(ctx context.Context, done func(error)) (queued bool) {
	all := &join{left: 1, done: done}
	defer all.end(nil)
	if !p.batch.Empty() {
		all.add()
		if err := p.commit(ctx, all.end); err != nil {
			all.end(err)
			return false
		}
	}
	p.spareHosted()
	p.spareListeners()
	for _, t := range p.targets {
		switch {
		case t.deliver != nil:
			p.tracing.client(t.reader.ID, "")
			t.deliver(t.Delivery)
		case t.route == nil:
			all.add()
			p.bus.peers.relay(p, t, all.end)
		}
	}
	return true
}

// join calls done with the first error, once all that was added has ended.
type join struct {
	mu   sync.Mutex
	left int
	err  error
	done func(error)
}

func (j *join) add() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.left++
}

func (j *join) end(err error) {
	j.mu.Lock()
	j.left, j.err = j.left-1, cmp.Or(j.err, err)
	last := j.left == 0
	j.mu.Unlock()
	if last {
		j.done(j.err)
	}
}
