package rulio_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestEveryLocationRoute(t *testing.T) {
	node := start(t, "")
	for i, prefix := range []string{"", "/api", "/v1.0", "/0.0.9/api"} {
		for _, c := range []struct{ route, params, at, want string }{
			{"admin/create", ``, "", `{"status":"okay"}`},
			{"admin/clear", ``, "", `{"status":"okay"}`},
			{"facts/add", `id=f&fact={"n":18446744073709551615}`, "", `{"id":"f"}`},
			{"facts/get", `id=f`, "", `{"fact":{"n":18446744073709551615},"id":"f"}`},
			{"facts/replace", `id=g&fact={"n":2}&pattern={"n":"?"}`, "", `{"id":"g"}`},
			{"facts/search", `pattern={"n":"?n"}`, "Found", `[{"Bindingss":[{"?n":2}],"Id":"g","Js":"{\"n\":2}"}]`},
			{"facts/query", `query={"pattern":{"n":"?n"}}`, "Bss", `[{"?n":2}]`},
			{"rules/add", `id=r&rule={"when":{"pattern":{"e":"?e"}},"action":{"code":"e"}}`, "", `{"id":"r"}`},
			{"rules/list", ``, "", `{"ids":["r"]}`},
			{"admin/size", ``, "", `{"size":2}`},
			{"events/ingest", `event={"e":7}`, "result values", `[7]`},
			{"events/retry", `work={"event":{"e":8}}`, "result values", `[8]`},
			{"rules/disable", `id=r`, "", `{"disabled":"r"}`},
			{"rules/enabled", `id=r`, "", `{"enabled":false,"ruleId":"r"}`},
			{"events/ingest", `event={"e":7}`, "result values", `[]`},
			{"rules/enable", `id=r`, "", `{"enabled":"r"}`},
			{"rules/enabled", `id=r`, "enabled", `true`},
			{"rules/rem", `id=r`, "", `{"given":"r","removed":"r"}`},
			{"util/js", `code=Env.AddFact('h', {m: 1}); Env.AddFact('i', {o: 1})`, "", `{"result":"i"}`},
			{"facts/take", `pattern={"n":2}`, "Found 0 Id", `"g"`},
			{"facts/search", `pattern={"m":1}&take=true`, "Found 0 Id", `"h"`},
			{"facts/rem", `id=i`, "", `{"given":"i","removed":"i"}`},
			{"admin/size", ``, "size", `0`},
			{"parents", ``, "", `{"result":null}`},
			{"parents", `set=["mother"]`, "", `{"result":["mother"]}`},
			{"parents", ``, "", `{"result":["mother"]}`},
			{"parents", `set=[]`, "", `{"result":[]}`},
			{"parents", ``, "", `{"result":[]}`},
			{"admin/stats", ``, "ProcessEvents", `3`},
			{"stats", ``, "RemRules", `1`},
			{"admin/updatedmem", ``, "source", `"memory"`},
			{"admin/delete", ``, "", `{"status":"okay"}`},
			{"admin/size", ``, "size", `0`},
		} {
			node.answers(fmt.Sprintf("%s/loc/%s?location=%d", prefix, c.route, i), c.params, c.want, strings.Fields(c.at)...)
		}
	}
}

