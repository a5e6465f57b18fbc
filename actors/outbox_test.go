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
	"github.com/troupe-run/troupe/internal/test/harness"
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
		e.posts <- p
		w.WriteHeader(p.status)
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

func ingestOf(n *harness.Node, entity string, i int, headers ...string) {
	n.Call(home, "ingest", fmt.Sprintf(`{"event": {"id": %q, "n": %d}}`, entity, i), headers...)
}

// bodies waits until the outbox is empty, and returns what has been taken since the last time.
func (e *endpoint) bodies(t *testing.T, n *harness.Node, dead int) (taken []string) {
	t.Helper()
	awaitDead(t, n, dead)
	for len(e.posts) > 0 {
		if p := <-e.posts; p.status == http.StatusOK {
			taken = append(taken, p.body)
		}
	}
	return taken
}

func TestAnIntervalStartsWithASuccess(t *testing.T) {
	n, hook := harness.Start(t, ""), newEndpoint(t, http.StatusNotFound)
	// Each event has a URL, and so a lane, of its own.
	addRule(n.Client, home, "r", `{}`, `{"interval": "1h", `+postTo(hook.URL + "/${n}")[1:])
	ingestOf(n, "a", 0)
	awaitDead(t, n, 1)

	hook.answer(http.StatusServiceUnavailable)
	for range 3 {
		ingestOf(n, "a", 1)
		ingestOf(n, "a", 2)
	}
	hook.answer(http.StatusOK)
	harness.Equal(t, len(hook.bodies(t, n, 1)), 1)

	n.Restart()
	ingestOf(n, "a", 3)
	ingestOf(n, "b", 4, "Correlator", "c-4")
	harness.Equal(t, fmt.Sprint(hook.bodies(t, n, 1)), "[4]")
	n.Call("service/outbox", "retry", `{"all": true}`)
	harness.Equal(t, fmt.Sprint(hook.bodies(t, n, 0)), "[0]")

	record := n.Call("service/outbox", "executions", `{"location": "home", "entity": "b"}`)
	harness.Equal(t, record.Get("count")+record.Get("executions", "0", "rule")+record.Get("executions", "0", "correlator"), `1"r""c-4"`)
	record = n.Call("service/outbox", "executions", `{"location": "home", "limit": 1}`)
	harness.Equal(t, record.Get("count")+record.Get("executions", "1"), "2")
	n.As(`{"id": "other", "role": "operator", "locations": ["shed"]}`).Fails("service/outbox", "executions", `{"location": "home"}`, cluster.StatusUnauthorized, "home")
}

func TestAnIntervalEnds(t *testing.T) {
	n := harness.Start(t, "")
	n.Call(home, "rule_add", `{"rule": {"when": {}, "actions": [
		{"type": "publish", "interval": "1h", "parameters": {"topic": "slow", "qos": 0, "payload": "${n}"}},
		{"type": "publish", "interval": 1, "parameters": {"topic": "fast"}}]}}`)
	m := n.Connect().Listen("slow")
	succeeded := make(map[string]bool)
	harness.Eventually(t, "the second action has run three times", func() bool {
		ingestOf(n, "a", len(succeeded))
		awaitDead(t, n, 0)
		succeeded[n.Call("service/outbox", "executions", `{"location": "home"}`).Get("executions", "0", "time")] = true
		return len(succeeded) == 3
	})
	ingestOf(n, "b", 9)
	m.Expect("slow 0", "slow 9")
}

func TestAnActionRunsOnceForAnEntityAndACorrelator(t *testing.T) {
	for repeats, want := range []string{"[0 1 4]", "[0 1 2 4]"} {
		n, hook := harness.Start(t, fmt.Sprintf("limits: {repeats: %d, loop_rounds: 1}", repeats)), newEndpoint(t, http.StatusOK)
		addRule(n.Client, home, "r", `{}`, postTo(hook.URL))
		for i, event := range [][2]string{{"a", "c"}, {"b", "c"}, {"a", "c; cbnotif=1"}, {"a", "c"}, {"a", "d"}} {
			ingestOf(n, event[0], i, "Fiware-Correlator", event[1])
		}
		harness.Equal(t, fmt.Sprint(hook.bodies(t, n, 0)), want)
		harness.Equal(t, strings.Count(n.Log.String(), "an action was declined"), 2-repeats)

		ingestOf(n, "z", 5, "Fiware-Correlator", "e"+strings.Repeat("; cbnotif=1", 17))
		harness.Equal(t, strings.Contains(awaitDead(t, n, 1).Get("dead", "0", "error"), "too long a chain"), true)
	}
}

func TestSecretsAreSentAndNotShown(t *testing.T) {
	secrets := []string{"in-userinfo", "in-a-long-level-of-the-path", "in-query", "in-header"}
	heard := make(chan string, 1)
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		said := fmt.Sprint("me:", password, " ", r.URL, " ", strings.TrimPrefix(r.Header.Get("X-Key"), "Token "))
		heard <- said
		http.Error(w, said, http.StatusForbidden)
	}))
	defer hook.Close()
	n, host := harness.Start(t, ""), hook.Listener.Addr()
	addRule(n.Client, home, "r", `{}`, fmt.Sprintf(`{"type": "post", "parameters": {"url": "http://me:%s@%s/hooks/%s?key=%s", "headers": {"X-Key": "Token %s"}}}`,
		secrets[0], host, secrets[1], secrets[2], secrets[3]))
	ingest(n, 0)
	list, said := awaitDead(t, n, 1), harness.Receive(t, heard)
	harness.Equal(t, list.Get("dead", "0", "action", "target"), fmt.Sprintf(`"http://****@%s/hooks/****?key=****"`, host))
	for _, secret := range secrets {
		harness.Equal(t, strings.Contains(said, secret), true)
		harness.Equal(t, strings.Contains(list.Body+n.Log.String(), secret), false)
	}
}
