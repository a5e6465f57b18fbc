// Package aktortest runs an aktor in a test. It is hosted by a real node in the
// test's own process, with real storage and supervision, and no port.
package aktortest

import (
	"context"
	"encoding/json"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ"
	"github.com/troupe-run/troupe/environ/aktor"
)

// ID is that of the aktor under test, and Caller that of the test.
const (
	ID     = "aktor"
	Caller = "test"
)

// patience is only ever used up by a test that fails.
const patience = 30 * time.Second

// Stage is an aktor under test. Its methods end the test if the node fails it.
type Stage struct {
	tb   testing.TB
	node *cluster.Node

	mu   sync.Mutex
	sent []aktor.Message // by the aktor, and not yet taken
	more chan struct{}
}

// Option prepares a stage before the aktor starts.
type Option struct{ apply func(*cast) }

type cast struct {
	config  any
	plugins []aktor.Plugin
}

// Config has the aktor started with a config, which is marshalled.
func Config(config any) Option { return Option{func(c *cast) { c.config = config }} }

// With puts another aktor on the stage, for the one under test to call.
func With(id string, setup aktor.Setup) Option {
	return Option{func(c *cast) { c.plugins = append(c.plugins, aktor.Plugin{Name: id, Setup: setup}) }}
}

// Start returns once the aktor is online. It is stopped when the test ends, and
// its log is shown if the test has failed.
func Start(tb testing.TB, setup aktor.Setup, options ...Option) *Stage {
	tb.Helper()
	var c cast
	for _, option := range append(options, With(ID, setup)) {
		option.apply(&c)
	}
	s := &Stage{tb: tb, more: make(chan struct{}, 1)}
	s.boot(c.plugins)
	listener := s.node.Listen(cluster.Listening{Reader: system, Deliver: s.hear})
	listener.Add(cluster.Filter{Topic: "#"})
	for _, p := range c.plugins {
		params := map[string]any{"id": p.Name, "script": "go:" + p.Name}
		if p.Name == ID {
			params["config"] = c.config
		}
		s.check(s.call(environAddress, "aktor_start", params, nil))
	}
	return s
}

const environAddress = "service/environ"

var system = cluster.Caller{ID: Caller, Role: cluster.System}

func (s *Stage) boot(plugins []aktor.Plugin) {
	s.tb.Helper()
	var err error
	s.node, err = cluster.Open(cluster.Config{Dir: s.tb.TempDir()})
	s.check(err)
	host, err := environ.New(s.node, environ.Config{
		Tokens: noTokens{}, Plugins: plugins, LogDir: s.tb.TempDir(),
		Platform: []environ.Service{{Name: "store", Probe: func(context.Context) error { return s.node.Ready() }}},
	})
	s.check(err)
	s.tb.Cleanup(func() {
		var log struct {
			Lines []struct{ Level, Text string }
		}
		if s.tb.Failed() && s.call(environAddress, "aktor_logs", map[string]string{"id": ID}, &log) == nil {
			for _, line := range log.Lines {
				s.tb.Log(line.Level, line.Text)
			}
		}
		host.Close()
		s.check(s.node.Close(context.Background()))
	})
	s.check(s.node.Start())
	s.check(host.Boot(s.tb.Context()))
}

func (s *Stage) check(err error) {
	s.tb.Helper()
	if err != nil {
		s.tb.Fatal(err)
	}
}

func (s *Stage) call(address, name string, params, result any) error {
	data, err := json.Marshal(params)
	if err != nil {
		return err
	}
	header, _ := cluster.Stamp(Caller, "", "") // only a given id can be wrong
	response := s.node.Call(context.Background(), &cluster.Request{Header: header, Caller: system, Address: address, Name: name, Params: data})
	if response.Err() != nil {
		return &aktor.Error{Status: aktor.Status(response.Status), Message: response.Error}
	} else if result == nil {
		return nil
	}
	return json.Unmarshal(response.JSON, result)
}

// Request calls the aktor, as [aktor.Client.Request] does.
func (s *Stage) Request(name string, params, result any) error {
	return s.call(ID, name, params, result)
}

// Emit emits an event. The aktor takes it before any later request.
func (s *Stage) Emit(eventType string, params any) {
	s.tb.Helper()
	data, err := json.Marshal(params)
	s.check(err)
	header, _ := cluster.Stamp(Caller, "", "") // only a given id can be wrong
	m, err := cluster.NewEvent(header, eventType, data)
	s.check(err)
	s.publish(m)
}

// Publish is Emit for a plain message.
func (s *Stage) Publish(topic string, payload []byte) {
	s.tb.Helper()
	header, _ := cluster.Stamp(Caller, "", "") // only a given id can be wrong
	s.publish(&cluster.Message{Header: header, Topic: topic, Payload: payload, QoS: 1})
}

func (s *Stage) publish(m *cluster.Message) {
	s.tb.Helper()
	done := make(chan error, 1)
	s.node.Publish(s.tb.Context(), m, func(err error) { done <- err })
	s.check(<-done)
}

// Restart stops the aktor and starts it again, with its storage.
func (s *Stage) Restart() {
	s.tb.Helper()
	s.check(s.call(environAddress, "aktor_start", map[string]any{"id": ID, "replace": true}, nil))
}

func (s *Stage) hear(d cluster.Delivery) {
	if d.Message.Header.From != ID {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sent = append(s.sent, aktor.Message{Topic: d.Topic, Payload: d.Message.Payload, Retained: d.Message.Retain})
	select {
	case s.more <- struct{}{}:
	default:
	}
}

// Published waits for the next message that the aktor has published on a topic,
// and returns its payload.
func (s *Stage) Published(topic string) []byte {
	s.tb.Helper()
	for giveUp := time.After(patience); ; {
		if payload, ok := s.take(topic); ok {
			return payload
		}
		select {
		case <-s.more:
		case <-giveUp:
			s.tb.Fatalf("the aktor has sent nothing on %s", topic)
		}
	}
}

func (s *Stage) take(topic string) (payload []byte, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, m := range s.sent {
		if m.Topic == topic {
			s.sent = slices.Delete(s.sent, i, i+1)
			return m.Payload, true
		}
	}
	return nil, false
}

// Emitted waits for the next event of a type that the aktor has emitted, and
// unmarshals its params.
func (s *Stage) Emitted(eventType string, params any) {
	s.tb.Helper()
	s.check(json.Unmarshal(s.Published(ID+"/:event/"+eventType), &struct{ Params any }{params}))
}

// noTokens is for a node without gateways, at which no token could be shown.
type noTokens struct{}

func (noTokens) Issue(*cluster.Batch, cluster.Caller, string, []byte) {}
func (noTokens) Withdraw(*cluster.Batch, string, string)              {}
func (noTokens) Holder(string) string                                 { return "" }
func (noTokens) CheckID(string, *cluster.Caller) error                { return nil }
