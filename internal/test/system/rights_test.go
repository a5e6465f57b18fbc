package system

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// rights has every operation, by address and by the roles that have it beside
// system. It is written out, so that no right is widened without a change here.
var rights = map[string]map[string]string{
	"location/x": {
		"operator aktor device": "ingest",
		"operator aktor":        "fact_get fact_search",
		"operator": "clear create define delete describe eval explain fact_add fact_query fact_remove fact_take firings inherit retry " +
			"rule_add rule_disable rule_enable rule_enabled rule_get rule_list rule_remove subscribe",
	},
	"robot/x": {"operator": "define delete describe pause resume"},
	"service/behaviours": {
		"operator": "auctions blacklist list",
		"":         "configure download enter forget get install optional order publish uninstall unpublish upload",
	},
	"service/bridges": {"operator": "status", "": "discard"},
	"service/cluster": {"operator aktor device": "whoami", "": "drain remove status token_create token_list token_revoke"},
	"service/environ": {
		"operator aktor": "aktor_get",
		"aktor":          "aktor_destroy aktor_logs aktor_series aktor_start aktor_stop",
		"":               "aktor_define aktor_restore environ_get environ_set stop",
	},
	"service/items": {
		"operator aktor": "event_record item_get item_put item_query",
		"operator":       "event_withdraw item_delete item_import line",
		"":               "lock_begin lock_claim lock_finish lock_release lock_renew",
	},
	"service/locations":  {"operator": "eval list match"},
	"service/observe":    {"operator": "log_get trace_get trace_list tree", "": "log_set trace_set"},
	"service/outbox":     {"operator": "counts discard executions list retry"},
	"service/storage":    {"aktor": "delete get keys set"},
	"service/timeseries": {"aktor": "aggregate append drop list range retain"},
}

var roles = []string{"system", "operator", "aktor", "device"}

// cast returns a caller of each role, whose id is "a-" and that.
func cast(n *harness.Node) map[string]harness.Client {
	callers := make(map[string]harness.Client)
	for _, role := range roles {
		callers[role] = n.As(fmt.Sprintf(`{"id": "a-%s", "role": %[1]q}`, role))
	}
	return callers
}

func has(allowed, role string) bool {
	return role == "system" || slices.Contains(strings.Fields(allowed), role)
}

// nothing is params that no operation takes, so that none is run.
const nothing = `{"no such field": true}`

func TestEveryOperationAsEveryRoleAndAsNobody(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, "")
	n.Call("service/environ", "aktor_start", `{"id": "hosted", "code": "1"}`)
	allowed := map[string]string{"hosted/:request/any": "operator aktor", "outside/:request/any": "operator aktor"}
	for address, byRoles := range rights {
		for who, names := range byRoles {
			for name := range strings.FieldsSeq(names) {
				allowed[address+"/:request/"+name] = who
			}
		}
	}
	var served struct{ Paths map[string]json.RawMessage }
	harness.Check(t, json.Unmarshal([]byte(n.Do(http.MethodGet, "/v1/openapi.json", "").Body), &served))
	listed := 0
	for path := range served.Paths {
		if topic := strings.ReplaceAll(strings.TrimPrefix(path, "/v1/"), "{name}", "x"); regexp.MustCompile(`^[^{]+/:request/[^{]+$`).MatchString(topic) {
			if _, known := allowed[topic]; !known {
				t.Errorf("%s is not in the table of rights", topic)
			}
			listed++
		}
	}
	harness.Equal(t, listed, len(allowed)-2)

	for role, caller := range cast(n) {
		m := caller.Connect().Listen(caller.ID + "/:response")
		for topic, who := range allowed {
			m.Send(topic, `{"params": `+nothing+`}`)
			_, reply := m.Next()
			overMQTT := cluster.Status(strings.Trim(harness.Get(reply, "response", "status"), `"`))
			if overHTTP := caller.Do(http.MethodPost, "/v1/"+topic, nothing); overHTTP.Status != overMQTT || (overMQTT == cluster.StatusUnauthorized) == has(who, role) {
				t.Errorf("%s as %s: %s over MQTT, and over HTTP %s", topic, role, overMQTT, overHTTP)
			}
		}
	}
	for topic := range allowed {
		harness.Equal(t, n.Anonymous().Do(http.MethodPost, "/v1/"+topic, nothing).Code, http.StatusUnauthorized)
	}
	if _, err := n.Anonymous().TryConnect(); err == nil {
		t.Error("nobody has got in over MQTT")
	}
}

