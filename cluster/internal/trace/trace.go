// Package trace is where the parts of a node report what an event has caused.
// It keeps nothing: that is for the Tracer.
package trace

import (
	"sync/atomic"
	"time"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
)

// Span is one step on the way of an event. It holds no payload.
type Span struct {
	// Kind is a noun, such as "rule". The node itself reports each "request",
	// "event", "message" and "delivery".
	Kind string
	// Address is the actor that took the step, and Name what the step was about.
	Address, Name string
	// Topic is that of a message. Whoever may read it may see the span.
	Topic string
	// Detail is a few words for people.
	Detail string
	// Start is zero for a step that took no time. A span ends when it is reported.
	Start time.Time
	Err   error
	// Node is the id of the node that took the step, if that is another.
	Node string
	// Sent has the ids of the requests and messages that the step gave rise to.
	Sent []string
}

// Tracer is given each span, with the header of the request or message that it
// belongs to. It is called from many goroutines, and must not block.
type Tracer func(envelope.Header, Span)

// Tap leads to a Tracer, or at first to none. It is safe for concurrent use.
type Tap struct{ tracer atomic.Pointer[Tracer] }

// Set connects a Tracer, or with nil none.
func (t *Tap) Set(tracer Tracer) {
	if tracer == nil {
		t.tracer.Store(nil)
	} else {
		t.tracer.Store(&tracer)
	}
}

// On reports whether there is a Tracer.
func (t *Tap) On() bool { return t.tracer.Load() != nil }

// Report passes a span on, if there is a Tracer.
func (t *Tap) Report(h envelope.Header, s Span) {
	if tracer := t.tracer.Load(); tracer != nil && h.Correlator != "" {
		(*tracer)(h, s)
	}
}
