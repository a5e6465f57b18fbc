package actors_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/harness"
)

// endpoint is a server that answers each post as it is told.
type endpoint struct {
	*httptest.Server
	status atomic.Pointer[func(body string) int]
	posts  chan post
}

type post struct {
	body   string
	header http.Header
	status int
}

func newEndpoint(t *testing.T, status int) *endpoint {
	t.Helper()
	e := &endpoint{posts: make(chan post, 1024)}
	e.answer(status)
	e.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		p := post{string(body), r.Header, (*e.status.Load())(string(body))}
		w.WriteHeader(p.status)
		e.posts <- p
	}))
	t.Cleanup(e.Close)
	return e
}

func (e *endpoint) answer(status int) { e.status.Store(new(func(string) int { return status })) }

// taken waits for the next post that was answered with 200.
func (e *endpoint) taken(t *testing.T) post {
	t.Helper()
	for {
		if p := harness.Receive(t, e.posts); p.status == http.StatusOK {
			return p
		}
	}
}

func postTo(url string) string {
	return fmt.Sprintf(`{"type": "post", "parameters": {"url": %q, "body": "${n}"}}`, url)
}

func ingest(n *harness.Node, i int, headers ...string) {
	n.Call(home, "ingest", fmt.Sprintf(`{"event": {"n": %d}}`, i), headers...)
}

func awaitDead(t *testing.T, n *harness.Node, count int) (list harness.Reply) {
	t.Helper()
	harness.Eventually(t, fmt.Sprint("there are ", count, " dead letters and no others"), func() bool {
		list = n.Call("service/outbox", "list", "")
		return list.Get("dead_count") == fmt.Sprint(count) && list.Get("pending_count") == "0"
	})
	return list
}

func TestOneCorrelatorFollowsEveryAction(t *testing.T) {
	n, hook := harness.Start(t, ""), newEndpoint(t, http.StatusOK)
	addRule(n.Client, home, "r", `{"n": "?n"}`, `{"type": "request", "parameters": {"address": "location/b", "name": "ingest", "params": {"event": {"n": "${n}"}}}}`)
	addRule(n.Client, "location/b", "r", `{"n": "?n"}`, `{"type": "emit", "parameters": {"type": "seen", "params": {"n": "${n}"}}}`)
	addRule(n.Client, "location/c", "r", `{"params": {"n": "?n"}}`, `{"type": "publish", "parameters": {"topic": "last", "json": {"n": "${n}"}}}`)
	addRule(n.Client, "location/d", "r", `{"n": "?n"}`, postTo(hook.URL))
	n.Call("location/c", "subscribe", `{"topics": ["$events/seen"]}`)
	n.Call("location/d", "subscribe", `{"topics": ["last"]}`)
	watcher := n.Connect().Listen("location/b/:event/+")

	ingest(n, 7, "Correlator", "c-1")
	_, event := watcher.Next()
	harness.Equal(t, harness.Get(event, "header", "from")+harness.Get(event, "header", "correlator"), `"location/b""c-1"`)
	got := hook.taken(t)
	harness.Equal(t, got.body+" "+got.header.Get("Correlator"), "7 c-1")
}

func TestActionsWaitForTheirEndpointAndKeepTheirOrder(t *testing.T) {
	n, down, up := harness.Start(t, ""), newEndpoint(t, http.StatusServiceUnavailable), newEndpoint(t, http.StatusOK)
	addRule(n.Client, home, "a", `{}`, postTo(down.URL))
	addRule(n.Client, home, "b", `{}`, postTo(up.URL))
	for i := range 20 {
		ingest(n, i)
		harness.Equal(t, up.taken(t).body, fmt.Sprint(i))
	}
	key := harness.Receive(t, down.posts).header.Get("Idempotency-Key")
	n.Restart()
	harness.Equal(t, n.Call("service/outbox", "list", "").Get("pending", "0", "id"), `"`+key+`"`)

	down.answer(http.StatusOK)
	for i := range 20 {
		got := down.taken(t)
		harness.Equal(t, got.body, fmt.Sprint(i))
		harness.Equal(t, got.header.Get("Idempotency-Key") == key, i == 0)
	}
	awaitDead(t, n, 0)
	harness.Equal(t, len(up.posts)+len(down.posts), 0)
}

func TestAnActionThatBreaksItsEndpointStepsAside(t *testing.T) {
	t.Parallel()
	n, hook := harness.Start(t, ""), newEndpoint(t, http.StatusOK)
	hook.status.Store(new(func(body string) int {
		if body == "0" {
			return http.StatusInternalServerError
		}
		return http.StatusOK
	}))
	addRule(n.Client, home, "r", `{}`, postTo(hook.URL))
	ingest(n, 0)
	ingest(n, 1)
	harness.Equal(t, hook.taken(t).body, "1")
	hook.answer(http.StatusOK)
	harness.Equal(t, hook.taken(t).body, "0")
}