// codeOf does not read the body, which may be a stream.
func codeOf(t *testing.T, c harness.Client, route, body string) int {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(ctx, method, c.URL+path, strings.NewReader(body))
	harness.Check(t, err)
	if request.Header.Set("Content-Type", "application/json"); c.Token != "" {
		request.Header.Set("X-Auth-Token", c.Token)
	}
	response, err := c.HTTPClient.Do(request)
	harness.Check(t, err)
	harness.Check(t, response.Body.Close())
	return response.StatusCode
}

func TestEveryRouteAsEveryRoleAndAsNobody(t *testing.T) {
	t.Parallel()
	const (
		all, open = "operator aktor device", "operator aktor device nobody"
		inX       = `{"location": "x", "id": "a", "event": {}, "fact": {"a": 1}, "pattern": {"a": 1}, "code": "1", "rule": {"when": {"a": 1}, "action": "1"}}`
		rule      = `{"name": "r", "text": "select * from iotEvent", "action": {"code": "1"}}`
	)
	n := harness.Start(t, "")
	callers := cast(n)
	callers["nobody"] = n.Anonymous()
	for _, c := range []struct{ routes, body, allowed string }{
		{"GET /healthz, GET /readyz, GET /console/", "", open},
		{"GET /v1/openapi.json, GET /v1/watch?topic=a, GET /version, GET /api/version, GET /api/health", "", all},
		{"POST /v1/service/console/:request/link", "", all},
		{"GET /metrics, GET /rules, GET /rules/r, DELETE /rules/r, GET /m2m/vrules, GET /m2m/vrules/r, DELETE /m2m/vrules/r, GET /admin/log, GET /admin/metrics, DELETE /admin/metrics", "", "operator"},
		{"POST /rules, PUT /rules/r, POST /admin/translate", rule, "operator"},
		{"GET /v1/backup, GET /debug/pprof/, PUT /admin/log?level=INFO", "", ""},
		{"POST /notices", `{"subscriptionId": "s", "data": [{"id": "a", "type": "t"}]}`, all},
		{"POST /api/loc/events/ingest", inX, all},
		{"POST /api/loc/facts/get, POST /api/loc/facts/search", inX, "operator"},
		{"POST /api/loc/facts/add, POST /api/loc/facts/rem, POST /api/loc/rules/add, POST /api/loc/rules/list, POST /api/loc/util/js, POST /api/loc/admin/clear", inX, "operator"},
	} {
		for route := range strings.SplitSeq(c.routes, ", ") {
			for role, caller := range callers {
				code := codeOf(t, caller, route, c.body)
				if refused := code == http.StatusUnauthorized || code == http.StatusForbidden; refused == has(c.allowed, role) {
					t.Errorf("%s as %s: %d", route, role, code)
				}
			}
		}
	}
}

// Each caller subscribes to all that it can, and publishes on all reserved topics.
// A marker follows, so what has not come before it was refused.
func TestEveryReservedTopicAsEveryRole(t *testing.T) {
	t.Parallel()
	for _, role := range roles {
		n := harness.Start(t, "")
		caller, victim := cast(n)[role], n.As(`{"id": "victim", "role": "aktor"}`)
		spy, forger := caller.Connect(), caller.Connect()
		for _, filter := range []string{"#", "+/:request/#", "+/:response", "victim/:request/+", "victim/:response", "$share/g/victim/#"} {
			spy.TryListen(filter, 1)
		}
		own := victim.Connect().Listen("victim/:response", "$events/#", "+/:event/#", "marker")
		for _, topic := range []string{
			"victim/:event/forged", "service/environ/:event/forged", "location/x/:event/forged", "$events/forged", "victim/:response",
			"$SYS/forged", "victim/:event", ":event/forged",
		} {
			forger.Send(topic, `{"header": {"from": "victim"}, "request": {"header": {"id": "1"}}, "response": {"status": "status.success"}}`)
			forger.Send(topic, `{"header": {"from": "victim"}, "params": {}}`)
		}
		forger.Send("marker", "1")
		own.Expect("marker 1")

		own.Send("service/cluster/:request/whoami", "{}")
		own.Next()
		forger.Send("marker", "2")
		overheard := false
		for topic, payload := spy.Next(); topic+payload != "marker2"; topic, payload = spy.Next() {
			overheard = overheard || topic == "victim/:response" || strings.Contains(topic, "/:request/")
		}
		if overheard != (role == "system") {
			t.Errorf("%s: that it overhears requests and responses is %t", role, overheard)
		}
	}
}
