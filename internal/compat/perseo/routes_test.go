package perseo_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

const emit = `{"type": "emit", "parameters": {"type": "seen"}}`

func TestRules(t *testing.T) {
	c := city(t, harness.Start(t, "")).at("City", "/Parks")
	for _, name := range []string{"c", "a", "b"} {
		c.add(name, always, emit)
	}
	got := c.get("/rules/a")
	harness.Equal(t, got.Body, `{"error":null,"data":{"action":{"parameters":{"type":"seen"},"type":"emit"},"name":"a","service":"city","subservice":"/Parks","text":"select * from iotEvent"}}`)
	harness.Equal(t, c.Call("location/fiware/city/Parks", "rule_list", "").Get("ids"), `["a","b","c"]`)
	harness.Equal(t, c.at("city", "/parks").get("/rules").Body, `{"error":null,"data":[],"count":0}`)

	page := c.get("/rules/?limit=1&offset=1")
	harness.Equal(t, page.Get("data", "0", "name")+page.Get("count")+page.Header.Get("Fiware-Total-Count"), `"b"13`)
	harness.Equal(t, c.get("/rules?offset=9&options=none").Body, `{"error":null,"data":[]}`)
	c.refused(http.MethodGet, "/rules?limit=-1", "", "limit")

	c.refused(http.MethodPut, "/rules/a", rule("b", always, emit), "exists")
	c.refused(http.MethodPut, "/rules/a", rule("a", `select "z" as ruleName from iotEvent`, emit), `selects "z" as ruleName`)
	c.expect(http.StatusOK, http.MethodPut, "/rules/a", strings.Replace(got.Get("data"), `"a"`, `"d"`, 1))
	has(t, c.expect(http.StatusNotFound, http.MethodGet, "/rules/a", "").Error, "rule not found")
	for range 2 {
		c.expect(http.StatusOK, http.MethodDelete, "/rules/b", "")
	}
	harness.Equal(t, c.notify(lamp("x")), `["c","d"]`)
	harness.Equal(t, c.expect(http.StatusMethodNotAllowed, http.MethodPatch, "/rules/c", "").Header.Get("Allow"), "DELETE, GET, PUT")

	for body, cause := range map[string]string{
		rule("c", always, emit):                     "exists",
		rule("", always, emit):                      "rule.name",
		rule("caña", always, emit):                  "rule.name",
		rule(strings.Repeat("x", 51), always, emit): "rule.name",
		rule("e", "", emit):                         "empty rule",
		rule("e", always, `{"type": "twitter"}`):    `"post"`,
		`{"name": {}}`:                              "rule.name must be a string",
		rule("e", always, "\"Jard\xedn\""):          "byte 63 of the body is not UTF-8",
		`null`:                                      "rule.name",
		`{"name": "e",`:                             "malformed JSON",
	} {
		c.refused(http.MethodPost, "/rules", body, cause)
	}
	c.at("city", "/a,/b").refused(http.MethodGet, "/rules", "", "belongs to one")
	c.at("city/parks", "").refused(http.MethodGet, "/rules", "", "the service")
}

func TestOneOfManyClientsGetsAName(t *testing.T) {
	n := harness.Start(t, "")
	var created atomic.Int32
	var clients sync.WaitGroup
	for range 16 {
		clients.Go(func() {
			if n.Do(http.MethodPost, "/rules", rule("r", always, emit)).Code == http.StatusOK {
				created.Add(1)
			}
		})
	}
	clients.Wait()
	harness.Equal(t, created.Load(), 1)
	harness.Equal(t, n.Call("location/fiware/unknownt/", "rule_list", "").Get("ids"), `["r"]`)
}

func TestNotices(t *testing.T) {
	n, sink := harness.Start(t, ""), newHook(t, nil)
	parks := city(t, n)
	for _, c := range []tenant{parks, parks.at("city", "/roads")} {
		c.add("r", always, sink.post(c.path+": ${id} of ${service}${subservice} ${isPattern}"))
	}
	both := parks.at("city", "/parks, /roads")
	both.notify(`{"id": "a", "service": {"value": "port"}}`, lamp("b"))
	has(t, sink.next().body+"\n"+sink.next().body, "/parks: a of city/parks false", "/roads: b of city/roads false")
	both.refused(http.MethodPost, "/notices", `{"data": [`+lamp("a")+`]}`, "2 paths for 1 entities")
	parks.refused(http.MethodPost, "/notices", `{"data": [`+lamp("a")+`, {"id": "b", "type": {"value": 1}}]}`, "type as attribute")

	for _, given := range []string{"from-orion; cbnotif=1", ""} {
		made := parks.expect(http.StatusOK, http.MethodPost, "/notices", `{"data": [`+lamp("c")+`]}`, "Fiware-Correlator", given).Header.Get("Fiware-Correlator")
		r := sink.next()
		harness.Equal(t, made != "" && (given == "" || made == given), true)
		harness.Equal(t, fmt.Sprintln(r.body[:9], r.Header.Get("Fiware-Correlator"), r.Header.Get("Fiware-ServicePath")), "/parks: c "+made+" /parks\n")
	}

	for range 2 {
		parks.expect(http.StatusOK, http.MethodPost, "/notices", `{"data": [`+lamp("d")+","+lamp("e")+`]}`, "Idempotency-Key", "once")
	}
	parks.settled()
	harness.Equal(t, len(sink.requests), 2)

	parks.add("failing", always, `{"type": "sms", "template": "x", "parameters": {"to": "${id}"}}`)
	harness.Equal(t, parks.notify(lamp("f")), `["failing","r"]`)
	has(t, n.Log.String(), "a rule failed", "is no phone number")
}

