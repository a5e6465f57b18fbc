package actors_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// gate is a server that answers nobody until it is opened.
type gate struct {
	*httptest.Server
	open    func()
	waiting atomic.Int64
}

func newGate(t *testing.T) *gate {
	t.Helper()
	opened := make(chan struct{})
	g := &gate{open: sync.OnceFunc(func() { close(opened) })}
	g.Server = httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body) // only then does the server notice a caller that has gone
		g.waiting.Add(1)
		select {
		case <-opened:
		case <-r.Context().Done():
		}
	}))
	t.Cleanup(func() {
		g.open()
		g.Close()
	})
	return g
}

func (g *gate) await(t *testing.T, callers int64) {
	t.Helper()
	harness.Eventually(t, fmt.Sprint(callers, " wait at the gate"), func() bool { return g.waiting.Load() >= callers })
}

func TestRequestsKeepTheirOrderThroughARetry(t *testing.T) {
	n := harness.Start(t, "")
	n.Call("service/environ", "aktor_start", fmt.Sprintf(`{"id": "lamp", "code": %q}`, `
		let refused = false;
		const taken = [];
		aktor.onRequest("set", ({to}) => {
			if (!refused) { refused = true; throw Object.assign(new Error("not now"), {status: "status.failure.busy"}); }
			taken.push(to);
		});
		aktor.onRequest("show", () => ({taken}));`))
	set := func(to string) string {
		return `{"type": "request", "parameters": {"address": "lamp", "name": "set", "params": {"to": "` + to + `"}}}`
	}
	n.Call(home, "rule_add", `{"rule": {"when": {}, "actions": [`+set("on")+`, `+set("off")+`]}}`)
	ingest(n, 0)
	awaitDead(t, n, 0)
	harness.Equal(t, n.Call("lamp", "show", "").Get("taken"), `["on","off"]`)
}

// The subscriber cannot take "on" while its own outbox is full, but could take "off".
func TestPublishesKeepTheirOrderWhenASubscriberIsBusy(t *testing.T) {
	n, hook := harness.Start(t, "limits: {outbox: 1}"), newGate(t)
	const lamp, note = "location/lamp", `"Env.AddFact('state', {state: to})"`
	n.Call(lamp, "define", `{"topics": ["set"], "rules": {
		"on": {"when": {"to": "?to", "tell": true}, "actions": [`+note+`, {"type": "post", "parameters": {"url": "`+hook.URL+`"}}]},
		"off": {"when": {"to": "?to", "tell": false}, "action": `+note+`}}}`)
	n.Call(lamp, "ingest", `{"event": {"to": "dim", "tell": true}}`)
	n.Call(home, "rule_add", `{"rule": {"when": {}, "actions": [
		{"type": "publish", "parameters": {"topic": "set", "json": {"to": "on", "tell": true}}},
		{"type": "publish", "parameters": {"topic": "set", "json": {"to": "off", "tell": false}}}]}}`)
	watcher := n.Connect().Listen("set")
	ingest(n, 0)
	watcher.Next()
	watcher.Next()
	n.Try(lamp, "describe", "") // by its answer, the location has tried both
	hook.open()
	hook.await(t, 2)
	awaitDead(t, n, 0)
	harness.Equal(t, n.Call(lamp, "fact_get", `{"id": "state"}`).Get("fact"), `{"state":"off"}`)
}

func TestAHostThatHangsHoldsUpNoOtherAction(t *testing.T) {
	n, hanging, pager := harness.Start(t, "outbound: {timeout: 5m}"), newGate(t), newEndpoint(t, http.StatusOK)
	addRule(n.Client, home, "report", `{"n": "?n"}`, postTo(hanging.URL+"/${n}"))
	n.Call(home, "rule_add", `{"rule": {"when": {"fire": "?n"}, "actions": [{"type": "publish", "parameters": {"topic": "alarm", "payload": "fire"}}, `+postTo(pager.URL)+`]}}`)
	m := n.Connect().Listen("alarm")
	for i := range 100 {
		ingest(n, i)
	}
	hanging.await(t, 32)
	n.Call(home, "ingest", `{"event": {"fire": 1}}`)
	m.Expect("alarm fire")
	pager.taken(t)
}

