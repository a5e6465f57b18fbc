package script

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"regexp"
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
	// The prelude's entry points, from which all that the script holds can be reached.
	entries                                            *goja.Object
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
	r.entries = entries.ToObject(r.vm)
	for name, entry := range map[string]*goja.Callable{"request": &r.onRequest, "message": &r.onMessage, "response": &r.onResponse, "timer": &r.onTimer, "explain": &r.explain} {
		*entry, _ = goja.AssertFunction(r.entries.Get(name))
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

// failure is why an instance cannot go on. It is text, since what a script has
// thrown would keep its runtime alive.
type failure struct {
	text   string
	guilty bool
}

// perform runs a task, and commits it unless that is a fault.
func (r *runtimeState) perform(t task) (f *failure) {
	r.origin, r.acted = origin{}, false
	err := r.attempt(t)
	_, overflow := errors.AsType[*goja.StackOverflowError](err)
	if broken := errors.Is(err, errBroken); (overflow || broken) && r.open[r.origin.call].isRequest {
		// No script can catch these, but they are exceptions in a request's handler all the same.
		r.answer(r.origin.call, cluster.Fail(errors.New(describe(err))).JSON)
		if broken {
			f = &failure{text: describe(err)}
		}
		err = nil
	}
	if err == nil && f == nil {
		err = cmp.Or(r.fault, r.attempt((*runtimeState).unhandled))
	}
	if err != nil {
		return &failure{describe(err), true}
	}
	if r.acted {
		r.tell(Report{Act: &guest.Act{Verb: guest.Commit}}, true)
	}
	return f
}

var errBroken = errors.New("the script broke its runtime")

// attempt is needed because goja does panic, as on a length that Go cannot allocate.
func (r *runtimeState) attempt(t task) (err error) {
	defer func() {
		if reason := recover(); reason != nil {
			err = fmt.Errorf("%w: %v", errBroken, reason)
		}
	}()
	return t(r)
}

// unhandled returns one of the rejections that nothing has handled.
func (r *runtimeState) unhandled() error {
	for promise := range r.rejected {
		text, err := r.explain(goja.Undefined(), promise.Result())
		if err != nil {
			return err
		}
		return errors.New("a promise was rejected, and nothing handles that: " + text.String())
	}
	return nil
}

// resume continues the work for a call, unless that has been answered.
func (r *runtimeState) resume(o origin) {
	if call, open := r.open[o.call]; open {
		r.origin = o
		r.work(o.call, call.isRequest)
	}
}

func (r *runtimeState) dispatch(c guest.Call) (err error) {
	weight, refusal := r.admit(c)
	if refusal != nil {
		if c.Name == "" {
			r.tell(Report{Level: "troupe", Text: "dropping a message of " + c.Topic + ": " + refusal.Error()}, false)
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
	r.tell(Report{Act: &a, Ticket: ticket}, ticket == waitedFor)
}

// tell sends a report, at once or with the next. Either waits if the node is not reading.
func (r *runtimeState) tell(report Report, atOnce bool) {
	send := r.container.node.add
	if report.Instance = r.number; atOnce {
		send = r.container.node.send
	}
	r.clock.wait(func() { send(report) })
}

func (r *runtimeState) answer(call uint64, response []byte) {
	r.weight -= r.open[call].weight
	delete(r.open, call)
	r.acted = true
	r.tell(Report{Act: &guest.Act{Verb: guest.Answer, Call: call, Body: response}}, false)
}

func (r *runtimeState) cancelTimers() {
	for _, timer := range r.timers {
		timer.Stop()
	}
}
