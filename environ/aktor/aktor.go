package aktor

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"sync"

	"github.com/troupe-run/troupe/environ/internal/guest"
)

// Setup starts one run of an aktor, and is called again at each restart. It
// registers the handlers, and the aktor is online once it returns nil. ctx ends
// with the run.
type Setup func(ctx context.Context, a *Aktor) error

// Aktor is one run of a hosted aktor.
//
// Its handlers run one at a time, each with a context that it should pass to
// the methods here, which then carry its correlator on. A handler that takes
// longer than the aktor's handlerTimeout, not counting long waits in those
// methods, is a fault, and the aktor is restarted. So is a panic, except in
// the handler of a request, which it only fails.
//
// The On methods are for the Setup alone. The others are safe for concurrent use.
type Aktor struct {
	identity guest.Identity
	node     node
	log      *slog.Logger
	// life ends with the run. Its cause is a *fault if the aktor is to blame.
	life context.Context
	end  context.CancelCauseFunc

	requests      map[string]Handler
	subscriptions map[string][]func(context.Context, Message) error
	sealed        bool
	// turn is held by the handler that runs.
	turn sync.Mutex
}

// node is the way to the node that hosts an aktor.
type node interface {
	// do returns the response object of an act that has one.
	do(context.Context, guest.Act) ([]byte, error)
}

func newAktor(ctx context.Context, identity guest.Identity, n node, log *slog.Logger) *Aktor {
	a := &Aktor{
		identity: identity, node: n, log: log,
		requests: make(map[string]Handler), subscriptions: make(map[string][]func(context.Context, Message) error),
	}
	a.life, a.end = context.WithCancelCause(ctx)
	return a
}

// ID returns the aktor's address.
func (a *Aktor) ID() string { return a.identity.ID }

// Token returns the token of this run, for a connection of the aktor's own.
func (a *Aktor) Token() string { return a.identity.Token }

// Config unmarshals the config with which the aktor was started.
func (a *Aktor) Config(into any) error {
	if err := json.Unmarshal(a.identity.Config, into); err != nil {
		return fmt.Errorf("config: %w", err)
	}
	return nil
}

// Log returns the logger whose lines troupe logs shows.
func (a *Aktor) Log() *slog.Logger { return a.log }

// OnRequest sets the handler of a request. That of "stop" runs when the aktor is
// about to be stopped, with a context that says how long it has.
func (a *Aktor) OnRequest(name string, handler Handler) {
	a.mustBeInSetup()
	a.requests[name] = handler
}

// OnEvent adds a handler for the events of a type, from any sender. They are
// kept while the aktor restarts. An error that it returns is logged.
func (a *Aktor) OnEvent(eventType string, handler Handler) {
	a.OnMessage(eventsPrefix+eventType, func(ctx context.Context, m Message) error {
		var event envelope
		err := json.Unmarshal(m.Payload, &event)
		if err == nil {
			_, err = handler.run(withCorrelator(ctx, event.Header.Correlator), event)
		}
		return err
	})
}

// OnMessage adds a handler for the messages of an MQTT filter. An error that it
// returns is logged.
func (a *Aktor) OnMessage(filter string, handler func(ctx context.Context, m Message) error) {
	a.mustBeInSetup()
	a.subscriptions[filter] = append(a.subscriptions[filter], handler)
}

func (a *Aktor) mustBeInSetup() {
	if a.sealed {
		panic("aktor: a handler was registered after the Setup had returned")
	}
}

// Go runs work beside the handlers, until its context ends with the run. An
// error or a panic before that is a fault.
func (a *Aktor) Go(work func(ctx context.Context) error) {
	go func() {
		defer a.recoverAsFault(0)
		if err := work(a.life); err != nil {
			a.end(&fault{reason: err.Error()})
		}
	}()
}

// Request is [Client.Request].
func (a *Aktor) Request(ctx context.Context, address, name string, params, result any, options ...Option) error {
	return a.send(ctx, guest.Act{Verb: guest.Request, Target: address, Name: name}, params, result, options...)
}

// Emit emits an event of the aktor's address. params is marshalled, and must
// make a JSON object or be nil.
func (a *Aktor) Emit(ctx context.Context, eventType string, params any, options ...Option) error {
	return a.send(ctx, guest.Act{Verb: guest.Emit, Name: eventType}, params, nil, options...)
}

// Publish sends a plain message at least once, and has the broker retain it if
// it says so.
func (a *Aktor) Publish(ctx context.Context, m Message) error {
	_, err := a.act(ctx, turnOf(ctx).stamp(guest.Act{Verb: guest.Publish, Target: m.Topic, Body: m.Payload, QoS: atLeastOnce, Retain: m.Retained}))
	return err
}

// Stop has Environ stop the aktor, and returns at once. An aktor that just exits
// is started again.
func (a *Aktor) Stop() {
	a.Go(func(ctx context.Context) error { return a.Request(ctx, "service/environ", "aktor_stop", nil, nil) })
}

func (a *Aktor) send(ctx context.Context, act guest.Act, params, result any, options ...Option) (err error) {
	if act.Body, err = marshalObject(params); err != nil {
		return failf(StatusInvalid, "params: %v", err)
	}
	act = turnOf(ctx).stamp(act)
	header := apply(Header{Correlator: act.Cause.Correlator}, options)
	act.ID, act.Cause.Correlator = header.ID, header.Correlator
	response, err := a.act(ctx, act)
	if response == nil {
		return err
	}
	return openResponse(response, result)
}
