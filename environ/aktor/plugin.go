package aktor

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"os"
	"strings"
	"sync"

	"github.com/troupe-run/troupe/environ/internal/guest"
)

// Plugin is an aktor that is compiled into the node: give it to cmd.Main, and
// start it with the script "go:" and its name.
//
// What one of its handlers writes, emits and publishes between requests is
// committed together with its answer, and with what other goroutines do
// meanwhile. It shares the node's process, so a panic on a goroutine that
// [Aktor.Go] did not start ends the node, and a handler that ignores its context
// is left behind at a restart, unable to act.
type Plugin struct {
	Name  string
	Setup Setup
}

// Launch is how a node runs the plugin. No other program can call it.
func (p Plugin) Launch(identity guest.Identity, host guest.Host) guest.Instance {
	i := &compiledIn{host: host, wake: make(chan struct{}, 1)}
	i.aktor = newAktor(context.Background(), identity, i, newLogger(host.Log))
	context.AfterFunc(i.aktor.life, func() {
		ending := guest.Ending{Reason: "it was stopped"}
		if f, ok := errors.AsType[*fault](context.Cause(i.aktor.life)); ok {
			ending = guest.Ending{Reason: f.reason, Guilty: true, During: f.during}
		}
		host.Ended(ending)
	})
	go i.run(p.Setup)
	return i
}

// compiledIn is a guest.Instance, and the node of its aktor.
type compiledIn struct {
	aktor *Aktor
	host  guest.Host

	mu    sync.Mutex
	calls []guest.Call // bounded by the aktor's actor
	wake  chan struct{}
	// handling says that a handler has staged acts, which nobody else may commit.
	handling bool
	// riders says that others have staged some meanwhile.
	riders bool
}

func (i *compiledIn) Deliver(c guest.Call) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.calls = append(i.calls, c)
	select {
	case i.wake <- struct{}{}:
	default:
	}
}

func (i *compiledIn) Terminate() { i.Kill() }

func (i *compiledIn) Kill() { i.aktor.end(ErrClosed) }

func (i *compiledIn) Where() (pid int, container string) { return os.Getpid(), "" }

func (i *compiledIn) run(setup Setup) {
	a := i.aktor
	if !a.setUp(setup) {
		return
	}
	for filter := range a.subscriptions {
		if _, err := i.do(a.life, guest.Act{Verb: guest.Subscribe, Target: filter}); err != nil {
			a.end(&fault{reason: err.Error()})
			return
		}
	}
	for i.host.Online(); a.life.Err() == nil; {
		select {
		case <-i.wake:
		case <-a.life.Done():
		}
		i.mu.Lock()
		calls := i.calls
		i.calls = nil
		i.mu.Unlock()
		for n := 0; n < len(calls) && a.life.Err() == nil; n++ {
			i.serve(calls[n])
		}
	}
}

func (i *compiledIn) serve(c guest.Call) {
	a, t := i.aktor, turn{call: c.Number, cause: c.Cause}
	fields, err := json.RawMessage("{}"), error(nil)
	var request envelope
	i.setHandling(true)
	defer i.setHandling(false)
	if c.Name == "" {
		a.hear(t, c.Filters, Message{Topic: c.Topic, Payload: c.Body})
	} else if err = json.Unmarshal(c.Body, &request); err == nil {
		fields, err = a.answer(t, c.Name, request)
	}
	if a.life.Err() == nil {
		i.host.Do(guest.Act{Verb: guest.Answer, Call: c.Number, Body: respond(fields, err)}, nil)
		i.host.Do(guest.Act{Verb: guest.Commit}, nil)
	}
}

func (i *compiledIn) setHandling(handling bool) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.handling = handling; !handling && i.riders && i.aktor.life.Err() == nil {
		i.host.Do(guest.Act{Verb: guest.Commit}, nil) // for those that came after the handler's own
	}
	i.riders = false
}

// do leaves the commit to the end of the handler that runs, if one does, unless
// that handler is to wait for a response.
func (i *compiledIn) do(ctx context.Context, act guest.Act) ([]byte, error) {
	life, own := i.aktor.life, turnOf(ctx).isRunning()
	if err := cmp.Or(context.Cause(life), ctx.Err()); err != nil {
		return nil, err
	}
	replies, awaited := make(chan guest.Reply, 2), 1
	reply := func(r guest.Reply) { replies <- r }
	i.mu.Lock()
	act.Aside = i.handling && !own
	i.host.Do(act, reply)
	switch i.riders = i.riders || act.Aside; {
	case act.Aside:
	case act.Verb == guest.Request:
		i.host.Do(guest.Act{Verb: guest.Begin, Call: act.Call}, nil)
		i.host.Do(guest.Act{Verb: guest.Commit}, nil) // which sends it
	case !own:
		i.host.Do(guest.Act{Verb: guest.Commit}, reply)
		awaited++
	}
	i.mu.Unlock()

	var response []byte
	for ; awaited > 0; awaited-- {
		select {
		case r := <-replies:
			if !r.OK {
				return r.JSON, openResponse(r.JSON, nil)
			} else if response == nil {
				response = r.JSON
			}
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-life.Done():
			return nil, context.Cause(life)
		}
	}
	return response, nil
}

// newLogger leaves out the time, which the node adds to each line.
func newLogger(write func(level, text string)) *slog.Logger {
	return slog.New(slog.NewTextHandler(lineWriter(write), &slog.HandlerOptions{ReplaceAttr: func(groups []string, a slog.Attr) slog.Attr {
		if a.Key == slog.TimeKey && len(groups) == 0 {
			return slog.Attr{}
		}
		return a
	}}))
}

// lineWriter takes the lines of a slog.TextHandler.
type lineWriter func(level, text string)

func (w lineWriter) Write(line []byte) (int, error) {
	level, text, _ := strings.Cut(strings.TrimPrefix(string(line), slog.LevelKey+"="), " ")
	w(strings.ToLower(level), strings.TrimSpace(text))
	return len(line), nil
}
