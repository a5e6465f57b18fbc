package cluster

import (
	"context"
	"fmt"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-run/troupe/cluster/internal/host"
	"github.com/troupe-run/troupe/cluster/internal/link"
)

// What is tied to one node.
type (
	// Residents are actors that live on a node of their own choosing.
	Residents = host.Residents
	// Home is where a request for a resident goes.
	Home = host.Home
)

// Moved is the answer of a resident that has not run a request, and never will
// on this node. The request is located again.
func Moved() Response { return host.Moved }

// Reside sets the node's residents, before Start.
func (n *Node) Reside(r Residents) { n.host.Reside(r) }

// Actors returns the system in which the node's actors run.
func (n *Node) Actors() *actor.ActorSystem { return n.system }

// Dispatcher returns the one that actors of that system should run on.
func (n *Node) Dispatcher() actor.Dispatcher { return n.tree.Dispatcher() }

// Leased reports whether the cluster still counts on this node. If not, another
// may be taking over what it serves.
func (n *Node) Leased() bool { return n.membership.Leased() }

// Incarnation counts the starts of this node.
func (n *Node) Incarnation() uint64 { return n.store.Identity().Incarnation }

// Local is a function that each node has for itself, and that the others call
// by its id. A call is made at most once. If the node is lost, or ctx ends, the
// call may still be running there.
type Local[Q, A any] func(ctx context.Context, node string, question Q) (A, error)

// NewLocal declares a Local under a name, before Start. Q and A are plain data.
// serve runs in a goroutine of its own, and its context ends at the node's
// time-out.
func NewLocal[Q, A any](n *Node, name string, serve func(context.Context, Q) (A, error)) Local[Q, A] {
	type outcome struct {
		Answer  A
		Failure Response
	}
	run := func(question Q, end func(outcome)) {
		ctx, cancel := context.WithTimeout(context.Background(), n.timeout)
		defer cancel()
		defer func() {
			if reason := recover(); reason != nil {
				end(outcome{Failure: Fail(fmt.Errorf("%s crashed: %v", name, reason))})
			}
		}()
		answer, err := serve(ctx, question)
		end(outcome{answer, Fail(err)})
	}
	remote := link.Define(n.link, "local/"+name, func(_ link.Run, question Q, end func(outcome)) { go run(question, end) })

	return func(ctx context.Context, node string, question Q) (none A, _ error) {
		ended := make(chan outcome, 1)
		end := func(o outcome, err error) {
			if err != nil {
				o.Failure = Fail(Failf(StatusUnavailable, "%w", err))
			}
			ended <- o
		}
		if node == n.ID() {
			go run(question, func(o outcome) { ended <- o })
		} else if !remote(node, &question, end) {
			end(outcome{}, link.ErrLost)
		}
		select {
		case o := <-ended:
			return o.Answer, o.Failure.Err()
		case <-ctx.Done():
			return none, ctx.Err()
		}
	}
}

// Receipt is the key under which the response to a request is kept, so that the
// request takes effect once. Actors of a Kind need none: their turns see to it.
type Receipt = host.Receipt

// ReceiptFor returns the receipt of a request among the keys of an owner. If
// its Key is zero, the request cannot come again.
func (n *Node) ReceiptFor(r *Request, owner string) Receipt {
	return n.host.ReceiptFor(r.Header, r.Address, r.Name, owner)
}
