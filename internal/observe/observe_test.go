package observe_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestTreeIsPagedAndGranted(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	var want []string
	for i := range 25 {
		want = append(want, fmt.Sprintf("location/room/%02d", i))
		n.Call(want[i], "fact_add", `{"fact":{"a":1}}`)
	}
	n.Call("location/vault", "fact_add", `{"fact":{"a":1}}`)
	ann := n.As(`{"id":"ann","role":"operator","locations":["room/#"]}`)
	var got []string
	for next := `""`; next != ""; {
		r := ann.Call(service, "tree", `{"kind":"location/","limit":4,"after":`+next+`}`)
		for _, a := range decode[[]struct{ Address string }](t, r.Get("nodes", "0", "actors")) {
			got = append(got, a.Address)
		}
		next = r.Get("nodes", "0", "next")
	}
	harness.Equal(t, fmt.Sprint(got), fmt.Sprint(want))
	harness.Equal(t, ann.Call(service, "tree", "").Get("nodes", "0", "kinds", "1"), `{"kind":"location/","active":25,"restarts":0}`)
	n.Fails(service, "tree", `{"kind":"location"}`, cluster.StatusInvalid, "location/")
	n.Fails(service, "tree", `{"node":"mars"}`, cluster.StatusNotFound, "there is no node")
}

func TestTreeHasTheFaultsOfAktors(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	startAktor(t, n.Client, "sound", "", bell)
	startAktor(t, n.Client, "frail", "", `aktor.onRequest("break", () => { setTimeout(() => { throw new Error("snap") }, 0) })`)
	n.Call("frail", "break", "")
	harness.Eventually(t, "the fault is in the tree", func() bool {
		actors := n.Call(service, "tree", `{"failed":true}`).Get("nodes", "0", "actors")
		return harness.Get(actors, "0", "restarts") == "1" && strings.Contains(actors, "snap") && !strings.Contains(actors, "sound")
	})
	if r := n.As(`{"id":"ann","role":"operator"}`).Call(service, "tree", ""); strings.Contains(r.Body, "snap") {
		t.Errorf("an operator sees an aktor's error: %s", r)
	}
}

func TestLogLevel(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	say := func(text string) bool {
		n.Call("location/home", "eval", `{"code":"Env.log('`+text+`')"}`)
		return strings.Contains(n.Log.String(), text)
	}
	n.Call(service, "log_set", `{"level":"ERROR"}`)
	harness.Equal(t, say("unheard"), false)
	harness.Equal(t, n.Do(http.MethodGet, "/admin/log", "").Body, `{"level":"ERROR"}`)
	n.Do(http.MethodPut, "/admin/log?level=INFO", "")
	harness.Equal(t, say("aloud"), true)
	harness.Equal(t, n.Call(service, "log_get", "").Get("level"), `"info"`)
	n.Fails(service, "log_set", `{"level":"loud"}`, cluster.StatusInvalid, "debug, info")
}

func TestMetrics(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	startAktor(t, n.Client, "bell", "", bell)
	addRule(n.Client, "home", "ring", `{"type":"request","parameters":{"address":"bell","name":"ring"}},{"type":"request","parameters":{"address":"bell","name":"none"}}`)
	n.Call("robot/file", "define", `{"event":"filed","trigger":{"future":["filed"]},"work":{"code":"1"}}`)
	n.Call("service/items", "item_put", `{"id":"a"}`)
	ingest(n.Client, "home", "c")
	n.Connect().Send("topic", "12345")
	for i := range 20 {
		n.Try(fmt.Sprint("chosen", i), "chosen", "")
		n.Try("location/chosen", fmt.Sprint("chosen", i), "")
	}
	page := awaitMetrics(t, n.Client,
		`troupe_node_ready 1`, `troupe_cluster_nodes{state="up"} 1`, `troupe_store_full 0`,
		`troupe_requests_total{kind="location/",operation="ingest",status="success"} 1`,
		`troupe_requests_total{kind="other",operation="other",status="not_found"} 41`,
		`troupe_actors{kind="location/"} 1`, `troupe_bus_published_total{kind="message"} 1`,
		`troupe_mqtt_connections 1`, `troupe_mqtt_received_bytes_total 5`,
		`troupe_location_events_total 1`, `troupe_rule_firings_total 1`,
		`troupe_outbox_actions_total{outcome="delivered",type="request"} 1`, `troupe_outbox_dead 1`, `troupe_outbox_pending 0`,
		`troupe_aktors{state="running"} 1`, `troupe_robot_items{robot="file",state="done"} 1`,
	)
	problems, err := promlint.New(strings.NewReader(page)).Lint()
	if err != nil || len(problems) > 0 || strings.Contains(page, "chosen") {
		t.Errorf("the page is faulty, or has a label that a caller chose: %v %v", problems, err)
	}

	if r := n.As(`{"id":"ann","role":"operator","locations":[]}`).Do(http.MethodGet, "/metrics", ""); r.Code != http.StatusOK || strings.Contains(r.Body, `robot="file"`) {
		t.Errorf("an operator without robots gets %s", r)
	}
	harness.Equal(t, n.As(`{"id":"door","role":"device"}`).Do(http.MethodGet, "/metrics", "").Code, http.StatusForbidden)
	harness.Equal(t, n.Anonymous().Do(http.MethodGet, "/metrics", "").Code, http.StatusUnauthorized)
	harness.Equal(t, n.Do(http.MethodPost, "/metrics", "").Code, http.StatusMethodNotAllowed)
}

