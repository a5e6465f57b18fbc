package actors_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

const itemService = "service/items"

func putItem(c harness.Client, id, fields string) {
	c.Call(itemService, "item_put", fmt.Sprintf(`{"id": %q%s}`, id, fields))
}

func getItem(c harness.Client, id string, path ...string) string {
	return c.Call(itemService, "item_get", fmt.Sprintf(`{"id": %q}`, id)).Get(append([]string{"item"}, path...)...)
}

// historyOf returns an item's events, each as EVENT:OUTCOME and with a star if it is old.
func historyOf(c harness.Client, id string) string {
	var events []struct {
		Event, Outcome string
		Old            bool
	}
	_ = json.Unmarshal([]byte(getItem(c, id, "events")), &events) // or there are none
	var words []string
	for _, e := range events {
		words = append(words, e.Event+":"+e.Outcome+map[bool]string{true: "*"}[e.Old])
	}
	return strings.Join(words, " ")
}

func itemsWith(c harness.Client, trigger string) string {
	return c.Call(itemService, "item_query", trigger).Get("ids")
}

func TestItemsAndTheirHistories(t *testing.T) {
	n := harness.Start(t, "")
	c := n.Client
	putItem(c, "a", `, "types": ["scan", "batch", "scan"], "data": {"serial": 18446744073709551615, "a": 1}`)
	putItem(c, "b", `, "event": "checked"`)
	created := getItem(c, "a", "lastModified")
	c.Call(itemService, "event_record", `{"id": "a", "event": "checked", "outcome": "success"}`)
	for range 2 {
		c.Call(itemService, "event_record", `{"id": "a", "event": "checked", "outcome": "failure", "details": {"page": 3}}`, "Idempotency-Key", "once")
	}
	putItem(c, "a", `, "types": ["batch", "scan"], "data": {"a": 1.0, "serial": 18446744073709551615}`)
	n.Restart()

	harness.Equal(t, getItem(c, "a", "lastModified"), created)
	harness.Equal(t, getItem(c, "a", "data"), `{"a":1,"serial":18446744073709551615}`)
	harness.Equal(t, historyOf(c, "a"), "checked:success checked:failure")
	harness.Equal(t, getItem(c, "a", "events", "1", "details")+getItem(c, "a", "events", "1", "agent"), `{"page":3}"system"`)
	harness.Equal(t, itemsWith(c, `{"success": ["checked"]}`), `["b"]`)
	harness.Equal(t, itemsWith(c, `{"trigger": {"failure": ["checked"], "types": ["scan"]}}`), `["a"]`)
	harness.Equal(t, itemsWith(c, `{"old": ["checked"]}`), `[]`)

	putItem(c, "a", `, "types": ["scan"]`)
	harness.Equal(t, getItem(c, "a", "lastModified") != created, true)
	harness.Equal(t, getItem(c, "a", "data", "a"), "1")
	harness.Equal(t, itemsWith(c, `{"old": ["checked"]}`), `["a"]`)

	c.Call(itemService, "event_withdraw", `{"id": "b", "event": "checked"}`)
	harness.Equal(t, historyOf(c, "b"), "checked:success checked:withdrawn")
	harness.Equal(t, itemsWith(c, `{"future": ["checked"]}`), `["b"]`)

	c.Call(itemService, "item_delete", `{"id": "a"}`)
	harness.Equal(t, itemsWith(c, `{}`), `["b"]`)
	putItem(c, "a", "")
	harness.Equal(t, getItem(c, "a", "events")+getItem(c, "a", "data")+getItem(c, "a", "types"), "[]{}[]")
}

