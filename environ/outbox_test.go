package environ_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ"
	"github.com/troupe-run/troupe/environ/aktor"
	"github.com/troupe-run/troupe/internal/gateway/access"
	"github.com/troupe-run/troupe/internal/kit/supervise"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// switchNode is a node with the aktor "switch", whose request "flip" emits the events
// on, off and done.
type switchNode struct {
	t     *testing.T
	node  *cluster.Node
	heard chan string // the types of those events
}

// startSwitch has refusal asked by the bus about each attempt to publish "on".
func startSwitch(t *testing.T, refusal func() error) switchNode {
	t.Helper()
	t.Parallel()
	node, err := cluster.Open(cluster.Config{Dir: t.TempDir()})
	harness.Check(t, err)
	t.Cleanup(func() { harness.Check(t, node.Close(context.Background())) })
	node.Resort(func(_ context.Context, _ *cluster.Message, eventType string, _ bool, _ *cluster.Batch) (v cluster.Verdict) {
		if eventType == "on" {
			v.Refusal = refusal()
		}
		return v
	})
	tokens, err := access.New(node, harness.Token, "")
	harness.Check(t, err)
	e, err := environ.New(node, environ.Config{
		Tokens: tokens, LogDir: t.TempDir(), Core: [][]byte{[]byte(spec("switch", "go:switch"))},
		Plugins: []aktor.Plugin{{Name: "switch", Setup: func(_ context.Context, a *aktor.Aktor) error {
			a.OnRequest("flip", aktor.Handle(func(ctx context.Context, _ aktor.Header, _ params) (object, error) {
				return nil, errors.Join(a.Emit(ctx, "on", nil), a.Emit(ctx, "off", nil), a.Emit(ctx, "done", nil))
			}))
			return nil
		}}},
	})
	harness.Check(t, err)
	t.Cleanup(e.Close)
	harness.Check(t, node.Start())
	harness.Eventually(t, "the node is ready", func() bool { return node.Ready() == nil })
	harness.Check(t, e.Boot(t.Context()))

	s := switchNode{t: t, node: node, heard: make(chan string, 100)}
	listener := node.Listen(cluster.Listening{Reader: cluster.Caller{Role: cluster.System}, Deliver: func(d cluster.Delivery) {
		s.heard <- strings.TrimPrefix(d.Topic, "switch/:event/")
	}})
	for _, eventType := range []string{"on", "off", "done"} {
		listener.Add(cluster.Filter{Topic: "switch/:event/" + eventType})
	}
	return s
}

func (s switchNode) call(address, name, params string) string {
	s.t.Helper()
	header, err := cluster.Stamp("system", "", "")
	harness.Check(s.t, err)
	response := s.node.Call(s.t.Context(), &cluster.Request{Header: header, Caller: cluster.Caller{ID: "system", Role: cluster.System}, Address: address, Name: name, Params: []byte(params)})
	harness.Check(s.t, response.Err())
	return string(response.JSON)
}

func (s switchNode) flip() string {
	s.t.Helper()
	s.call("switch", "flip", "{}")
	return s.events()
}

// events returns those that come before done.
func (s switchNode) events() string {
	s.t.Helper()
	var events []string
	for event := harness.Receive(s.t, s.heard); event != "done"; event = harness.Receive(s.t, s.heard) {
		events = append(events, event)
	}
	return strings.Join(events, " ")
}

func TestAnAktorsMessagesKeepTheirOrderThroughARetry(t *testing.T) {
	var first sync.Once
	s := startSwitch(t, func() (err error) {
		first.Do(func() { err = cluster.Failf(cluster.StatusBusy, "not now") })
		return err
	})
	harness.Equal(t, s.flip(), "on off")
}

func TestAMessageThatTheBusRefusesForGoodIsLogged(t *testing.T) {
	s := startSwitch(t, func() error { return cluster.Failf(cluster.StatusTooLarge, "not ever") })
	harness.Equal(t, s.flip(), "off")
	harness.Eventually(t, "the log says why", func() bool {
		return strings.Contains(s.call(service, "aktor_logs", only("switch")), "cannot publish on switch/:event/on: not ever")
	})
}

func TestAMessageThatKeepsCrashingItsSenderIsSetAside(t *testing.T) {
	s := startSwitch(t, func() error { panic("a fault of the bus") })
	harness.Equal(t, s.flip(), "off")
	contains(t, s.call(service, "aktor_logs", only("switch")), "cannot publish on switch/:event/on: it crashed switch 3 times")
	harness.Equal(t, supervise.Of(s.node.Actors()).FaultsByKind()["aktor"].SetAside, 1)
}

func TestAStoredMessageThatKeepsCrashingTheActorIsSetAside(t *testing.T) {
	s := startSwitch(t, func() error { return nil })
	var b cluster.Batch
	b.Append(cluster.InboxTable, "switch", []byte("{}")) // a delivery without a message
	harness.Check(t, s.node.Write(t.Context(), &b))
	harness.Eventually(t, "it has left the inbox", func() bool {
		empty := true
		harness.Check(t, s.node.Scan(cluster.Key{Table: cluster.InboxTable, Owner: "switch"}, "", func(cluster.Key, []byte) bool {
			empty = false
			return false
		}))
		return empty
	})
	harness.Equal(t, s.flip(), "on off")
	contains(t, s.call(service, "aktor_logs", only("switch")), "giving up on a message in the inbox: it crashed switch 3 times")
	harness.Equal(t, supervise.Of(s.node.Actors()).FaultsByKind()["aktor"].SetAside, 1)
	contains(t, s.call(service, "aktor_get", only("switch")), `"restarts":0`)
}

func TestTheNextActorSendsWhatWasLeftInTheOutbox(t *testing.T) {
	var open atomic.Bool
	s := startSwitch(t, func() error {
		if open.Load() {
			return nil
		}
		return cluster.Failf(cluster.StatusBusy, "not now")
	})
	s.call("switch", "flip", "{}")
	s.call(service, "aktor_stop", only("switch"))
	harness.Eventually(t, "its actor is gone", func() bool { return supervise.Of(s.node.Actors()).Find("aktor", "switch") == nil })
	open.Store(true)
	s.call(service, "aktor_start", only("switch"))
	harness.Equal(t, s.events(), "on off")
}