func TestANoticeThatCannotBeTakenSaysSo(t *testing.T) {
	c := city(t, harness.Start(t, "limits: {events_per_second: 0.001}"))
	r := c.expect(http.StatusTooManyRequests, http.MethodPost, "/notices", `{"data": [`+lamp("a")+","+lamp("b")+`]}`)
	has(t, r.Error, `the entity "b"`, "1 of 2 entities were taken")
}

func TestTokensKeepToTheirTenants(t *testing.T) {
	n := harness.Start(t, "")
	c := city(t, n)
	c.at("port", "/").add("theirs", always, emit)
	c.Client = n.As(`{"id": "planner", "role": "operator", "locations": ["fiware/city/#"]}`)
	c.at("city", "/").add("ours", always, emit)
	c.at("port", "/").expect(http.StatusForbidden, http.MethodGet, "/rules/theirs", "")
	harness.Equal(t, c.get("/admin/metrics").Get("sum", "okRuleCreation"), "1")
	c.expect(http.StatusForbidden, http.MethodPut, "/admin/log?level=DEBUG", "")

	c.Client = n.As(`{"id": "orion", "role": "device", "locations": ["fiware/city/#"]}`)
	c.notify(lamp("a"))
	for _, path := range []string{"/rules", "/m2m/vrules", "/admin/log", "/admin/metrics"} {
		c.expect(http.StatusForbidden, http.MethodGet, path, "")
	}
	c.Client = n.Anonymous()
	c.expect(http.StatusUnauthorized, http.MethodPost, "/notices", "")
}

func TestVersionServesPerseosClientsAndRulios(t *testing.T) {
	r := city(t, harness.Start(t, "")).get("/version")
	harness.Equal(t, r.Get("error")+r.Get("data", "version")+r.Get("version"), `null"1.41.0""0.0.9"`)
}

func TestTheLogLevelChanges(t *testing.T) {
	n := harness.Start(t, "")
	c := city(t, n)
	c.add("r", always, `{"type": "publish", "parameters": {"topic": "t", "payload": "${absent}"}}`)
	for i, level := range []string{"ERROR", "INFO"} {
		c.expect(http.StatusOK, http.MethodPut, "/admin/log?level="+level, "")
		harness.Equal(t, c.get("/admin/log").Body, `{"level":"`+level+`"}`)
		c.notify(lamp("a"))
		harness.Equal(t, strings.Count(n.Log.String(), "${absent}"), i)
	}
	c.refused(http.MethodPut, "/admin/log?level=PANIC", "", "invalid log level")
}

func TestMetrics(t *testing.T) {
	c := city(t, harness.Start(t, ""))
	sink := newHook(t, func(w http.ResponseWriter, r request) {
		if r.body == "bad" {
			http.Error(w, "no", http.StatusBadRequest)
		}
	})
	c.add("r", always, sink.post("${id}"))
	c.refused(http.MethodPost, "/rules", "{}", "name")
	c.notify(lamp("good"), lamp("bad"))
	c.at("city", "/roads").refused(http.MethodPost, "/notices", "{}", "no entity")
	c.settled()

	metrics := c.get("/admin/metrics?reset=true")
	for name, want := range map[string]string{
		"incomingTransactions": "3", "incomingTransactionsErrors": "1", "ruleCreation": "2", "failedRuleCreation": "1", "okNotifications": "1", "firedRules": "2",
		"okActionHttpPost": "1", "failedActionHttpPost": "1", "outgoingTransactionsRequestSize": "7", "outgoingTransactionsResponseSize": "3", "actionEmail": "0",
	} {
		harness.Equal(t, name+metrics.Get("services", "city", "subservices", "/parks", name), name+want)
	}
	harness.Equal(t, metrics.Get("services", "city", "sum", "notifications")+metrics.Get("sum", "failedNotifications"), "21")
	harness.Equal(t, c.get("/admin/metrics").Get("services"), "{}")
	c.get("/rules")
	c.expect(http.StatusOK, http.MethodDelete, "/admin/metrics", "")
	harness.Equal(t, c.get("/admin/metrics").Get("sum", "incomingTransactions"), "0")
}