func TestQueriesAndHistoriesArePaged(t *testing.T) {
	n := harness.Start(t, "")
	var writers sync.WaitGroup
	putItem(n.Client, "0", "")
	for w := range 35 {
		writers.Go(func() {
			n.Try(itemService, "item_put", fmt.Sprintf(`{"id": %d, "types": ["t%d"]}`, w%5+1, w%5))
			for range 30 {
				n.Try(itemService, "event_record", `{"id": "0", "event": "seen"}`)
			}
		})
	}
	writers.Wait()
	harness.Equal(t, n.Call(itemService, "item_query", `{"future": "seen", "limit": 3}`).Body, `{"status":"status.success","ids":["1","2","3"],"next":"3"}`)
	harness.Equal(t, n.Call(itemService, "item_query", `{"limit": 2, "after": "3"}`).Body, `{"status":"status.success","ids":["4","5"],"next":""}`)
	harness.Equal(t, getItem(n.Client, "0", "earlier")+" "+getItem(n.Client, "0", "events", "999", "sequence"), "50 1050")
	first := n.Call(itemService, "item_get", `{"id": "0", "until": 50}`)
	harness.Equal(t, first.Get("item", "earlier")+first.Get("item", "events", "49", "sequence"), "50")
}

func TestItemsRefuseBadInput(t *testing.T) {
	n := harness.Start(t, "limits: {items: 2, item_bytes: 64, depth: 4}")
	putItem(n.Client, "a", "")
	const invalid, tooLarge, notFound = cluster.StatusInvalid, cluster.StatusTooLarge, cluster.StatusNotFound
	for _, c := range []struct {
		operation, params string
		status            cluster.Status
		cause             string
	}{
		{"item_put", `{}`, invalid, "id: must not be empty"},
		{"item_put", `{"id": {}}`, invalid, "params.id must be a string"},
		{"item_put", `{"id": "a\u0000b"}`, invalid, "control characters"},
		{"item_put", `{"id": "` + strings.Repeat("x", 513) + `"}`, tooLarge, "512 bytes"},
		{"item_put", `{"id": "b", "data": [1]}`, invalid, "data must be an object"},
		{"item_put", `{"id": "b", "data": {"a": "` + strings.Repeat("x", 64) + `"}}`, tooLarge, "64 bytes"},
		{"item_put", `{"id": "b", "data": {"a": [[[[[1]]]]]}}`, tooLarge, "nested"},
		{"item_put", `{"id": "b", "types": [""]}`, invalid, "types: must not be empty"},
		{"item_put", `{"id": "b", "outcome": "failure"}`, invalid, "event: must not be empty"},
		{"item_get", `{"id": "b"}`, notFound, `no item "b"`},
		{"event_record", `{"id": "b", "event": "e"}`, notFound, `no item "b"`},
		{"event_record", `{"id": "a", "event": "e", "outcome": "withdrawn"}`, invalid, `"success" or "failure"`},
		{"event_record", `{"id": "a", "event": "e", "details": "` + strings.Repeat("x", 1<<16) + `"}`, tooLarge, "details"},
		{"event_withdraw", `{"id": "a", "event": "e"}`, notFound, `no event "e"`},
		{"item_query", `{"sucess": ["e"]}`, invalid, "sucess is not known"},
		{"item_query", `{"success": [1]}`, invalid, "params.success[0]: must be a string"},
		{"item_query", `{"trigger": {}, "types": ["t"]}`, invalid, "not both"},
		{"item_query", `{"limit": 10001}`, tooLarge, "10000"},
		{"item_import", `{"items": [{"id": "b"}, {"id": "c"}]}`, tooLarge, "limits.items"},
		{"item_import", `{"items": [{"id": "b", "events": [{"event": "e", "agent": "x", "outcome": "success"}]}]}`, invalid, `items[0] ("b"): events[0].time`},
	} {
		n.Fails(itemService, c.operation, c.params, c.status, c.cause)
	}
	harness.Equal(t, itemsWith(n.Client, `{}`)+historyOf(n.Client, "a"), `["a"]`)
}

