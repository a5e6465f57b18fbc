package cluster

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/troupe-run/troupe/cluster/internal/host"
	"github.com/troupe-run/troupe/cluster/internal/trace"
)

// What a node shows of itself.
type (
	// Span is one step on the way of an event.
	Span = trace.Span
	// Tracer is given each Span.
	Tracer = trace.Tracer
	// Signature describes an Operation.
	Signature = host.Signature
	// Standing is how one actor is doing.
	Standing = host.Standing
	// Faults are the crashes of an actor, or of all of a Kind.
	Faults = host.Faults
)

// Trace reports a step that ends now, and that the request or message with a
// header has led to. It does nothing unless the node is Tracing, and never blocks.
func (n *Node) Trace(cause Header, s Span) { n.tap.Report(cause, s) }

// Tracing reports whether a Span is worth making.
func (n *Node) Tracing() bool { return n.tap.On() }

// TraceTo sets the node's Tracer, at any time. With nil, nothing is traced.
func (n *Node) TraceTo(t Tracer) { n.tap.Set(t) }

// traced returns done, but reporting a span first if the request is worth one.
func (n *Node) traced(r *Request, done func(Response)) func(Response) {
	began := time.Now()
	return func(response Response) {
		if n.host.Notable(r, response) {
			n.Trace(r.Header, Span{Kind: "request", Address: r.Address, Name: r.Name, Start: began, Err: response.Err(), Node: response.Node})
		}
		done(response)
	}
}

// Metrics returns the node's figures, to which each part adds its own. No label
// may take values that callers choose.
func (n *Node) Metrics() *prometheus.Registry { return n.metrics }

// Operations returns those of all registered kinds, in the order of their declaration.
func (n *Node) Operations() []Signature { return n.host.Operations() }

// Survey calls visit, in no order, with each actor that is in this node's memory
// or has lately failed there, and that its kind admits the caller to. It returns
// the faults of all actors since the node started, by the Address of their kind.
func (n *Node) Survey(caller *Caller, visit func(Standing)) map[string]Faults {
	return n.host.Survey(caller, visit)
}
