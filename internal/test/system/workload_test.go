//go:build unix

package system

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

const (
	sites = 12
	// countRule notes each event in a fact that says how often it has been seen,
	// and posts it.
	countRule = `{"id": "count", "rule": {"when": {"pattern": {"e": "?e"}}, "actions": [
		{"code": "var f = Env.Search({seen: e, times: '?n'}).Found; Env.AddFact('seen ' + e, {seen: e, times: f.length ? f[0].Bindingss[0]['?n'] + 1 : 1})"},
		{"type": "post", "parameters": {"url": "%s", "json": {"what": "${e}"}}}]}}`
	// tickRule posts each second, under the number of the second in which the run
	// began, which a ttl gives away. Date is read later, and would give a run that
	// catches up at the end of one second the number of the next.
	tickRule = `{"id": "tick", "rule": {"schedule": "* * * * * * *",
		"condition": {"code": "Env.AddFact('clock', {clock: true, ttl: 3600}); ({second: Env.Search({clock: true, expires: '?e'}).Found[0].Bindingss[0]['?e'] - 3600})"},
		"action": {"type": "post", "parameters": {"url": "%s", "json": {"what": "tick ${location} ${second}"}}}}}`
)

// workload keeps nodes busy while a test does things to them, and remembers
// what they promised.
type workload struct {
	t       *testing.T
	clients []harness.Client
	stop    context.CancelFunc
	workers sync.WaitGroup
	began   time.Time
	// progress counts each site's acknowledged events, and ticks its ticks.
	progress, ticks [sites]atomic.Int64
	// paused is a node that events avoid, so that they keep coming. Reads and
	// writes go on queueing there, to be answered when it knows no better.
	paused atomic.Pointer[harness.Process]

	mu       sync.Mutex
	events   [sites][]string           // acknowledged
	posts    map[string]map[string]int // what, then idempotency key
	history  []porcupine.Operation
	failures []string // answers other than success from a node that was reached
}

func startWorkload(t *testing.T, seed uint64, nodes ...*harness.Process) *workload {
	t.Helper()
	w := &workload{t: t, began: time.Now(), posts: make(map[string]map[string]int)}
	sink := httptest.NewServer(http.HandlerFunc(w.receive))
	t.Cleanup(sink.Close)
	for _, node := range nodes {
		client := node.Client
		// A paused node must not hold a worker for good.
		client.HTTPClient = &http.Client{Timeout: 8 * time.Second, Transport: client.HTTPClient.Transport}
		w.clients = append(w.clients, client)
	}
	for i := range sites {
		nodes[0].Call(site(i), "rule_add", fmt.Sprintf(countRule, sink.URL))
		nodes[0].Call(site(i), "rule_add", fmt.Sprintf(tickRule, sink.URL))
		nodes[0].Call(site(i), "subscribe", fmt.Sprintf(`{"topics": ["in/%d"]}`, i))
	}
	var ctx context.Context
	ctx, w.stop = context.WithCancel(t.Context())
	t.Cleanup(w.workers.Wait)
	for id, work := range []func(context.Context, int, *rand.Rand){w.ingest, w.ingest, w.ingest, w.publish, w.register, w.register, w.register} {
		w.workers.Go(func() { work(ctx, id, rand.New(rand.NewPCG(seed, uint64(id)))) })
	}
	return w
}

func (w *workload) receive(_ http.ResponseWriter, r *http.Request) {
	var body struct{ What string }
	if json.NewDecoder(r.Body).Decode(&body) != nil {
		return // the node died in mid-request
	}
	var i int
	if n, _ := fmt.Sscanf(body.What, "tick site/%d", &i); n == 1 {
		w.ticks[i].Add(1)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.posts[body.What] == nil {
		w.posts[body.What] = make(map[string]int)
	}
	w.posts[body.What][r.Header.Get("Idempotency-Key")]++
}

// pace keeps a worker from spinning on a dead port, or outrunning the checker.
func pace(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(3 * time.Millisecond):
		return true
	}
}