func TestImportAddsWhatIsMissing(t *testing.T) {
	n := harness.Start(t, "")
	putItem(n.Client, "a", `, "data": {"n": 1}, "event": "x"`)
	putItem(n.Client, "a", `, "data": {"n": 2}, "event": "y", "outcome": "failure"`)
	exported := getItem(n.Client, "a")
	n.Call(itemService, "item_delete", `{"id": "a"}`)
	for _, want := range []string{"12", "00"} {
		added := n.Call(itemService, "item_import", `{"items": [`+exported+`]}`)
		harness.Equal(t, added.Get("items")+added.Get("events"), want)
	}
	harness.Equal(t, historyOf(n.Client, "a"), "x:success* y:failure")
	harness.Equal(t, getItem(n.Client, "a", "lastModified"), harness.Get(exported, "lastModified"))
	harness.Equal(t, itemsWith(n.Client, `{"old": ["x"], "failure": ["y"]}`), `["a"]`)
}

func TestImportTellsEventsApartByTheirDetails(t *testing.T) {
	n := harness.Start(t, "")
	for _, c := range []struct{ details, added string }{
		{`"md5"`, "1"}, {`"sha1"`, "1"}, {`"md5"`, "0"}, {`null`, "1"}, {`null`, "0"}, {`{"a": 1, "b": "<"}`, "1"}, {`{"b":"\u003c","a":1.0}`, "0"},
	} {
		added := n.Call(itemService, "item_import", `{"items": [{"id": "a", "events": [
			{"event": "fixity", "agent": "x", "outcome": "success", "time": "2020-01-01T00:00:00Z", "details": `+c.details+`}]}]}`)
		harness.Equal(t, c.details+added.Get("events"), c.details+c.added)
	}
}

func TestRightsToItemsAndRobots(t *testing.T) {
	n := harness.Start(t, "")
	const denied = cluster.StatusUnauthorized
	putItem(n.Client, "barn/a", "")
	defineRobot(n.Client, "barn/count", `{"code": "1"}`, `, "trigger": {"future": ["done"], "types": ["none"]}`)
	n.As(`{"id": "lamp", "role": "device"}`).Fails(itemService, "item_put", `{"id": "x"}`, denied, "role")
	worker := n.As(`{"id": "ocr", "role": "aktor"}`)
	worker.Call(itemService, "event_record", `{"id": "barn/a", "event": "read"}`)
	worker.Fails(itemService, "item_delete", `{"id": "barn/a"}`, denied, "role")

	tenant := n.As(`{"id": "tenant", "role": "operator", "locations": ["home/#"], "topics": []}`)
	tenant.Fails(itemService, "item_get", `{"id": "barn/a"}`, denied, "outside the grant")
	tenant.Fails(itemService, "lock_claim", `{}`, denied, "role system")
	tenant.Fails("robot/barn/count", "pause", ``, denied, "outside the grant")
	tenant.Fails("robot/home/sh", "define", robotOf(`{"command": "true"}`, ""), denied, "runs a command")
	tenant.Fails("robot/home/ask", "define", robotOf(`{"request": "ocr"}`, ""), denied, "ocr/:request/work")

	defineRobot(tenant, "home/split", `{"code": "({items: [{id: 'barn/b'}]})"}`, "")
	putItem(tenant, "home/a", "")
	awaitHistory(t, tenant, "home/a", "done:failure")
	harness.Equal(t, strings.Contains(getItem(tenant, "home/a", "events", "0", "details"), "outside the grant"), true)
	harness.Equal(t, itemsWith(tenant, `{}`), `["home/a"]`)
	harness.Equal(t, countsOf(tenant), "home/split 0 0 0 1")
	harness.Equal(t, historyOf(n.Client, "barn/a"), "read:success")
}

