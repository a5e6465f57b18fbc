package cluster

import (
	"cmp"
	"context"
	"time"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/topic"
)

// Request asks whoever has r's address: an actor on any node, or an outside
// client. It checks the caller's rights. done is called once, perhaps before
// Request returns, and must not block. Watchers of the topics get copies.
func (n *Node) Request(r *Request, done func(Response)) {
	n.route(r, func(response Response) {
		if !response.Secret && n.bus.Watched(envelope.ResponsesOf(r.Header.From)) {
			n.bus.Show(r.Reply(response), true)
		}
		done(response)
	})
}

// Call is Request for a caller that can wait.
func (n *Node) Call(ctx context.Context, r *Request) Response {
	answer := make(chan Response, 1)
	n.Request(r, func(response Response) { answer <- response })
	select {
	case response := <-answer:
		return response
	case <-ctx.Done():
		return Fail(ctx.Err())
	}
}

// Serve is Request for a caller on the bus. The response is published at the
// QoS of the message that asked, on its response topic or else the caller's.
// If refusal is not nil, it is the response.
func (n *Node) Serve(r *Request, asked *Message, refusal error, done func()) {
	to := envelope.ResponsesOf(r.Header.From)
	if asked.ResponseTopic != "" && asked.ResponseTopic != to {
		err := r.Caller.MayPublish(asked.ResponseTopic)
		if refusal = cmp.Or(refusal, err); err == nil {
			to = asked.ResponseTopic
		}
	}
	reply := func(response Response) {
		m := r.Reply(response)
		m.Topic, m.QoS, m.CorrelationData = to, asked.QoS, asked.CorrelationData
		if response.Secret {
			n.bus.Show(m, false)
			done()
			return
		}
		n.Offer(m, func(error) { done() })
	}
	if refusal != nil {
		reply(Fail(refusal))
		return
	}
	n.route(r, reply)
}

func (n *Node) route(r *Request, done func(Response)) {
	if err := CheckAddress("the address", r.Address); err != nil {
		done(Fail(err))
		return
	}
	if err := topic.Check(r.Name); err != nil {
		done(Fail(Failf(StatusInvalid, "the name of the request %w", err)))
		return
	}
	if done = n.host.Measure(r, done); n.Tracing() {
		done = n.traced(r, done)
	}
	if n.host.Visit(r, done) {
		return
	}
	if !n.host.Hosts(r.Address) {
		n.Ask(r, done)
		return
	}
	n.Show(r)
	n.host.Request(r, func(response Response) {
		if !response.Everywhere || n.network == nil {
			done(response)
			return
		}
		go func() {
			ctx, cancel := context.WithTimeout(context.Background(), settleTime)
			defer cancel()
			if n.store.Sync(ctx) == nil {
				n.Settle(ctx)
			}
			done(response)
		}()
	})
}

// Show gives the watchers of a request's topic a copy. For a resident, that is
// left to whoever takes the request.
func (n *Node) Show(r *Request) {
	if t := r.Topic(); n.bus.Watched(t) {
		if payload, err := r.Payload(); err == nil {
			n.bus.Show(&Message{Header: r.Header, Topic: t, Payload: payload}, false)
		}
	}
}

// Ask sends a request to the client that serves its address, even if that is a
// resident's. Watchers see it too.
func (n *Node) Ask(r *Request, done func(Response)) { n.bus.Ask(r, done) }

// Hosts reports whether an address is that of a registered kind.
func (n *Node) Hosts(address string) bool { return n.host.Hosts(address) }

// Brief reports whether an address answers without waiting for a client.
func (n *Node) Brief(address string) bool { return n.host.Brief(address) }

// Answer takes an outside client's response to the request that waits for it.
func (n *Node) Answer(a Answer) { n.bus.Answer(a) }

// Publish sends a message to all who subscribe to it. It checks no rights.
//
// done is called once every effect is durable: the retained message, the
// inboxes, and what each subscribed actor made of it. An error means that some
// are not. done may be called before Publish returns, and must not block.
// Publish itself blocks while an actor's mailbox is full or the node's lease has
// lapsed, until ctx ends.
func (n *Node) Publish(ctx context.Context, m *Message, done func(error)) {
	n.bus.Publish(ctx, m, done)
}

// PublishOnce is Publish with a receipt.
func (n *Node) PublishOnce(ctx context.Context, m *Message, once Once, done func(error)) {
	n.bus.PublishOnce(ctx, m, once, done)
}

// Offer is Publish for a sender that must not block. An actor whose mailbox is
// full misses the message.
func (n *Node) Offer(m *Message, done func(error)) { n.bus.Offer(m, done) }

// Resort sets the node's LastResort, before Start.
func (n *Node) Resort(r LastResort) { n.bus.Resort(r) }

// Consumed reports whether an event would find a subscriber that names its type.
func (n *Node) Consumed(m *Message) bool { return n.bus.Consumed(m) }

// Listen returns a live subscriber without filters.
func (n *Node) Listen(l Listening) *Listener { return n.bus.Listen(l) }

// Filters returns those of the listeners that a caller has on this node.
func (n *Node) Filters(caller string) []string { return n.bus.Filters(caller) }

// Hand gives a delivery from the inbox of a Hosted route to its reader's
// listeners on this node, and reports whether it has any for it.
func (n *Node) Hand(caller string, d Delivery) bool { return n.bus.Hand(caller, d) }

// Retained calls visit with each retained message that a reader may have
// through a filter, until it returns an error. None is older than a message
// that was published before the call.
func (n *Node) Retained(ctx context.Context, reader *Caller, filter string, visit func(*Message) error) error {
	flush, cancel := context.WithTimeout(ctx, settleTime)
	defer cancel()
	if err := cmp.Or(n.store.Write(flush, new(Batch)), n.Sync(ctx)); err != nil {
		return err
	}
	return n.bus.Retained(reader, filter, visit)
}

// settleTime bounds the wait for other nodes after a change has been made.
const settleTime = 5 * time.Second

// Settle returns once every node in reach knows this node's listeners and has
// applied every write that this node has, or when ctx ends.
func (n *Node) Settle(ctx context.Context) {
	settled := make(chan struct{})
	n.bus.Settle(func() { close(settled) })
	select {
	case <-settled:
	case <-ctx.Done():
	}
}

// Drop counts a message that a subscriber had no room for.
func (n *Node) Drop() { n.bus.Drop() }
