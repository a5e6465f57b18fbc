package supervise

import (
	"fmt"
	"runtime/debug"
	"slices"

	"github.com/asynkron/protoactor-go/actor"
)

// Message is what an actor receives. As in Proto.Actor, its type says what it is.
type Message any

// Actor is one life of an actor, from a start to a crash or the stop.
type Actor interface {
	// Receive handles one message. Messages come one at a time, in the order of their sending.
	Receive(Message)
	// Close releases what the object holds and answers those who wait for it. It is
	// called once: after a panic, when the state may be inconsistent, or at the stop.
	Close()
}

// Spec describes an actor.
type Spec struct {
	// Address and Kind are what the tree shows. Kind labels metrics, so callers must not choose it.
	Address, Kind string
	// New makes the object, in the actor's own goroutine, at each start. Without it the
	// actor only supervises.
	New func(*Self) Actor
	// Policy is Default if it is nil.
	Policy *Policy
}

// ChildStopped tells a supervisor that one of its children has stopped for good.
type ChildStopped struct{ Child *Ref }

// Ref is the way to an actor through all its restarts. It is safe for concurrent use.
type Ref struct {
	spec    Spec
	tree    *Tree
	parent  *Ref
	context actor.Context // only its Self and its Supervisor methods are used outside a turn

	// These are guarded by the tree's lock.
	children int
	retired  bool          // it is to stop once it has no children
	stopped  bool          // it has been told to
	removed  bool          // it has stopped
	done     chan struct{} // nil until somebody asks for it

	// These are the actor's own, and its supervisor's while it waits for a restart.
	record   Record
	setAside *crash
}

// Spawn starts a child. If r is stopping, the child goes to the nearest supervisor
// above it that is not.
func (r *Ref) Spawn(spec Spec) *Ref {
	r.tree.mu.Lock()
	defer r.tree.mu.Unlock()
	for r.retired && r.parent != nil {
		r = r.parent
	}
	return r.tree.spawn(r, spec)
}

// spawn needs the tree's lock.
//
// It calls Proto.Actor's spawner with the parent's context, which is what Context.Spawn
// does. But that may be used only in a turn of the parent, and a child such as an outbox
// must not wait for a slow turn to end. So the tree, and not the context, lists the children.
func (t *Tree) spawn(parent *Ref, spec Spec) *Ref {
	r := &Ref{spec: spec, tree: t, parent: parent}
	t.spawning = r
	if parent == nil {
		t.system.Root.Spawn(t.newProps(actor.WithGuardian(&Self{Ref: r})))
	} else {
		parent.children++
		// The only error is an id that is taken.
		_, _ = actor.DefaultSpawner(t.system, t.system.ProcessRegistry.NextId(), t.props, parent.context)
	}
	t.byPID[r.context.Self()] = r
	t.refs[r.name()] = append(t.refs[r.name()], r)
	return r
}

// newProps returns what any actor of the tree is made from. All share one Props, and have
// the smaller of the two mailboxes, since a node may hold a quarter of a million.
func (t *Tree) newProps(more ...actor.PropsOption) *actor.Props {
	return actor.PropsFromProducer(func() actor.Actor { return &Self{in: t} }, append(more,
		actor.WithDispatcher(t.dispatcher), actor.WithMailbox(actor.UnboundedLockfree()),
		actor.WithOnInit(func(c actor.Context) { t.spawning.context = c }))...)
}

func (t *Tree) refOf(pid *actor.PID) *Ref {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byPID[pid]
}

func (r *Ref) name() name { return name{r.spec.Kind, r.spec.Address} }

// Address returns that of the actor's Spec.
func (r *Ref) Address() string { return r.spec.Address }

// Kind returns that of the actor's Spec.
func (r *Ref) Kind() string { return r.spec.Kind }

// Supervisor returns the actor's parent, which is nil for the root.
func (r *Ref) Supervisor() *Ref { return r.parent }

// Children returns the actors that r supervises, in no order. It looks at the whole tree.
func (r *Ref) Children() []*Ref {
	return slices.DeleteFunc(r.tree.All(), func(other *Ref) bool { return other.parent != r })
}

// HasChildren reports whether r supervises any actor.
func (r *Ref) HasChildren() bool { return r.CountChildren() > 0 }

// CountChildren returns how many actors r supervises.
func (r *Ref) CountChildren() int {
	r.tree.mu.Lock()
	defer r.tree.mu.Unlock()
	return r.children
}

// Send puts a message in the mailbox, and never blocks. The mailbox has no bound, so
// each sender must have one of its own. What is sent to an actor that has stopped is lost.
func (r *Ref) Send(message Message) { r.tree.system.Root.Send(r.context.Self(), message) }

// Crash has the actor panic when it comes to this in its mailbox. It is how a goroutine
// that an actor owns reports a failure that only a restart mends.
func (r *Ref) Crash(reason error) { r.Send(&crash{reason: reason.Error(), stack: debug.Stack()}) }

// Own runs work on a goroutine whose panic crashes the actor. Unlike Self.Go it may be
// called from any goroutine, and it is up to the caller to have the work end.
func (r *Ref) Own(work func()) {
	go func() {
		defer func() {
			if reason := recover(); reason != nil {
				r.Crash(fmt.Errorf("%v", reason))
			}
		}()
		work()
	}()
}

// Stop ends the actor ahead of what is in its mailbox, but not before its children have
// stopped: it supervises them to the end. Stop neither stops those nor waits.
func (r *Ref) Stop() {
	r.tree.mu.Lock()
	defer r.tree.mu.Unlock()
	r.retired = true
	r.stopIfAlone()
}

func (r *Ref) stopIfAlone() {
	if r.retired && r.children == 0 && !r.stopped {
		r.stopped = true
		r.tree.system.Root.Stop(r.context.Self())
	}
}

// Done is closed when the actor has stopped, and its object has been closed.
func (r *Ref) Done() <-chan struct{} {
	r.tree.mu.Lock()
	defer r.tree.mu.Unlock()
	if r.done == nil {
		r.done = make(chan struct{})
		if r.removed {
			close(r.done)
		}
	}
	return r.done
}

// remove takes an actor that has stopped out of the tree.
func (r *Ref) remove() {
	t := r.tree
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.refs[r.name()] = slices.DeleteFunc(t.refs[r.name()], func(other *Ref) bool { return other == r }); len(t.refs[r.name()]) == 0 {
		delete(t.refs, r.name())
	}
	delete(t.byPID, r.context.Self())
	if r.removed = true; r.done != nil {
		close(r.done)
	}
	if p := r.parent; p != nil {
		if p.spec.New != nil {
			p.Send(ChildStopped{r})
		}
		p.children--
		p.stopIfAlone()
	}
}
