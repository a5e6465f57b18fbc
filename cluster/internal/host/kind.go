// Package host runs the actors that live with a partition.
//
// The router takes each call to the node that owns the actor's partition. There the
// call waits in the actor's mailbox, or, if the actor is far behind, in its inbox in the
// store. A supervised shell gives the actor its turns, commits what it writes, and holds
// its answers until those writes are durable.
//
// An Actor is touched only by its shell. The lanes of the router, a partition's list of
// actors and each mailbox have a lock each, and are locked in that order.
package host

import (
	"cmp"
	"context"
	"reflect"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/troupe-run/troupe/cluster/internal/envelope"
	"github.com/troupe-run/troupe/cluster/internal/store"
	"github.com/troupe-run/troupe/internal/kit/queue"
)

// Kind is a sort of actor.
type Kind struct {
	// Address is that of the one actor of the kind or, if it ends in a slash,
	// what the addresses of all start with. The rest is the actor's name, and
	// its keys should have that name as their Owner.
	Address string
	// Open brings an actor back from the store.
	Open func(name string) (Actor, error)
	// WakeOn names a table. An actor is woken when a key of its own is put
	// there, and when its partition finds a new owner while it has any.
	WakeOn string
	// Admit can refuse a caller access to an actor.
	Admit      func(caller *envelope.Caller, name string) error
	Operations []Operation
	// Lingers says that an operation may wait for a client, perhaps for its own
	// caller, whose connection must not be held up meanwhile.
	Lingers bool

	active  prometheus.Gauge
	spilled prometheus.Counter
	inbox   *queue.Table
}

// Actor is the state behind an address. Its methods and operations are called
// one at a time. After a panic, or a write that fails, it is dropped and opened
// again.
type Actor interface {
	// IdleFor says how long the actor stays in memory after its last turn.
	IdleFor() time.Duration
}

// Waker is an Actor that uses Turn.Alarm or Kind.WakeOn. It must expect to be
// woken for nothing. After an error it is woken again.
type Waker interface {
	Wake(*Turn) error
}

// Hearer is an Actor that subscribes to topics.
type Hearer interface {
	Hear(*Turn, *envelope.Message) error
}

// Overtaker is an Actor with operations that mend it when it is far behind. A request for
// one runs ahead of the messages before it, rather than fail for waiting too long.
type Overtaker interface {
	MayOvertake(operation string) bool
}

// SetAsider is an Actor that can get past what keeps crashing it. Of any other, such a
// message is only logged and counted, and such a wake is put off.
type SetAsider interface {
	// SetAsideMessage keeps a message where an operator can find it.
	SetAsideMessage(t *Turn, m *envelope.Message, why error)
	// SetAsideTimer passes over the thing that is due next, and sets the alarm for the rest.
	SetAsideTimer(t *Turn, why error)
}

// Operation is something that can be asked of a kind.
type Operation struct {
	name               string
	roles              []envelope.Role
	params, result     reflect.Type
	secret, everywhere bool
	traced             *bool // nil leaves it to what a request does
	meter              *meter
	// One of these is set.
	inTurn func(Actor, *Turn, []byte) envelope.Response
	direct func(context.Context, *envelope.Request) envelope.Response
}

// Op declares an operation that an actor runs in its turn, for System and the
// given roles. P and R are structs with JSON tags. A result is passed on even
// together with an error, and so is what the turn wrote.
func Op[A Actor, P, R any](name string, run func(A, *Turn, P) (*R, error), roles ...envelope.Role) Operation {
	return Operation{name: name, roles: roles, params: reflect.TypeFor[P](), result: reflect.TypeFor[R](), inTurn: func(actor Actor, turn *Turn, params []byte) envelope.Response {
		var p P
		if err := envelope.Decode("params", params, &p, true); err != nil {
			return envelope.Fail(err)
		}
		a, _ := actor.(A)
		return envelope.Respond(run(a, turn, p))
	}}
}

// Direct declares an operation that needs no actor. It runs in a goroutine of
// its own, on the node that was asked, even if that is cut off.
func Direct[P, R any](name string, run func(context.Context, *envelope.Caller, P) (*R, error), roles ...envelope.Role) Operation {
	o := Handle(name, func(ctx context.Context, r *envelope.Request, p P) (*R, error) { return run(ctx, &r.Caller, p) }, roles...)
	o.traced = nil // without the header, it passes no correlator on
	return o
}