func TestRulesPutItemsAndHearTheirEvents(t *testing.T) {
	n := harness.Start(t, "")
	heard := n.Connect().Listen("service/items/:event/+")
	addRule(n.Client, home, "in", `{"clip": "?id"}`, `{"type": "item", "parameters": {"id": "${id}", "types": ["clip"], "data": {"from": "${camera}"}, "event": "seen/#1"}}`)
	addRule(n.Client, home, "out", `{"params": {"id": "?id", "event": "done"}}`, `{"type": "item", "parameters": {"id": "${id}", "event": "filed"}}`)
	n.Call(home, "subscribe", `{"topics": ["$events/done"]}`)
	defineRobot(n.Client, "thumb", `{"code": "item.data.from"}`, "")
	n.Call(home, "ingest", `{"event": {"clip": 17, "camera": "gate"}}`, "Correlator", "visit")

	for _, want := range []string{`seen%2F%231 "location/home" null`, `done "robot/thumb" "gate"`, `filed "location/home" null`} {
		topic, payload := heard.Next()
		harness.Equal(t, fmt.Sprint(topic, " ", harness.Get(payload, "params", "agent"), " ", harness.Get(payload, "params", "details")), "service/items/:event/"+want)
		harness.Equal(t, harness.Get(payload, "header", "correlator")+harness.Get(payload, "params", "id"), `"visit""17"`)
	}
	for parameters, cause := range map[string]string{
		`{}`: "parameters.id: is required", `{"id": "a", "types": "scan"}`: "must be an array",
		`{"id": "a", "details": 1}`: "parameters.event: is required", `{"id": "a", "event": "e", "outcome": "ok"}`: "parameters.outcome",
	} {
		n.Fails(home, "rule_add", `{"rule": {"when": {"pattern": {"a": 1}}, "action": {"type": "item", "parameters": `+parameters+`}}}`, cluster.StatusInvalid, cause)
	}
}

func TestALoopThroughARuleAndARobotIsCut(t *testing.T) {
	n := harness.Start(t, "limits: {loop_rounds: 3}")
	addRule(n.Client, home, "touch", `{"params": {"sequence": "?n"}}`, `{"type": "item", "parameters": {"id": "a", "data": {"n": "${n}"}}}`)
	n.Call(home, "subscribe", `{"topics": ["$events/done"]}`)
	defineRobot(n.Client, "again", `{"code": "1"}`, `, "trigger": {"old": ["done"]}`)
	putItem(n.Client, "a", "")
	harness.Eventually(t, "the loop is cut", func() bool { return n.Call("service/outbox", "list", "").Get("dead_count") == "1" })
	harness.Equal(t, getItem(n.Client, "a", "version"), "5")
}

func TestASlowSubscriberHoldsRecordingUp(t *testing.T) {
	n := harness.Start(t, "limits: {outbox: 3}")
	gate, correlators := make(chan struct{}), make(chan string, 8)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		correlators <- r.URL.Path + " " + r.Header.Get("Correlator")
		<-gate
	}))
	defer server.Close()
	addRule(n.Client, home, "slow", `{"params": {"id": "?id"}}`, `{"code": "Env.get('`+server.URL+`/' + id)"}`)
	n.Call(home, "subscribe", `{"topics": ["$events/seen"]}`)
	for _, id := range []string{"a", "b", "c"} {
		n.Call(itemService, "item_put", `{"id": "`+id+`", "event": "seen"}`, "Correlator", "of-"+id)
	}
	n.Fails(itemService, "item_put", `{"id": "d", "event": "seen"}`, cluster.StatusBusy, "slow subscriber")
	close(gate)
	for _, want := range []string{"/a of-a", "/b of-b", "/c of-c"} {
		harness.Equal(t, harness.Receive(t, correlators), want)
	}

	defineRobot(n.Client, "r", `{"code": "Env.get('`+server.URL+`/robot')"}`, `, "trigger": {"items": ["b"], "future": ["done"]}`)
	harness.Equal(t, harness.Receive(t, correlators), "/robot of-b")
	awaitHistory(t, n.Client, "b", "seen:success done:success")
	harness.Equal(t, itemsWith(n.Client, `{}`), `["a","b","c"]`)
}
