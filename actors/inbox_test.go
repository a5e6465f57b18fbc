package actors_test

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// keepNumbers has a location append the number of each reading to a fact, after a script.
func keepNumbers(c harness.Client, address, first string) {
	c.Call(address, "define", fmt.Sprintf(`{"topics": ["readings"], "facts": {"all": {"all": ""}}, "rules": {"keep": {
		"when": {"n": "?n"}, "condition": {"pattern": {"all": "?all"}}, "action": %q}}}`, first+"; Env.AddFact('all', {all: all + n + ' '})"))
}

func keptNumbers(c harness.Client, address string) string {
	return c.Call(address, "fact_get", `{"id": "all"}`).Get("fact", "all")
}

func numbersUpTo(count int) string {
	var all strings.Builder
	for i := range count {
		fmt.Fprint(&all, i, " ")
	}
	return strconv.Quote(all.String())
}

func waitAt(g *gate) string { return fmt.Sprintf("Env.get(%q)", g.URL) }

func TestASlowLocationHoldsUpNeitherPublishersNorOtherLocations(t *testing.T) {
	const slow, quick, count = "location/slow", "location/quick", 60
	n, stuck := harness.Start(t, "{outbound: {timeout: 5m}, limits: {mailbox: 8}}"), newGate(t)
	keepNumbers(n.Client, slow, waitAt(stuck))
	keepNumbers(n.Client, quick, "")
	device := n.Connect()
	for i := range count {
		harness.Check(t, harness.Wait(device.Publish("readings", byte((i+1)%3), false, fmt.Sprintf(`{"n": %d}`, i))))
	}
	device.Send("other", "behind them all")
	harness.Equal(t, keptNumbers(n.Client, quick), numbersUpTo(count))

	later := make(chan harness.Reply, 1)
	go func() { later <- n.Try(slow, "fact_get", `{"id": "all"}`) }()
	harness.Eventually(t, "the request waits behind the inbox", func() bool {
		waiting := n.Call("service/observe", "tree", `{"kind": "location/"}`).Get("nodes", "0", "actors", "1", "waiting")
		return waiting == strconv.Itoa(count+2) // and the turn under way
	})
	stuck.open()
	harness.Equal(t, harness.Receive(t, later).Get("fact", "all"), numbersUpTo(count))
}

func TestAnInboxIsBoundedAndOutlastsARestart(t *testing.T) {
	n, down := harness.Start(t, "limits: {outbox: 1, session_messages: 3}"), newEndpoint(t, http.StatusServiceUnavailable)
	keepNumbers(n.Client, home, "")
	addRule(n.Client, home, "tell", `{}`, `{"type": "post", "parameters": {"url": "`+down.URL+`"}}`)
	n.Call(home, "ingest", `{"event": {}}`) // which fills the outbox, so that no further event can be taken
	device := n.Connect()
	for i := range 3 {
		device.Send("readings", fmt.Sprintf(`{"n": %d}`, i))
	}
	device.Publish("readings", 1, false, `{"n": 3}`)
	harness.Equal(t, harness.Receive(t, device.Lost) != nil, true)

	n.Restart()
	n.Fails(home, "fact_get", `{"id": "all"}`, cluster.StatusBusy, "3 messages behind")
	n.Call(home, "rule_remove", `{"id": "tell"}`)
	harness.Equal(t, keptNumbers(n.Client, home), numbersUpTo(3))
}