// avoiding keeps events away from a node while something is done to it.
func (w *workload) avoiding(node *harness.Process, do func()) {
	w.paused.Store(node)
	defer w.paused.Store(nil)
	do()
}

func (w *workload) running(random *rand.Rand) harness.Client {
	for {
		client := w.clients[random.IntN(len(w.clients))]
		if paused := w.paused.Load(); paused == nil || paused.URL != client.URL {
			return client
		}
	}
}

func (w *workload) try(client harness.Client, address, name, params string, headers ...string) harness.Reply {
	r := client.Try(address, name, params, headers...)
	if r.Code != 0 && !r.OK() && r.Status != cluster.StatusNotFound {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.failures = append(w.failures, r.String())
	}
	return r
}

// ingest sends each event until some node acknowledges it.
func (w *workload) ingest(ctx context.Context, id int, random *rand.Rand) {
	for n := 0; pace(ctx); n++ {
		i, event := random.IntN(sites), fmt.Sprint(id, "-", n)
		for !w.try(w.running(random), site(i), "ingest", fmt.Sprintf(`{"event": {"e": %q}}`, event), "Idempotency-Key", event).OK() {
			if !pace(ctx) {
				return
			}
		}
		w.mu.Lock()
		w.events[i] = append(w.events[i], event)
		w.mu.Unlock()
		w.progress[i].Add(1)
	}
}

func (w *workload) publish(ctx context.Context, id int, random *rand.Rand) {
	for n := 0; pace(ctx); {
		m, err := w.running(random).TryConnect(func(o *paho.ClientOptions) { o.SetConnectTimeout(2 * time.Second) })
		for left := 50; err == nil && left > 0 && pace(ctx); left-- {
			n++
			i, event := random.IntN(sites), fmt.Sprint(id, "-", n)
			token := m.Publish(fmt.Sprint("in/", i), 1, false, fmt.Sprintf(`{"e": %q}`, event))
			if !token.WaitTimeout(8*time.Second) || token.Error() != nil {
				break
			}
			w.mu.Lock()
			w.events[i] = append(w.events[i], event)
			w.mu.Unlock()
		}
		m.Disconnect(0)
	}
}

// access is a read or a write of one site's register.
type access struct {
	site  int
	write int // zero for a read
}

func (w *workload) register(ctx context.Context, id int, random *rand.Rand) {
	for n := 1; pace(ctx); n++ {
		input := access{site: random.IntN(sites)}
		name, params := "fact_get", `{"id": "register"}`
		if random.IntN(2) == 0 {
			input.write = n*10 + id
			name, params = "fact_add", fmt.Sprintf(`{"id": "register", "fact": {"v": %d}}`, input.write)
		}
		operation := porcupine.Operation{ClientId: id, Input: input, Call: int64(time.Since(w.began))}
		r := w.try(w.clients[random.IntN(len(w.clients))], site(input.site), name, params)
		operation.Return = int64(time.Since(w.began))
		switch {
		case input.write == 0 && (r.OK() || r.Status == cluster.StatusNotFound):
			operation.Output, _ = strconv.Atoi(r.Get("fact", "v"))
		case input.write == 0:
			continue
		case !r.OK():
			operation.Return = math.MaxInt64 // it may take effect at any time, or never
		}
		w.mu.Lock()
		w.history = append(w.history, operation)
		w.mu.Unlock()
	}
}

// advances waits until every site has taken another event, and, if ticking is
// set, has run its scheduled rule again.
func (w *workload) advances(ticking bool) {
	w.t.Helper()
	var events, ticks [sites]int64
	for i := range sites {
		events[i], ticks[i] = w.progress[i].Load(), w.ticks[i].Load()
	}
	for i := range sites {
		harness.Eventually(w.t, site(i)+" goes on", func() bool {
			return w.progress[i].Load() > events[i] && (!ticking || w.ticks[i].Load() > ticks[i])
		})
	}
}
