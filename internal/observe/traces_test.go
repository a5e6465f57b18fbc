package observe_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/observe"
	"github.com/troupe-run/troupe/internal/observe/trace"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const service = observe.Address

func decode[T any](t *testing.T, text string) (v T) {
	t.Helper()
	harness.Check(t, json.Unmarshal([]byte(text), &v))
	return v
}

func spansOf(t *testing.T, c harness.Client, correlator string) []trace.Span {
	t.Helper()
	return decode[struct{ Spans []trace.Span }](t, c.Try(service, "trace_get", `{"correlator":"`+correlator+`"}`).Body).Spans
}

// expectTrace waits for spans, each written as the path from its root, in any order.
func expectTrace(t *testing.T, c harness.Client, correlator string, want ...string) {
	t.Helper()
	var got []string
	defer func() {
		if t.Failed() {
			t.Logf("the trace is\n%s", strings.Join(got, "\n"))
		}
	}()
	slices.Sort(want)
	harness.Eventually(t, "the trace is whole", func() bool {
		var path []string
		got = nil
		for _, s := range spansOf(t, c, correlator) {
			path = append(path[:s.Depth], strings.Join(strings.Fields(s.Kind+" "+s.Address+" "+s.Name), " "))
			if got = append(got, strings.Join(path, " > ")); s.Failed() {
				got[len(got)-1] += " !"
			}
		}
		slices.Sort(got)
		return slices.Equal(got, want)
	})
}

func listed(t *testing.T, c harness.Client, params string) (correlators string) {
	t.Helper()
	var all []string
	for _, summary := range decode[[]struct{ Correlator string }](t, c.Call(service, "trace_list", params).Get("traces")) {
		all = append(all, summary.Correlator)
	}
	return strings.Join(all, " ")
}

func addRule(c harness.Client, location, id, actions string) {
	c.Call("location/"+location, "rule_add", fmt.Sprintf(`{"id":%q,"rule":{"when":{"pattern":{}},"actions":[%s]}}`, id, actions))
}

func ingest(c harness.Client, location, correlator string) {
	c.Try("location/"+location, "ingest", `{"event":{"a":1}}`, "Correlator", correlator)
}

func startAktor(t *testing.T, c harness.Client, id, more, code string) {
	t.Helper()
	c.Call("service/environ", "aktor_start", fmt.Sprintf(`{"id":%q,"script":%q%s}`, id, harness.WriteFile(t, "main.js", code), more))
}

const bell = `aktor.onRequest("ring", () => { aktor.emit("rung", {}) })`

func TestOneEventThroughEverything(t *testing.T) {
	t.Parallel()
	var calls atomic.Int64
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if calls.Add(1) == 1 {
			http.Error(w, "not yet, "+r.URL.RawQuery, http.StatusServiceUnavailable)
		}
	}))
	defer hook.Close()
	n := harness.Start(t, "outbound: {attempts: 1}")
	startAktor(t, n.Client, "bell", "", bell)
	startAktor(t, n.Client, "lamp", "", `aktor.onEvent("rung", () => { aktor.publish("lamp/on", "1") })`)
	n.Call("robot/file", "define", `{"event":"filed","trigger":{"types":["visit"],"future":["filed"]},"work":{"code":"throw 'full'"},"retries":0}`)
	n.Call("location/home", "subscribe", `{"topics":["$events/opened"]}`)
	addRule(n.Client, "home", "ring", `{"type":"request","parameters":{"address":"bell","name":"ring"}}`)
	addRule(n.Client, "home", "tell", `{"type":"post","parameters":{"url":"`+hook.URL+`/?key=hunter2"}},{"type":"publish","parameters":{"topic":"hall","json":{}}}`)
	addRule(n.Client, "home", "note", `{"type":"item","parameters":{"id":"visit-1","types":["visit"]}}`)
	n.As(`{"id":"screen","role":"device"}`).Connect().Listen("hall")

	n.As(`{"id":"door","role":"device"}`).Connect().Send("door/:event/opened", `{"header":{"correlator":"c"}}`)
	const home = "event opened > delivery location/home"
	const ring, tell, note = home + " > rule location/home ring", home + " > rule location/home tell", home + " > rule location/home note"
	const put = note + " > request service/items item_put"
	expectTrace(t, n.Client, "c", "event opened", home, ring, tell, note,
		ring+" > request bell ring",
		ring+" > request bell ring > event rung",
		ring+" > request bell ring > event rung > delivery lamp",
		ring+" > request bell ring > event rung > delivery lamp > message",
		tell+" > action location/home post !",
		tell+" > action location/home post",
		tell+" > message",
		tell+" > message > delivery screen",
		put, put+" > robot robot/file visit-1 !", put+" > event filed")
	if body := n.Call(service, "trace_get", `{"correlator":"c; cbnotif=1"}`).Body; strings.Contains(body, "hunter2") || !strings.Contains(body, "attempt 2") {
		t.Errorf("a secret is shown, or the attempt is not: %s", body)
	}
}

