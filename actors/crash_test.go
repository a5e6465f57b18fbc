package actors_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/troupe-run/troupe/actors"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/supervise"
	"github.com/troupe-run/troupe/internal/test/harness"
	"github.com/troupe-run/troupe/internal/test/kittest"
)

func TestLocationsOutboxesAndTheirSupervisorsCrashUnderLoad(t *testing.T) {
	const count, neighbour = 300, "location/neighbour"
	n, hook := harness.Start(t, ""), newEndpoint(t, http.StatusOK)
	keepNumbers(n.Client, home, "")
	keepNumbers(n.Client, neighbour, "")
	addRule(n.Client, home, "tell", `{"n": "?n"}`, postTo(hook.URL))
	victims := []struct{ kind, address, supervisor string }{
		{"location/", home, supervise.Locations},
		{"service/outbox/", "service/outbox/home", home},
		{supervise.SupervisorKind, supervise.Locations, supervise.Root},
		{supervise.SupervisorKind, supervise.Root, ""},
	}
	device, acknowledged := n.Connect(), make([]paho.Token, count)
	for i := range count {
		acknowledged[i] = device.Publish("readings", 1, false, fmt.Sprintf(`{"n": %d}`, i))
		if i%25 != 10 {
			continue
		}
		harness.Check(t, harness.Wait(acknowledged[i-10]))
		victim := victims[i/25%len(victims)]
		harness.Eventually(t, victim.address+" runs", func() bool { return n.Tree().Find(victim.kind, victim.address) != nil })
		ref := n.Tree().Find(victim.kind, victim.address)
		if above := ref.Supervisor(); above != nil {
			harness.Equal(t, above.Address(), victim.supervisor)
		}
		ref.Crash(errors.New("on purpose"))
	}
	for _, token := range acknowledged {
		harness.Check(t, harness.Wait(token))
	}
	harness.Equal(t, keptNumbers(n.Client, home), numbersUpTo(count))
	harness.Equal(t, keptNumbers(n.Client, neighbour), numbersUpTo(count))
	posted := slices.Compact(hook.bodies(t, n, 0)) // a crash may repeat the post that was under way
	harness.Equal(t, strconv.Quote(strings.Join(posted, " ")+" "), numbersUpTo(count))
	for _, victim := range victims {
		harness.Eventually(t, victim.address+" has been restarted each time", func() bool {
			return n.Tree().FaultsByActor()[victim.kind][victim.address].Restarts == 3
		})
	}
	harness.Equal(t, n.Tree().FaultsByActor()["location/"][neighbour].Restarts, 0)
}

// crashingNode has locations whose scripts crash them by any call to the outside.
func crashingNode(t *testing.T) (call func(address, name, params string) string, node *cluster.Node) {
	t.Helper()
	node = kittest.Node(t, func(node *cluster.Node) error {
		return actors.Register(node, actors.Config{
			Engine: engine.Options{Fetch: func(context.Context, engine.Request) (engine.Response, error) { panic("on purpose") }},
			Send:   func(context.Context, *actors.Letter) actors.Outcome { panic("on purpose") },
		})
	})
	return func(address, name, params string) string {
		header, _ := cluster.Stamp("system", "", "")
		request := &cluster.Request{Header: header, Caller: cluster.Caller{ID: "system", Role: cluster.System}, Address: address, Name: name, Params: []byte(params)}
		return string(node.Call(t.Context(), request).JSON)
	}, node
}

const crashes = `{"endpoint": "http://executor.example", "code": "x"}`

func TestAMessageThatKeepsCrashingItsLocationBecomesADeadLetter(t *testing.T) {
	call, node := crashingNode(t)
	call(home, "define", `{"topics": ["in"], "rules": {"bad": {"when": {"bad": true}, "action": `+crashes+`}, "good": {"when": {"n": "?n"}, "action": "Env.AddFact('n', {n: n})"}}}`)
	taken := make(chan error, 2)
	for _, payload := range []string{`{"bad":true}`, `{"n": 1}`} {
		header, _ := cluster.Stamp("device", "", "")
		node.Publish(t.Context(), &cluster.Message{Header: header, Topic: "in", Payload: []byte(payload), QoS: 1}, func(err error) { taken <- err })
	}
	harness.Check(t, errors.Join(harness.Receive(t, taken), harness.Receive(t, taken)))
	harness.Equal(t, harness.Get(call(home, "fact_get", `{"id": "n"}`), "fact"), `{"n":1}`)
	harness.Eventually(t, "it is a dead letter", func() bool { return harness.Get(call("service/outbox", "list", ""), "dead_count") == "1" })
	dead := harness.Get(call("service/outbox", "list", ""), "dead", "0")
	harness.Equal(t, harness.Get(dead, "error"), `"a message on in was set aside: it crashed location/home 3 times: on purpose"`)
	harness.Equal(t, node.Counts().Restarts, 3)

	call(home, "rule_add", `{"id": "bad", "rule": {"when": {"bad": true}, "action": "Env.AddFact('mended', {mended: true})"}}`)
	call("service/outbox", "retry", `{"all": true}`)
	harness.Eventually(t, "the retry is ingested", func() bool { return harness.Get(call(home, "fact_get", `{"id": "mended"}`), "fact") != "" })
}

func TestATimerThatKeepsCrashingItsLocationIsSetAside(t *testing.T) {
	for name, rule := range map[string]string{
		"a schedule": `{"schedule": "+1ms", "action": ` + crashes + `}`,
		"a stream":   `{"text": "select 1 as one from pattern [timer:interval(1 msec)]", "action": ` + crashes + `}`,
	} {
		t.Run(name, func(t *testing.T) {
			call, node := crashingNode(t)
			defined := call(home, "define", `{"topics": ["in"], "rules": {"bad": `+rule+`, "good": {"schedule": "+50ms", "action": "Env.AddFact('ran', {ran: true})"}}}`)
			harness.Equal(t, harness.Get(defined, "error"), "")
			tree := supervise.Of(node.Actors())
			harness.Eventually(t, "it is set aside", func() bool { // while messages meet it too, and are not blamed
				header, _ := cluster.Stamp("device", "", "")
				node.Offer(&cluster.Message{Header: header, Topic: "in", Payload: []byte("{}")}, func(error) {})
				return tree.FaultsByKind()["location/"].SetAside > 0
			})
			harness.Eventually(t, "the other rule has run", func() bool { return harness.Get(call(home, "fact_get", `{"id": "ran"}`), "fact") != "" })
			harness.Equal(t, tree.FaultsByKind()["location/"].SetAside, 1)
		})
	}
}

func TestAnActionThatCrashesItsSenderBecomesADeadLetter(t *testing.T) {
	call, _ := crashingNode(t)
	call(home, "rule_add", `{"rule": {"when": {}, "action": {"type": "post", "parameters": {"url": "http://hook.example"}}}}`)
	call(home, "ingest", `{"event": {}}`)
	harness.Eventually(t, "it is a dead letter", func() bool {
		return harness.Get(call("service/outbox", "list", ""), "dead", "0", "error") == `"the sender crashed: on purpose"`
	})
}
