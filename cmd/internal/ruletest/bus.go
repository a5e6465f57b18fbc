package ruletest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
)

// MayAct refuses what a node refuses to any author.
func MayAct(a engine.Action) error {
	switch a.Type {
	case "publish":
		return (&cluster.Caller{Role: cluster.System}).MayPublish(a.Target)
	case "request":
		return cluster.CheckAddress("the address", a.Target)
	default:
		return nil
	}
}

// letter is an action on its way.
type letter struct {
	from   string
	action engine.Action
	// trail has the rules that led to it.
	trail []string
}

// interval is what a last success is remembered for.
type interval struct {
	location string
	engine.IntervalKey
}

// post records the actions of one event. Each succeeds at once, which starts its interval.
func (w *world) post(from string, trail []string, actions []engine.Action) {
	tooSoon := func(a engine.Action) bool {
		last, ok := w.successes[interval{from, a.IntervalKey()}]
		return ok && last.After(a.IntervalStart(w.now))
	}
	actions = slices.DeleteFunc(actions, tooSoon)
	cause := engine.Cause{Location: from, Correlator: strconv.Itoa(w.causes), Trail: trail}
	for i, verdict := range w.loops.Judge(cause, actions, w.LoopRounds) {
		a := actions[i]
		if verdict.Refusal != "" {
			w.fail(from, a.Rule, fmt.Errorf("%s, through %s", verdict.Refusal, strings.Join(verdict.Trail, ", ")))
			continue
		}
		if tooSoon(a) { // an earlier action of this event has started the interval
			continue
		}
		if a.Interval > 0 {
			w.successes[interval{from, a.IntervalKey()}] = w.now
		}
		kind, fields := view(a)
		w.note(Actions, happening{location: from, rule: a.Rule, kind: kind, value: fields})
		w.outbox = append(w.outbox, letter{from, a, verdict.Trail})
	}
}

func (w *world) fail(location, rule string, err error) {
	w.note(Failures, happening{location: location, rule: rule, value: fmt.Sprintf("rule %q: %v", rule, err)})
}

// deliver empties the outbox, which ends one cause.
func (w *world) deliver() error {
	for len(w.outbox) > 0 {
		l := w.outbox[0]
		w.outbox = w.outbox[1:]
		if err := w.send(l); errors.Is(err, errEndless) || err != nil && w.ctx.Err() != nil {
			return err
		} else if err != nil {
			w.fail(l.from, l.action.Rule, fmt.Errorf("%s to %s: %w", l.action.Type, l.action.Target, err))
		}
	}
	w.causes++
	return nil
}

// send reaches locations, and nothing else.
func (w *world) send(l letter) (err error) {
	a := l.action
	m := &cluster.Message{Topic: a.Target, Payload: []byte(a.Body)}
	switch name, toLocation := strings.CutPrefix(a.Target, "location/"); {
	case a.Type == "request" && toLocation:
		return w.request(Request{name, a.Name, m.Payload}, l.trail)
	case a.Type == "emit":
		if m, err = w.newEvent("location/"+l.from, a.Target, m.Payload); err != nil {
			return err
		}
	case a.Type != "publish":
		return nil
	}
	for _, name := range w.subscribers(m.Topic) {
		err = errors.Join(err, w.hear(name, engine.Event{Data: m.Payload, Topic: m.Topic}, l.trail))
	}
	return err
}

func (w *world) newEvent(from, eventType string, params []byte) (*cluster.Message, error) {
	w.events++
	id := fmt.Sprint("test-", w.events)
	return cluster.NewEvent(cluster.Header{From: from, ID: id, Correlator: id, Timestamp: w.now.UnixMilli()}, eventType, params)
}

// subscribers returns the locations that get a message. Of those that share a
// subscription, that is the first.
func (w *world) subscribers(topic string) (names []string) {
	kind, _, eventType := cluster.ParseTopic(topic)
	served := make(map[string]bool)
	for _, name := range w.names {
		if slices.ContainsFunc(w.topics[name], func(written string) bool {
			filter := cluster.Grant{written}
			rest, shared := strings.CutPrefix(written, "$share/")
			if shared {
				_, filter[0], _ = strings.Cut(rest, "/")
			}
			matches := !served[written] && (filter.Covers(topic) || kind == cluster.EventTopic && filter.Covers("$events/"+eventType))
			served[written] = served[written] || shared && matches
			return matches
		}) {
			names = append(names, name)
		}
	}
	return names
}

// fetch gives the test's own answer, or none.
func (w *world) fetch(_ context.Context, r engine.Request) (engine.Response, error) {
	w.note(Calls, happening{location: w.current, value: map[string]any{"method": r.Method, "url": r.URL, "body": body(r.Body)}})
	for _, a := range w.answers {
		prefix, open := strings.CutSuffix(a.URL, "*")
		if (a.URL == r.URL || open && strings.HasPrefix(r.URL, prefix)) && (a.Method == "" || strings.EqualFold(a.Method, r.Method)) {
			return engine.Response{Status: a.Status, Body: a.Body}, nil
		}
	}
	return engine.Response{}, fmt.Errorf("a test makes no outside call, and has nothing under \"answers\" for %s %s", r.Method, r.URL)
}

// exec is a failure by itself, since a script may never look at the outcome.
func (w *world) exec(_ context.Context, c engine.Command) (_, _ string, err error) {
	err = fmt.Errorf("a test runs no command, and so not %s", strings.Join(append([]string{c.Path}, c.Args...), " "))
	w.note(Failures, happening{location: w.current, value: err.Error()})
	return "", "", err
}
