package observe_test

import (
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestFiringsOutlastASleep(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "limits: {idle: 1ms}")
	addRule(n.Client, "home", "a", `"1"`)
	addRule(n.Client, "home", "b", `"throw 'oops'"`)
	addRule(n.Client, "home", "gone", `"1"`)
	ingest(n.Client, "home", "first")
	n.Call("location/home", "explain", `{"event":{}}`)
	harness.Eventually(t, "the location sleeps", func() bool {
		return n.Call(service, "tree", `{"kind":"location/"}`).Get("nodes", "0", "actors") == "[]"
	})
	ingest(n.Client, "home", "second")
	n.Call("location/home", "rule_remove", `{"id":"gone"}`)

	r := n.Call("location/home", "firings", "")
	got := []string{r.Get("events"), r.Get("rules", "0", "fired"), r.Get("rules", "0", "failed"), r.Get("rules", "1", "failed"), r.Get("rules", "1", "correlator"), r.Get("rules", "2")}
	harness.Equal(t, strings.Join(got, " "), `2 2 0 2 "second" `)
	harness.Equal(t, strings.Contains(r.Get("rules", "1", "last_error"), "oops"), true)
	n.As(`{"id":"ann","role":"operator","locations":["work"]}`).Fails("location/home", "firings", "", cluster.StatusUnauthorized, "home")
}

func TestTheClockBeginsATrace(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	n.Call("location/home", "rule_add", `{"id":"tick","rule":{"schedule":"+10ms","actions":[{"type":"emit","parameters":{"type":"ticked"}}]}}`)
	var correlator string
	harness.Eventually(t, "the rule has fired", func() bool {
		correlator = listed(t, n.Client, `{"rule":"tick"}`)
		return correlator != ""
	})
	expectTrace(t, n.Client, correlator, "rule location/home tick", "rule location/home tick > event ticked",
		"rule location/home tick > event ticked > event alert") // since nobody consumes it
}

func TestExplainingADraftLeavesNothing(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	const window = `{"text":"select count(*) as n from iotEvent.win:length(9)","action":"n"}`
	n.Call("location/home", "rule_add", `{"id":"a","rule":`+window+`}`)
	addRule(n.Client, "home", "b", `"0"`)
	ingest(n.Client, "home", "first")
	r := n.Call("location/home", "explain", `{"id":"a","rule":{"when":{"pattern":{"x":1}},"actions":["2"]},"event":{"x":2}}`)
	harness.Equal(t, r.Get("rules", "0", "id")+r.Get("rules", "0", "fired")+r.Get("rules", "1"), `"a"false`)
	r = n.Call("location/home", "explain", `{"rule":{"when":{"pattern":{"x":1}},"actions":["2"]},"event":{"x":1}}`)
	harness.Equal(t, r.Get("rules", "0", "fired"), "true")
	n.Fails("location/home", "explain", `{"rule":{"text":"selec"},"event":{}}`, cluster.StatusInvalid, "selec")
	harness.Equal(t, listed(t, n.Client, `{"limit":1}`), "first")
	harness.Equal(t, n.Call("location/home", "ingest", `{"event":{"x":1}}`).Get("values"), "[2,0]")
}
