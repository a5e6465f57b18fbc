package script

import (
	_ "embed"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/dop251/goja"
	"github.com/dop251/goja/parser"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
)

//go:embed prelude.js
var preludeSource string

const (
	preludeFile = "<aktor>"
	maxDepth    = 2000
)

var prelude = sync.OnceValue(func() *goja.Program { return goja.MustCompile(preludeFile, preludeSource, true) })

// runtimeState is what only an instance's own goroutine touches.
type runtimeState struct {
	*machine
	vm *goja.Runtime
	// The prelude's entry points.
	onRequest, onMessage, onResponse, onTimer, explain goja.Callable

	origin   origin // of the task that runs
	open     map[uint64]openCall
	weight   int64 // of all those
	waiting  map[uint64]origin
	timers   map[uint64]*time.Timer
	serial   uint64 // of tickets and timers
	acted    bool   // in this task
	rejected map[*goja.Promise]bool
	fault    error
}

// openCall is one that is not answered.
type openCall struct {
	isRequest bool
	weight    int64
}

// origin is the call that a task works for, if any.
type origin struct {
	call  uint64
	cause guest.Cause
}

func newRuntime(m *machine) *runtimeState {
	r := &runtimeState{
		machine: m, vm: goja.New(), serial: waitedFor,
		open: make(map[uint64]openCall), waiting: make(map[uint64]origin), timers: make(map[uint64]*time.Timer), rejected: make(map[*goja.Promise]bool),
	}
	r.vm.SetMaxCallStackSize(maxDepth)
	r.vm.SetParserOptions(parser.WithDisableSourceMaps) // a comment must not make it read a file
	r.vm.SetPromiseRejectionTracker(func(p *goja.Promise, op goja.PromiseRejectionOperation) {
		if r.rejected[p] = true; op == goja.PromiseRejectionHandle {
			delete(r.rejected, p)
		}
	})
	return r
}

func (r *runtimeState) boot(start *Start) error {
	setUp, err := r.vm.RunProgram(prelude())
	if err != nil {
		return err
	}
	function, _ := goja.AssertFunction(setUp)
	entries, err := function(goja.Undefined(), r.natives(), r.vm.ToValue(start.ID), r.vm.ToValue(start.Token), r.vm.ToValue(string(start.Config)))
	if err != nil {
		return err
	}
	for name, entry := range map[string]*goja.Callable{"request": &r.onRequest, "message": &r.onMessage, "response": &r.onResponse, "timer": &r.onTimer, "explain": &r.explain} {
		*entry, _ = goja.AssertFunction(entries.ToObject(r.vm).Get(name))
	}
	_, err = r.vm.RunScript(start.File, string(start.Source))
	if err != nil && (nodeGlobal.MatchString(err.Error()) || strings.HasPrefix(err.Error(), "SyntaxError") && nodeSyntax.Match(start.Source)) {
		message, frames, _ := strings.Cut(describe(err), "\n")
		return fmt.Errorf("%s (if this is a program for Node.js, start it with the interpreter node)\n%s", message, frames)
	}
	return err
}

var (
	nodeSyntax = regexp.MustCompile(`(?m)^(import|export|await|\S.*= await) `)
	nodeGlobal = regexp.MustCompile(`^ReferenceError: (process|module|exports|Buffer|__dirname|fetch) is not`)
)

// perform runs a task and commits it. An error is a fault.
func (r *runtimeState) perform(t task) error {
	r.origin, r.acted = origin{}, false
	err := t(r)
	if _, overflow := errors.AsType[*goja.StackOverflowError](err); overflow && r.open[r.origin.call].isRequest {
		// No script can catch this, but it is an exception in a request's handler all the same.
		r.answer(r.origin.call, cluster.Fail(errors.New(describe(err))).JSON)
		err = nil
	}
	if err == nil {
		err = r.fault
	}
	if unhandled := slices.Collect(maps.Keys(r.rejected)); err == nil && len(unhandled) > 0 {
		var text goja.Value
		if text, err = r.explain(goja.Undefined(), unhandled[0].Result()); err == nil {
			err = errors.New("a promise was rejected, and nothing handles that: " + text.String())
		}
	}
	if err == nil && r.acted {
		r.container.node.send(Report{Instance: r.number, Act: &guest.Act{Verb: guest.Commit}})
	}
	return err
}

// resume continues the work for a call, unless that has been answered.
func (r *runtimeState) resume(o origin) {
	if _, open := r.open[o.call]; open {
		r.origin = o
		r.work(o.call)
	}
}

func (r *runtimeState) dispatch(c guest.Call) (err error) {
	weight, refusal := r.admit(c)
	if refusal != nil {
		if c.Name == "" {
			r.container.node.add(Report{Instance: r.number, Level: "troupe", Text: "dropping a message of " + c.Topic + ": " + refusal.Error()})
		}
		r.answer(c.Number, cluster.Fail(refusal).JSON)
		return nil
	}
	r.open[c.Number], r.weight = openCall{c.Name != "", weight}, r.weight+weight
	r.resume(origin{c.Number, c.Cause})
	number := r.vm.ToValue(c.Number)
	if c.Name != "" {
		_, err = r.onRequest(goja.Undefined(), number, r.vm.ToValue(c.Name), r.vm.ToValue(string(c.Body)))
	} else {
		filters := r.vm.NewArray()
		for i, filter := range c.Filters {
			_ = filters.Set(strconv.Itoa(i), filter) // the array is new, so nothing can refuse
		}
		_, err = r.onMessage(goja.Undefined(), number, filters, r.vm.ToValue(c.Topic), r.payload(c.Body))
	}
	if _, open := r.open[c.Number]; open {
		r.add(guest.Act{Verb: guest.Begin}, 0)
	}
	return err
}

func (r *runtimeState) settle(ticket uint64, reply guest.Reply) error {
	o := r.waiting[ticket]
	delete(r.waiting, ticket)
	r.origin.cause = o.cause
	r.resume(o)
	_, err := r.onResponse(goja.Undefined(), r.vm.ToValue(ticket), r.vm.ToValue(string(reply.JSON)))
	return err
}

func (r *runtimeState) add(a guest.Act, ticket uint64) {
	a.Call, a.Cause, r.acted = r.origin.call, r.origin.cause, true
	if ticket == waitedFor {
		r.container.node.send(Report{Instance: r.number, Act: &a, Ticket: ticket})
	} else {
		r.container.node.add(Report{Instance: r.number, Act: &a, Ticket: ticket})
	}
}

func (r *runtimeState) answer(call uint64, response []byte) {
	r.weight -= r.open[call].weight
	delete(r.open, call)
	r.acted = true
	r.container.node.add(Report{Instance: r.number, Act: &guest.Act{Verb: guest.Answer, Call: call, Body: response}})
}

func (r *runtimeState) cancelTimers() {
	for _, timer := range r.timers {
		timer.Stop()
	}
}