func TestAnAktorPassesTheCorrelatorOn(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	startAktor(t, n.Client, "lamp", "", `aktor.onEvent("opened", () => { aktor.publish("lamp/on", "1", {qos: 1}) })`)
	correlator := n.Do(http.MethodPost, "/v1/system/:event/opened", "").Header.Get("Correlator")
	expectTrace(t, n.Client, correlator, "event opened", "event opened > delivery lamp", "event opened > delivery lamp > message")
}

func TestAnEventThatInstallsItsConsumer(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	n.Call("service/behaviours", "publish", `{"manifest":{"name":"chime","version":"1.0.0","consumes":["opened"],"aktor":{"script":"main.js"}},
		"files":{"main.js":"aktor.onEvent('opened', () => aktor.publish('chime/on', '1'))"}}`)
	awaitMetrics(t, n.Client, `troupe_behaviours{state="available"} 1`)
	n.Do(http.MethodPost, "/v1/system/:event/opened", "", "Correlator", "c")
	const replayed = "event opened > event opened"
	expectTrace(t, n.Client, "c", "event opened", "event opened > install behaviour/chime 1.0.0", "event opened > request service/environ aktor_start",
		replayed, replayed+" > delivery behaviour/chime", replayed+" > delivery behaviour/chime > message")
	awaitMetrics(t, n.Client, `troupe_behaviours{state="installed"} 1`, `troupe_behaviour_held_events 0`, `troupe_scrape_success{part="behaviours"} 1`)
}

func TestAReadingThatCausesNothingLeavesNoTrace(t *testing.T) {
	n := harness.Start(t, "")
	n.Call("location/a", "define", `{"topics": ["in"], "rules": {"hot": {"when": {"hot": true}, "action": "1"}}}`)
	before, m := listed(t, n.Client, ""), n.Connect()
	m.Send("in", `{"hot": false}`)
	harness.Equal(t, listed(t, n.Client, ""), before)
	m.Send("in", `{"hot": true}`)
	expectTrace(t, n.Client, listed(t, n.Client, `{"limit": 1}`), "message", "message > delivery location/a", "message > delivery location/a > rule location/a hot")
}

func TestListAndGrants(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	addRule(n.Client, "home", "pass", `{"type":"request","parameters":{"address":"location/work","name":"ingest","params":{"event":{}}}}`)
	addRule(n.Client, "work", "break", `"throw 'oops'"`)
	addRule(n.Client, "shed", "count", `"1"`)
	ann := n.As(`{"id":"ann","role":"operator","locations":["work"],"topics":[]}`)
	ingest(n.Client, "home", "first")
	const pass = "request location/home ingest > rule location/home pass"
	expectTrace(t, n.Client, "first", "request location/home ingest", pass, pass+" > request location/work ingest !",
		pass+" > request location/work ingest > rule location/work break !", pass+" > request location/work ingest > action location/home request !")
	ingest(n.Client, "shed", "second")
	n.Call("location/shed", "describe", "")
	n.Try("location/shed", "rule_get", `{"id":"none"}`)
	n.Connect().Send("plain", "nobody acts on this")

	harness.Equal(t, listed(t, n.Client, `{"limit":2}`), "second first")
	harness.Equal(t, listed(t, n.Client, `{"failed":true}`), "first")
	harness.Equal(t, listed(t, n.Client, `{"address":"location/shed","rule":"count"}`), "second")
	harness.Equal(t, listed(t, n.Client, `{"address":"location/home","rule":"break"}`), "")
	harness.Equal(t, listed(t, ann, `{"limit":1}`), "first")
	harness.Equal(t, listed(t, ann, `{"address":"location/home"}`), "")

	expectTrace(t, ann, "first", "request location/work ingest !", "request location/work ingest > rule location/work break !")
	if r := ann.Call(service, "trace_get", `{"correlator":"first"}`); r.Get("hidden") != "3" || strings.Contains(r.Body, "home") {
		t.Errorf("an operator of work sees %s", r)
	}
	ann.Fails(service, "trace_get", `{"correlator":"second"}`, cluster.StatusNotFound, "grant")
	ann.Fails(service, "trace_set", `{"enabled":false}`, cluster.StatusUnauthorized, "system")
	n.As(`{"id":"door","role":"device"}`).Fails(service, "trace_list", "", cluster.StatusUnauthorized, "operator")
	n.Fails(service, "trace_list", `{"limit":501}`, cluster.StatusInvalid, "params.limit")
	n.Fails(service, "trace_get", `{}`, cluster.StatusInvalid, "params.correlator")
	n.Fails(service, "trace_set", `{}`, cluster.StatusInvalid, "params.enabled")
}