// Handle is Direct for an operation that needs the whole request.
func Handle[P, R any](name string, run func(context.Context, *envelope.Request, P) (*R, error), roles ...envelope.Role) Operation {
	return Operation{name: name, roles: roles, params: reflect.TypeFor[P](), result: reflect.TypeFor[R](), traced: new(true), direct: func(ctx context.Context, r *envelope.Request) envelope.Response {
		var p P
		if err := envelope.Decode("params", r.Params, &p, true); err != nil {
			return envelope.Fail(err)
		}
		return envelope.Respond(run(ctx, r, p))
	}}
}

// Secret returns o with a result that is never stored or shown to watchers.
func (o Operation) Secret() Operation {
	o.secret = true
	return o
}

// Everywhere returns o with a change that other nodes act on by themselves, so
// that it is answered only once all of them in reach have it.
func (o Operation) Everywhere() Operation {
	o.everywhere = true
	return o
}

// Traced returns o with requests that are always in traces, or never. By default
// one is left out if it changes nothing and follows from nothing.
func (o Operation) Traced(always bool) Operation {
	o.traced = &always
	return o
}

func (k *Kind) operation(name string) *Operation {
	for i := range k.Operations {
		if k.Operations[i].name == name {
			return &k.Operations[i]
		}
	}
	return nil
}

// nameOf returns the name of the actor at an address, if it is of this kind.
func (k *Kind) nameOf(address string) (string, bool) {
	if !strings.HasSuffix(k.Address, "/") {
		return address, address == k.Address
	}
	name, ok := strings.CutPrefix(address, k.Address)
	return name, ok && name != ""
}

func (k *Kind) addressOf(name string) string {
	if !strings.HasSuffix(k.Address, "/") {
		return k.Address
	}
	return k.Address + name
}

// admit returns the operation that a request names, if its caller may ask it.
func (k *Kind) admit(r *envelope.Request, name string) (*Operation, error) {
	operation := k.operation(r.Name)
	if operation == nil {
		var names []string
		for _, o := range k.Operations {
			names = append(names, o.name)
		}
		return nil, envelope.Failf(envelope.StatusNotFound, "%s has no operation %q; it has: %s", r.Address, r.Name, cmp.Or(strings.Join(names, ", "), "none"))
	}
	err := r.Caller.Needs(r.Name, operation.roles...)
	if err == nil && k.Admit != nil {
		err = k.Admit(&r.Caller, name)
	}
	return operation, err
}

// Turn is an actor's handling of one call.
type Turn struct {
	// Header is that of the request or message. A wake has none.
	Header envelope.Header
	// Caller is who sent the request.
	Caller *envelope.Caller
	// Batch is committed when the turn ends, if this node still owns the actor.
	// The actor takes its next turn meanwhile. It must hold no Expect.
	Batch store.Batch
	// Notable has the call traced, even if it writes and sends nothing.
	Notable bool

	shell    *shell
	after    []func()
	response envelope.Response
	answer   func(envelope.Response)
	// endsVisit says that the answer also releases the hold of a message, beside the turn's own.
	endsVisit bool
}

// Context ends when the actor is dropped or loses its partition.
func (t *Turn) Context() context.Context { return t.shell.ctx }

// After has f called once this turn's writes, and all before them, are
// durable. It must not block.
func (t *Turn) After(f func()) { t.after = append(t.after, f) }

// Alarm has the actor woken at a time or before, asleep or not, on whichever
// node owns it then. An alarm rings once, and the zero time sets none.
func (t *Turn) Alarm(at time.Time) {
	if s := t.shell; !at.IsZero() && (s.alarm.IsZero() || at.Before(s.alarm)) {
		s.alarm, s.rewind = at, true
	}
}

// Go runs work beside the actor, and then what work
// returns as a turn of its own. Until then the actor neither sleeps nor moves.
// Go returns false, and the actor is woken later, if it may start nothing now.
func (t *Turn) Go(work func(context.Context) func(*Turn)) bool { return t.shell.start(work) }
