// Package cluster is a node among nodes: a replicated store, actors that are
// placed on its partitions, and a bus. It knows nothing of what the actors do.
//
// A [Kind] declares a sort of actor and its operations. Each gateway turns what
// arrives into a [Request] or a [Message] and hands it to the [Node], so an
// operation that is declared once can be reached in every way.
package cluster

import (
	"context"

	"github.com/troupe-run/troupe/cluster/internal/bus"
	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/host"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/kv"
)

// What travels.
type (
	// Header says where a request or message comes from.
	Header = envelope.Header
	// Request asks the actor at an address to run an operation.
	Request = envelope.Request
	// Response is the answer to a Request.
	Response = envelope.Response
	// Status is the outcome of a Request.
	Status = envelope.Status
	// Message is what is published on a topic.
	Message = envelope.Message
	// TopicKind is what a topic is for.
	TopicKind = envelope.TopicKind
)

// The statuses.
const (
	StatusSuccess      = envelope.StatusSuccess
	StatusFailure      = envelope.StatusFailure
	StatusInvalid      = envelope.StatusInvalid
	StatusUnauthorized = envelope.StatusUnauthorized
	StatusNotFound     = envelope.StatusNotFound
	StatusTooLarge     = envelope.StatusTooLarge
	StatusBusy         = envelope.StatusBusy
	StatusTimeout      = envelope.StatusTimeout
	StatusUnavailable  = envelope.StatusUnavailable

	StatusAlreadyRunning = envelope.StatusAlreadyRunning
	StatusNoSuchAktor    = envelope.StatusNoSuchAktor
)

// The kinds of topic. Any other is malformed.
const (
	PlainTopic    = envelope.Plain
	RequestTopic  = envelope.RequestTopic
	ResponseTopic = envelope.ResponseTopic
	EventTopic    = envelope.EventTopic
)

// Who is calling.
type (
	// Caller is an id with a role and grants.
	Caller = envelope.Caller
	// Role is the kind of things that a caller may do.
	Role = envelope.Role
	// Grant is a list of MQTT filters, over topics or over names of locations.
	Grant = envelope.Grant
)

// The roles.
const (
	System   = envelope.System
	Operator = envelope.Operator
	Aktor    = envelope.Aktor
	Device   = envelope.Device
)

// Actors.
type (
	// Kind is a sort of actor.
	Kind = host.Kind
	// Actor is the state behind an address. It may also have the methods
	// Wake(*Turn) error and Hear(*Turn, *Message) error.
	Actor = host.Actor
	// Operation is something that can be asked of a Kind.
	Operation = host.Operation
	// Turn is an actor's handling of one call.
	Turn = host.Turn
)

// The store.
type (
	// Key names a value.
	Key = store.Key
	// Batch is a set of writes that happen together or not at all.
	Batch = store.Batch
	// Watcher follows a table.
	Watcher = store.Watcher
	// Change is a write that a Watcher is told of.
	Change = store.Change
	// Tally counts what each owner has in a table.
	Tally = kv.Tally
)

// ErrConflict means that what a Batch expected did not hold.
var ErrConflict = store.ErrConflict

// The bus.
type (
	// Filter is a subscription, with MQTT's options.
	Filter = bus.Filter
	// Delivery is a message as one subscriber gets it.
	Delivery = bus.Delivery
	// Listening describes a live subscriber.
	Listening = bus.Listening
	// Listener is a live subscriber.
	Listener = bus.Listener
	// Route is a subscriber that is kept in the store.
	Route = bus.Route
	// Once lets a sender that may crash publish a message exactly once.
	Once = bus.Once
	// Progress is how far the attempts to publish one message have come.
	Progress = bus.Progress
	// LastResort is shown each event, and may hold one that has no consumer.
	LastResort = bus.LastResort
	// Verdict is what a LastResort makes of an event.
	Verdict = bus.Verdict
	// Answer is the response of a client that serves its own address.
	Answer = bus.Answer
)

// InboxTable has the Deliveries of each Route without an actor, as JSON. Those of aktors
// and MQTT sessions may share their message, and only Node.Scan gives them whole.
const InboxTable = bus.InboxTable

// Op declares an operation that an actor runs in its turn, for System and the
// given roles. P and R are structs with JSON tags. A result is passed on even
// together with an error, and so is what the turn wrote.
func Op[A Actor, P, R any](name string, run func(A, *Turn, P) (*R, error), roles ...Role) Operation {
	return host.Op(name, run, roles...)
}

// Direct declares an operation that needs no actor. It runs in a goroutine of
// its own, on the node that was asked, even if that is cut off.
func Direct[P, R any](name string, run func(context.Context, *Caller, P) (*R, error), roles ...Role) Operation {
	return host.Direct(name, run, roles...)
}

// Handle is Direct for an operation that needs the whole request.
func Handle[P, R any](name string, run func(context.Context, *Request, P) (*R, error), roles ...Role) Operation {
	return host.Handle(name, run, roles...)
}

// Stamp returns the header for something that arrives now. An empty id or
// correlator is made up, and so are both if there is an error.
func Stamp(from, id, correlator string) (Header, error) { return envelope.Stamp(from, id, correlator) }

// NewEvent returns the message in which h.From emits an event.
func NewEvent(h Header, eventType string, params []byte) (*Message, error) {
	return envelope.NewEvent(h, eventType, params)
}

// ParseTopic returns a topic's kind, its address, and the name of its request
// or the type of its event.
func ParseTopic(topic string) (kind TopicKind, address, name string) {
	return envelope.ParseTopic(topic)
}

// TypeNamedBy returns the type of event that a filter names. A wildcard names none.
func TypeNamedBy(filter string) (eventType string, ok bool) { return envelope.TypeNamedBy(filter) }

// CheckAddress says what is wrong with an address or id, called name in errors.
func CheckAddress(name, address string) error { return envelope.CheckAddress(name, address) }

// Decode reads JSON from outside, called name in errors, which say what is
// wrong where. If only is set, a field that T lacks is an error.
func Decode[T any](name string, data []byte, into *T, only bool) error {
	return envelope.Decode(name, data, into, only)
}

// Failf formats an error that is reported with a status.
func Failf(status Status, format string, args ...any) error {
	return envelope.Failf(status, format, args...)
}

// StatusOf returns the status that reports err.
func StatusOf(err error) Status { return envelope.StatusOf(err) }

// ParseResponse reads a response object.
func ParseResponse(object []byte) (Response, error) { return envelope.ParseResponse(object) }

// Respond returns the response that reports err, with the fields of result if
// that is not nil.
func Respond[R any](result *R, err error) Response { return envelope.Respond(result, err) }

// Fail returns the response that reports err, which may be nil.
func Fail(err error) Response { return envelope.Fail(err) }