func TestMetricsOfABridge(t *testing.T) {
	t.Parallel()
	far := harness.Start(t, "")
	n := harness.Start(t, fmt.Sprintf("bridges: [{name: far, url: %q, user: %q, password: %q, out: a}]", far.Broker, far.ID, far.Token))
	awaitMetrics(t, n.Client, `troupe_bridge_connected{bridge="far"} 1`, "# HELP troupe_bridge_connected Whether a bridge is connected, on any node.")
	n.Connect().Send("a", "1")
	awaitMetrics(t, n.Client, `troupe_bridge_messages_total{bridge="far",outcome="sent"} 1`, `troupe_bridge_backlog_messages{bridge="far"} 0`)
}

// awaitMetrics returns the page, once it has had each of some lines.
func awaitMetrics(t *testing.T, c harness.Client, lines ...string) (page string) {
	t.Helper()
	for _, line := range lines {
		harness.Eventually(t, "the metrics have "+line, func() bool {
			page = c.Do(http.MethodGet, "/metrics", "").Body + "\n"
			return strings.Contains(page, "\n"+line+"\n")
		})
	}
	return page
}

func TestEachActorButTheRootHasASupervisorThatIsListed(t *testing.T) {
	n := harness.Start(t, "")
	for _, name := range []string{"mine", "other"} {
		n.Call("location/"+name, "rule_add", `{"rule": {"when": {}, "action": {"type": "request", "parameters": {"address": "away", "name": "x"}}}}`)
		n.Call("location/"+name, "ingest", `{"event": {}}`)
	}
	for _, id := range []string{"runs", "stopped"} {
		n.Call("service/environ", "aktor_start", fmt.Sprintf(`{"id": %q, "code": "aktor.onRequest('a', () => 1)"}`, id))
	}
	n.Call("service/environ", "aktor_stop", `{"id": "stopped"}`)

	for _, client := range []harness.Client{n.Client, n.As(`{"id": "ann", "role": "operator", "locations": ["mine"]}`)} {
		var actors []struct {
			Address    string `json:"address"`
			Supervisor string `json:"supervisor"`
		}
		harness.Check(t, json.Unmarshal([]byte(client.Call(service, "tree", "").Get("nodes", "0", "actors")), &actors))
		above := make(map[string]string)
		for _, a := range actors {
			above[a.Address] = a.Supervisor
		}
		path := func(address string) (all []string) {
			for ; address != "" && len(all) < 10; address = above[address] {
				all = append(all, address)
			}
			return all
		}
		for address := range above {
			harness.Equal(t, slices.Index(path(address), "node"), len(path(address))-1)
		}
		harness.Equal(t, fmt.Sprint(path("service/outbox/mine")), "[service/outbox/mine location/mine locations node]")
		harness.Equal(t, above["location/other"] != "", client.ID == "system")
		if client.ID == "system" {
			harness.Equal(t, above["stopped"], "environ")
			harness.Equal(t, strings.HasPrefix(above["runs"], "service/container/"), true)
		}
	}
}
