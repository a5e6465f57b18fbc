// Package remote is how commands reach a node: over HTTP, over MQTT, or within
// its own process.
package remote

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// Request is a call of an operation.
type Request struct {
	// ID makes a request that is sent twice take effect once.
	ID, Address, Name string
	Params            jsontext.Value
}

// Transport carries requests.
type Transport interface {
	// Request returns an error only if there was no response.
	Request(context.Context, Request) (cluster.Response, error)
}

// Conn is a way to a node in another process.
type Conn interface {
	Transport
	// Watch returns only with an error.
	Watch(ctx context.Context, filter string, w Watcher) error
	Close()
}

// Watcher is told of the messages on some topics, by one goroutine.
type Watcher interface {
	// Began is called once the node has taken the filter.
	Began()
	// Message ends the watch if it returns an error.
	Message(topic string, payload []byte, retained bool) error
	// Missed is told that messages were dropped, and why.
	Missed(why string)
}

// answerWithin is for a node that hangs. One that works gives up much sooner.
const answerWithin = 3 * time.Minute

// Dial connects to a target in the way that its URL says.
func Dial(ctx context.Context, t Target) (Conn, error) {
	if t.isHTTP() {
		return NewHTTP(t)
	}
	return dialMQTT(ctx, t)
}

// Caller runs operations one at a time, and sees each through a node that is
// busy, is failing over or is restarting.
type Caller struct {
	Transport Transport
	// Waiting, if not nil, is told once why a call is taking long.
	Waiting func(error)
	// Reads says that its calls change nothing, so that it can soon give up on one.
	Reads bool

	reached bool
}

// ErrUncertain is wrapped by the error of a call that may have taken effect.
var ErrUncertain = errors.New("it may or may not have taken effect")

const (
	patience     = time.Minute
	readPatience = 3 * time.Second
	// tellAfter is the number of failures at which Waiting is told. They take about a fifth of a second.
	tellAfter = 9
)

var backOff = retry.Policy{First: time.Millisecond, Max: 500 * time.Millisecond}

// Call marshals params, and unmarshals the response into result unless that is
// nil. A failure's response is unmarshalled too.
func (c *Caller) Call(ctx context.Context, address, name string, params, result any) error {
	data, err := json.Marshal(params, jsonopt.Classic)
	if err != nil {
		return err
	}
	response, err := c.insist(ctx, Request{rand.Text(), address, name, data})
	if err != nil {
		return err
	}
	if result != nil {
		err = json.Unmarshal(response.JSON, result, jsonopt.Classic)
	}
	return errors.Join(response.Err(), err)
}

// insist does not wait for a node that has never answered: its URL is more
// likely to be wrong.
func (c *Caller) insist(ctx context.Context, r Request) (cluster.Response, error) {
	began, uncertain := time.Now(), false
	for failures := 1; ; failures++ {
		response, err := c.Transport.Request(ctx, r)
		_, unsent := errors.AsType[unreachable](err)
		if err == nil {
			if c.reached = true; !response.Status.Passing() {
				return response, nil
			}
			err, unsent = response.Err(), response.Status == cluster.StatusBusy
		}
		uncertain = uncertain || !unsent && !c.Reads
		if waited := time.Since(began); c.reached && waited < patience && (!c.Reads || waited < readPatience) {
			if failures == tellAfter && c.Waiting != nil {
				c.Waiting(err)
			}
			if retry.Sleep(ctx, backOff.Pause(failures, 0)) {
				continue
			}
			err = context.Cause(ctx)
		}
		if uncertain {
			err = fmt.Errorf("%w (%w)", err, ErrUncertain)
		}
		return response, err
	}
}

// InProcess carries requests to a node of this process, as the system caller.
type InProcess struct{ Node *cluster.Node }

// Request implements Transport.
func (p InProcess) Request(ctx context.Context, r Request) (cluster.Response, error) {
	header, err := cluster.Stamp(SystemID, r.ID, "")
	if err != nil {
		return cluster.Response{}, err
	}
	caller := cluster.Caller{ID: SystemID, Role: cluster.System}
	return p.Node.Call(ctx, &cluster.Request{Header: header, Caller: caller, Address: r.Address, Name: r.Name, Params: r.Params}), nil
}