func TestSwitchAndBound(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "traces: {enabled: false, spans: 2}")
	ingest(n.Client, "home", "missed")
	n.Fails(service, "trace_get", `{"correlator":"missed"}`, cluster.StatusNotFound, "tracing is off")
	n.Call(service, "trace_set", `{"enabled":true}`)
	for range 5 {
		ingest(n.Client, "home", "kept")
	}
	n.Call(service, "trace_set", `{"enabled":false}`)
	ingest(n.Client, "home", "missed")
	harness.Equal(t, listed(t, n.Client, ""), "kept")
	harness.Equal(t, n.Call(service, "trace_get", `{"correlator":"kept"}`).Get("dropped"), "3")
}

func TestAcrossNodes(t *testing.T) {
	t.Parallel()
	members := harness.SpawnCluster(t, 3).Nodes
	first, last := members[0].Client, members[2].Client
	startAktor(t, members[1].Client, "bell", `,"node":"n1"`, bell)
	last.As(`{"id":"screen","role":"device"}`).Connect().Listen("$events/rung")
	first.Call("bell", "ring", "", "Correlator", "c")
	expectTrace(t, last, "c", "request bell ring", "request bell ring > event rung", "request bell ring > event rung > delivery screen")
	var nodes []string
	for _, s := range spansOf(t, first, "c") {
		nodes = append(nodes, s.Node)
	}
	harness.Equal(t, fmt.Sprint(nodes), "[n1 n1 n2]")
	harness.Equal(t, last.Call(service, "trace_list", `{"address":"screen"}`).Get("traces", "0", "spans"), "3")
	harness.Equal(t, last.Call(service, "tree", `{"kind":"aktor"}`).Get("nodes", "1", "actors", "0", "address"), `"bell"`)

	first.Call(service, "log_set", `{"level":"warn"}`)
	first.Call(service, "log_set", `{"level":"error","node":"n2"}`)
	harness.Equal(t, last.Call(service, "log_get", "").Get("nodes"), `[{"name":"n0","level":"warn"},{"name":"n1","level":"warn"},{"name":"n2","level":"error"}]`)
	first.Call(service, "trace_set", `{"enabled":false}`)
	harness.Equal(t, last.Call(service, "trace_list", "").Get("nodes", "2"), `{"name":"n2","tracing":false}`)

	members[2].Stop()
	if r := first.Call(service, "trace_get", `{"correlator":"c"}`); r.Get("nodes", "2", "error") == "" || r.Get("spans", "1", "name") != `"rung"` {
		t.Errorf("without a node, the trace is %s", r)
	}
}

func TestExportOutlastsABusyCollector(t *testing.T) {
	t.Parallel()
	var calls atomic.Int64
	bodies := make(chan string, 16)
	collector := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if calls.Add(1) == 1 {
			w.WriteHeader(http.StatusServiceUnavailable)
		} else if body, _ := io.ReadAll(r.Body); r.URL.Path == "/v1/traces" && r.Header.Get("Api-Key") == "k" {
			bodies <- string(body)
			select { // a slow answer, so that the node stops while it waits for one
			case <-r.Context().Done():
			case <-time.After(100 * time.Millisecond):
			}
		}
	}))
	defer collector.Close()
	n := harness.Start(t, "traces: {enabled: false, otlp: {url: '"+collector.URL+"', headers: {Api-Key: k}}}")
	type exported struct{ TraceID, SpanID, ParentSpanID, Name string }
	receive := func(count int) (spans []exported) {
		for len(spans) < count {
			spans = append(spans, decode[[]exported](t, harness.Get(harness.Receive(t, bodies), "resourceSpans", "0", "scopeSpans", "0", "spans"))...)
		}
		slices.SortFunc(spans, func(a, b exported) int { return strings.Compare(a.Name, b.Name) })
		return spans
	}
	addRule(n.Client, "home", "count", `"1"`)
	n.Call(service, "trace_set", `{"enabled":true}`)
	ingest(n.Client, "home", "abc")
	got := receive(2)
	const digest = "ba7816bf8f01cfea414140de5dae2223" // of "abc"
	harness.Equal(t, got[0], exported{digest, got[0].SpanID, "", "request ingest"})
	harness.Equal(t, got[1], exported{digest, got[1].SpanID, got[0].SpanID, "rule count"})

	ingest(n.Client, "empty", "last")
	n.Stop()
	if got = receive(1); len(got) != 1 || got[0].TraceID == digest {
		t.Errorf("at the stop came %v", got)
	}
}