func TestDeadLetters(t *testing.T) {
	n, hook := harness.Start(t, "limits: {give_up: 1ms, dead_letters: 3}"), newEndpoint(t, http.StatusNotFound)
	addRule(n.Client, home, "r", `{}`, postTo(hook.URL))
	ingest(n, 0)
	harness.Equal(t, awaitDead(t, n, 1).Get("dead", "0", "attempts"), "1")
	hook.answer(http.StatusBadGateway)
	ingest(n, 1)
	awaitDead(t, n, 2)
	ingest(n, 2)
	awaitDead(t, n, 3)
	ingest(n, 3)
	n.Restart()
	list := awaitDead(t, n, 3)
	harness.Equal(t, list.Get("dead", "0", "action", "body")+list.Get("dead", "0", "error"), `"1""the server answered 502"`)

	hook.answer(http.StatusOK)
	n.Fails("service/outbox", "retry", ``, cluster.StatusInvalid, `"all": true`)
	id := list.Get("dead", "1", "id")
	n.Call("service/outbox", "retry", `{"id": `+id+`}`)
	got := hook.taken(t)
	harness.Equal(t, got.body+` "`+got.header.Get("Idempotency-Key")+`"`, "2 "+id)
	n.Fails("service/outbox", "retry", `{"id": `+id+`}`, cluster.StatusNotFound, "no dead letter")
	harness.Equal(t, n.Call("service/outbox", "discard", `{"all": true}`).Get("count"), "2")
	awaitDead(t, n, 0)
}

func TestAFullOutboxRefusesEventsWhole(t *testing.T) {
	n, down := harness.Start(t, "limits: {outbox: 2}"), newEndpoint(t, http.StatusServiceUnavailable)
	n.Call(home, "rule_add", `{"rule": {"when": {"n": "?n"}, "actions": ["Env.AddFact('last', {n: n})", `+postTo(down.URL)+`]}}`)
	ingest(n, 0)
	ingest(n, 1)
	n.Fails(home, "ingest", `{"event": {"n": 2}}`, cluster.StatusBusy, "2 undelivered actions")
	harness.Equal(t, n.Call(home, "fact_get", `{"id": "last"}`).Get("fact"), `{"n":1}`)
}

func TestARequestWaitsForAClientThatIsAway(t *testing.T) {
	n := harness.Start(t, "")
	bell := n.As(`{"id": "bell", "role": "aktor"}`)
	addRule(n.Client, home, "r", `{}`, `{"type": "request", "parameters": {"address": "bell", "name": "ring"}}`)
	ingest(n, 0)
	harness.Eventually(t, "an attempt has failed", func() bool {
		return strings.Contains(n.Call("service/outbox", "list", "").Get("pending", "0", "error"), "nobody serves")
	})
	m := bell.Connect().Listen("bell/:request/+")
	_, request := m.Next()
	m.Send(home+"/:response", `{"request": `+request+`, "response": {"status": "status.success"}}`)
	awaitDead(t, n, 0)
}

func TestLoopsAreCutByTheirCorrelator(t *testing.T) {
	const again = `{"type": "publish", "parameters": {"topic": "loop", "qos": %d}}`
	for name, c := range map[string]struct {
		actions      func(n *harness.Node) string
		events, dead int
	}{
		"through the outbox": {func(*harness.Node) string { return fmt.Sprintf(again, 1) }, 6, 1},
		"directly":           {func(*harness.Node) string { return fmt.Sprintf(again, 0) }, 6, 1},
		"doubling":           {func(*harness.Node) string { return fmt.Sprintf(again+", "+again, 1, 1) }, 11, 12},
		"through HTTP": {func(n *harness.Node) string {
			return fmt.Sprintf(`{"type": "post", "parameters": {"url": "%s/v1/%s/:request/ingest", "json": {"event": {}}}}`, n.URL, home)
		}, 6, 1},
	} {
		t.Run(name, func(t *testing.T) {
			n := harness.Start(t, "{anonymous: device, limits: {loop_rounds: 4}}")
			n.Call(home, "define", `{"topics": ["loop"], "rules": {"r": {"when": {}, "actions": [`+c.actions(n)+`]}}}`)
			ingest(n, 0)
			harness.Equal(t, strings.Contains(awaitDead(t, n, c.dead).Get("dead", "0", "error"), "loop"), true)
			harness.Equal(t, n.Call(home, "describe", "").Get("stats", "events"), fmt.Sprint(c.events))
		})
	}
}

func TestOneEventMayFireARuleManyTimes(t *testing.T) {
	n := harness.Start(t, "limits: {loop_rounds: 1}")
	addRule(n.Client, home, "fan out", `{"all": ["?n"]}`, `{"type": "publish", "parameters": {"topic": "each", "json": {"n": "${n}"}}}`)
	addRule(n.Client, home, "pass on", `{"n": "?n"}`, `{"type": "publish", "parameters": {"topic": "out", "payload": "${n}"}}`)
	n.Call(home, "subscribe", `{"topics": ["each"]}`)
	m := n.Connect().Listen("out")
	numbers := make([]string, 500)
	for i := range numbers {
		numbers[i] = fmt.Sprint(i)
	}
	n.Call(home, "ingest", `{"event": {"all": [`+strings.Join(numbers, ",")+`]}}`)
	for _, number := range numbers {
		m.Expect("out " + number)
	}
}