func TestEveryWayToPassParameters(t *testing.T) {
	node := start(t, "")
	const add, fact = "/api/loc/facts/add", `{"a":["x;y",1]}`
	for i, c := range []struct{ method, path, body string }{
		{"POST", add, `{"location": "home", "id": "ID", "fact": ` + fact + `}`},
		{"POST", add, "\ufeff {\"location\": \"home\", \"id\": \"ID\",\r\n\"fact\": " + strconv.Quote(fact) + `}`},
		{"POST", add, "location: home\nid: ID\nfact:\n  a: [x;y, 1]\n"},
		{"POST", add, "location=home&id=ID&fact=" + fact},
		{"POST", add + "?location=home", "id=ID&fact=" + url.QueryEscape("a:\n- x;y\n- 1\n")},
		{"POST", add + "?location=elsewhere&id=ID", `{"location": "home", "fact": ` + fact + `}`},
		{"GET", add + "?location=home&id=ID&fact=" + url.QueryEscape(fact), ""},
		{"POST", "/api/json", `{"uri": "/loc/facts/add", "location": "home", "id": "ID", "fact": ` + fact + `}`},
		{"POST", "/yaml", "uri: /api/loc/facts/add\nlocation: home\nid: ID\nfact: {a: [x;y, 1]}\n"},
	} {
		id := strings.NewReplacer("ID", fmt.Sprint("f", i))
		harness.Equal(t, node.Do(c.method, id.Replace(c.path), id.Replace(c.body)).Body, id.Replace(`{"id":"ID"}`))
		node.answers("/loc/facts/get?location=home", id.Replace("id=ID"), fact, "fact")
	}
}

func TestAnyNameIsALocation(t *testing.T) {
	node := start(t, "")
	for _, name := range []string{"", "+15551234", "flat #2", "$home", ":a/:request/b", "a//b/", "año\n"} {
		node.ok("/loc/facts/add", encode(object{"location": name, "id": "f", "fact": object{"name": name}}))
		node.ok("/loc/parents", encode(object{"location": "child", "set": encode([]string{name})}))
		node.answers("/loc/facts/query?location=child", `query={"pattern":{"name":"?n"}}`, encode(name), "Bss", "0", "?n")
	}
}

func TestSystemRoutes(t *testing.T) {
	node := start(t, "")
	for _, path := range []string{"/health", "/api/health/shallow", "/health/deep", "/health/deeper"} {
		node.answers(path, "", `{"status":"good"}`)
	}
	node.answers("/version", "", `"0.0.9"`, "version")
	node.answers("/api/sys/util/js", `{"code": ["var a = 1 // one", "a + 2"]}`, `{"result":3}`)
	node.answers("/sys/util/js", `code=MSsy&encoding=base64`, `{"result":3}`)
	node.answers("/sys/util/match", `pattern={"a":["?x"]}&fact={"a":[1,2]}`, `[{"?x":1},{"?x":2}]`)
	node.answers("/sys/util/match", `pattern={"a":1}&event={"a":2}`, `[]`)

	before := time.Now().Unix()
	if now, _ := strconv.ParseInt(node.ok("/sys/util/nowsecs", "").Get("secs"), 10, 64); now < before || now > time.Now().Unix() {
		t.Errorf("nowsecs is %d, just after %d", now, before)
	}

	node.ok("/loc/facts/add?location=home", `fact={}`)
	node.post("/loc/facts/get?location=home", `id=absent`)
	node.answers("/sys/stats", "", "1", "AddFacts")
	node.answers("/sys/stats", "", "1", "ErrorCount")
	node.answers("/sys/locations", "", `{"locations":["home"]}`)
	node.answers("/sys/cachedlocations", "", `{"locations":["home"]}`)
}

func TestBatch(t *testing.T) {
	node := start(t, "")
	const requests = `{"requests": [
		{"uri": "/loc/facts/add", "location": "home", "id": "f", "fact": {"a": 1}},
		{"uri": "/api/loc/facts/add", "location": "home", "id": "g", "fact": {"a": 2}},
		{"bad": "request"}, 7, {"uri": "/no\"where"},
		{"uri": "/sys/util/batch", "requests": [{"uri": "/health"}]},
		{"uri": "/loc/admin/size", "location": "home"}]}`
	const want = `[{"id":"f"},{"id":"g"},{"error":"No uri."},{"error":"No uri."},{"error":"Unknown URI '/no\"where'"},[{"status":"good"}],{"size":2}]`
	node.answers("/api/sys/util/batch", requests, want)
	// One key covers each request, and does not make the second a repeat of the first.
	harness.Equal(t, node.Do(http.MethodPost, "/sys/batch", requests, "Idempotency-Key", "k").Body, want)

	nested := strings.Repeat(`{"uri": "/sys/batch", "requests": [`, 9) + strings.Repeat(`]}`, 9)
	node.refuses("/api/json", nested, http.StatusOK, "batches may be nested")
}

