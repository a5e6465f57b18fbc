// Package guest is what passes between a running aktor and the node that hosts
// it, whatever the aktor is written in. It is plain data, and imports nothing
// of the server, so that the SDK and the containers can share it.
package guest

import "time"

// Instance is one run of an aktor's code. No method blocks.
type Instance interface {
	// Deliver passes on a call, which the instance ends with an Answer.
	Deliver(Call)
	// Terminate has it end in its own way, and Kill at once. Either leads to
	// Host.Ended.
	Terminate()
	Kill()
	// Where returns the process that runs it, and its container if it has one.
	Where() (pid int, container string)
}

// Host is the node, as one instance sees it. Its methods may be called from any
// goroutine, take effect in the order of their calls, and do not wait.
type Host interface {
	// Do carries out an act. reply may be nil, and must not block.
	Do(a Act, reply func(Reply))
	// Online says that the instance has started.
	Online()
	// Ended says that it is gone. What it did since its last Commit is undone,
	// and what it does from now on is refused.
	Ended(Ending)
	// Log adds a line to the aktor's log.
	Log(level, text string)
}

// Identity is what an instance is told at its start.
type Identity struct {
	ID, Token string
	// Config is a JSON object.
	Config []byte
	// Overrun is how long a handler may run.
	Overrun time.Duration
}

// Ending says why an instance is gone.
type Ending struct {
	Reason string
	// Guilty says that it counts against the aktor.
	Guilty bool
	// During is the call that it could not get through, if that is known.
	During uint64
	// Unsure says that it may only have had that call by chance.
	Unsure bool
	// Thrown says that this call is a request, and that the end stands for an
	// exception in its handler. That fails the request, and is no fault.
	Thrown bool
	// Crowded says that it was ended, or its start was held up, because its container
	// was past the memory limit.
	Crowded bool
}

// Cause is what an act follows from, for tracing and for cutting loops.
type Cause struct {
	Correlator string
	Trail      []string
}

// Call is a request or a message for an instance.
type Call struct {
	// Number is not zero, and is not used again.
	Number uint64
	Cause  Cause
	// Name is that of a request. A message has none.
	Name string
	// Topic is that under which a message comes, and Source that on which it was
	// published. They differ under $events/.
	Topic, Source string
	// Filters are the subscriptions that it is for.
	Filters []string
	// Body is the {"header", "params"} of a request, or the payload of a message.
	Body []byte
}

// What every aktor has in common.
const (
	// StopRequest is the name of the request with which it is asked to stop.
	StopRequest = "stop"
	// StatusEvent is the type of the event that says whether it is online.
	StatusEvent = "status"

	Online  = "status.online"
	Offline = "status.offline"
	Faulty  = "status.faulty"
)

// Verb says what an Act is.
type Verb uint8

// The verbs. All but Commit are staged: they hold once a Commit follows.
const (
	// Store runs the operation Name of the service Target on the params in Body.
	Store Verb = iota + 1
	// Emit emits the event Name with the params in Body.
	Emit
	// Publish publishes Body on the topic Target.
	Publish
	// Subscribe and Unsubscribe take the filter Target.
	Subscribe
	Unsubscribe
	// Request asks Target for Name with the params in Body. Its reply is the response.
	Request
	// Begin says that the handler of Call has started, and has yet to answer.
	Begin
	// Answer ends Call. For a request, Body is the response object.
	Answer
	// Commit makes the staged acts happen, all or none. It is replied to once they
	// are durable.
	Commit
)

// The services that Store can name.
const (
	Storage    = "service/storage"
	Timeseries = "service/timeseries"
)

// Act is something that an instance does.
type Act struct {
	Verb  Verb
	Call  uint64
	Cause Cause

	Target, Name string
	Body         []byte
	// ID, if not empty, names a request or an event in place of a new id.
	ID     string
	QoS    byte
	Retain bool
	// Aside has a request sent at once, and not by the next Commit.
	Aside bool
}

// Reply is the outcome of an Act, as a response object.
type Reply struct {
	OK   bool
	JSON []byte
}