func TestAHostThatIsDownHasOneBackOff(t *testing.T) {
	const urls = 500
	n, hook := harness.Start(t, ""), newEndpoint(t, http.StatusServiceUnavailable)
	addRule(n.Client, home, "r", `{"all": ["?n"]}`, postTo(hook.URL+"/${n}"))
	numbers := make([]string, urls)
	for i := range numbers {
		numbers[i] = strconv.Itoa(i)
	}
	// A lane of another host is the clock: by its third attempt, each of these would have had two.
	clock := newEndpoint(t, http.StatusServiceUnavailable)
	addRule(n.Client, home, "clock", `{}`, `{"type": "post", "parameters": {"url": "`+clock.URL+`"}}`)
	n.Call(home, "ingest", `{"event": {"all": [`+strings.Join(numbers, ",")+`]}}`)
	for range 3 {
		harness.Receive(t, clock.posts)
	}
	if attempts := len(hook.posts); attempts > urls/5 {
		t.Fatalf("%d attempts were made", attempts)
	}
	hook.answer(http.StatusOK)
	clock.answer(http.StatusOK)
	harness.Equal(t, len(hook.bodies(t, n, 0)), urls)
}

func TestOrderByEntityRunsEntitiesSideBySide(t *testing.T) {
	const entities, each = 8, 3
	together := newGate(t)
	var mu sync.Mutex
	got := make(map[string]string)
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		together.Config.Handler.ServeHTTP(w, r)
		mu.Lock()
		defer mu.Unlock()
		got[r.FormValue("id")] += r.FormValue("n")
	}))
	t.Cleanup(hook.Close)
	defer together.open()
	n := harness.Start(t, "")
	addRule(n.Client, home, "r", `{}`, `{"order": "entity", `+postTo(hook.URL + "?id=${id}&n=${n}")[1:])
	for i := range entities * each {
		ingestOf(n, strconv.Itoa(i%entities), i/entities)
	}
	together.await(t, entities)
	harness.Equal(t, together.waiting.Load(), entities)
	together.open()
	awaitDead(t, n, 0)
	for entity := range entities {
		harness.Equal(t, got[strconv.Itoa(entity)], "012")
	}
}

func TestMain(m *testing.M) { harness.Main(m) }

func TestAHostThatCannotBeReachedIsTriedLessAndLessOften(t *testing.T) {
	n, clock := harness.Start(t, ""), newEndpoint(t, http.StatusServiceUnavailable)
	addRule(n.Client, home, "r", `{"all": ["?n"]}`, postTo("http://"+harness.FreeAddress(t, "127.0.0.1")+"/${n}"))
	addRule(n.Client, "location/clock", "r", `{}`, `{"type": "post", "parameters": {"url": "`+clock.URL+`"}}`)
	n.Call(home, "ingest", `{"event": {"all": [`+strings.ReplaceAll(strings.Trim(numbersUpTo(200), `" `), " ", ",")+`]}}`)
	// attempts returns those of home once the clock, which has the same pauses, has made some more.
	attempts := func(more int) int {
		for range more {
			harness.Receive(t, clock.posts)
		}
		counts := n.Call("service/outbox", "counts", "")
		harness.Equal(t, counts.Get("counts", "1", "location"), `"home"`)
		made, _ := strconv.Atoi(counts.Get("counts", "1", "attempts"))
		return made
	}
	harness.Eventually(t, "the host is down", func() bool {
		made, _ := strconv.Atoi(n.Call("service/outbox", "counts", "").Get("counts", "0", "attempts"))
		return made >= 32
	})
	n.Call("location/clock", "ingest", `{"event": {}}`)
	// Two pauses of the clock take at least 2.4 s by then, in which a host that answers gets 12.
	if before, after := attempts(4), attempts(2); after-before > 5 {
		t.Errorf("%d attempts were made meanwhile", after-before)
	}
}