func TestErrors(t *testing.T) {
	node := start(t, "")
	node.ok("/loc/admin/create?location=home", "")
	for _, c := range []struct{ path, body, cause string }{
		{"/api/loc/nothing", ``, "Unknown URI '/api/loc/nothing'"},
		{"/api/sys/admin/shutdown", ``, "Unknown URI"},
		{"/api/json", `{}`, "Unknown URI"},
		{"/loc/facts/add", `fact={}`, "Parameter location missing"},
		{"/loc/facts/add?location=home", ``, "fact is required"},
		{"/loc/facts/add?location=home", `{"fact": {`, "malformed JSON"},
		{"/loc/facts/add?location=home", `fact={"a":}`, "fact: malformed JSON"},
		{"/loc/facts/add?location=home", `fact={},"raw":false`, "fact: malformed JSON"},
		{"/loc/facts/add?location=home", `fact=7`, "must be an object"},
		{"/loc/facts/add?location=home", `fact={}&fact={}`, "exactly one value"},
		{"/loc/facts/add?location=home", `fact=%zz`, "malformed"},
		{"/loc/facts/add?location=home", "a: [\n", "not JSON, YAML or a form"},
		{"/loc/facts/add?location=home", `fact=` + strings.Repeat(`{"a":`, 200) + "1" + strings.Repeat("}", 200), "nested too deeply"},
		{"/loc/facts/add?location=home", `fact={"ttl":"soon"}`, "fact.ttl"},
		{"/loc/facts/get?location=home", `id=absent`, "not found"},
		{"/loc/facts/rem?location=home", ``, "id is required"},
		{"/loc/facts/replace?location=home", `fact={}`, "Parameter pattern missing"},
		{"/loc/facts/query?location=home", `query={"a":1}`, `needs one of "pattern"`},
		{"/loc/rules/add?location=home", `{"rule": {"when": {}, "action": {"code": "1 +\n* 2"}}}`, "line 2"},
		{"/loc/rules/add?location=home", `{"rule": {"when": {}, "conditon": {}, "action": "1"}}`, `did you mean "condition"`},
		{"/loc/rules/rem?location=home", `id=absent`, "not found"},
		{"/loc/events/retry?location=home", `work={}`, "work.event"},
		{"/loc/parents?location=home", `set=["home"]`, "is a cycle"},
		{"/loc/parents?location=home", `set={}`, "must be an array"},
		{"/loc/admin/create?location=home", ``, "already exists"},
		{"/sys/util/js", `code=undeclared`, "ReferenceError"},
		{"/sys/util/js", `code=Env.bash('true')`, "allow_exec"},
		{"/sys/util/match", `pattern={}`, "fact is required"},
		{"/sys/util/batch", `{}`, "Parameter requests missing"},
	} {
		node.refuses(c.path, c.body, http.StatusBadRequest, c.cause)
	}
}

func TestRoles(t *testing.T) {
	node := start(t, "")
	node.rule("r", `{"when": {"pattern": {"a": "?a"}}, "action": {"code": "a"}}`)
	client{node.Anonymous(), t}.refuses(ingest, `event={}`, http.StatusUnauthorized, "token")

	device := client{node.As(`{"id": "sensor", "role": "device", "locations": ["home"]}`), t}
	device.answers(ingest, `event={"a":1}`, `{"event":{"a":1},"disposition":{"msg":"complete","status":"complete"},"values":[1]}`, "result")
	device.refuses(ingest, `event={"evaluate!":{"when":{},"action":"1"}}`, http.StatusBadRequest, "only for callers who may add rules")
	for _, path := range []string{"/loc/rules/list?location=home", "/loc/events/ingest?location=other", "/sys/stats", "/sys/util/js?code=1"} {
		device.refuses(path, `event={}`, http.StatusForbidden, "")
	}
	harness.Equal(t, start(t, "anonymous: system").Anonymous().Do(http.MethodGet, "/loc/admin/size?location=home", "").Body, `{"size":0}`)
}
