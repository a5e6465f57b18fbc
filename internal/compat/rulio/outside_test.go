package rulio_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// serve starts a server that gives each path its answer, and hands on the
// bodies that it is sent. It fails on any other path.
func serve(t *testing.T, answers map[string]string) (url string, bodies <-chan string) {
	t.Helper()
	got := make(chan string, 100)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		got <- string(body)
		answer, ok := answers[r.URL.Path]
		if !ok {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		fmt.Fprint(w, answer)
	}))
	t.Cleanup(server.Close)
	return server.URL, got
}

func TestFactServices(t *testing.T) {
	url, bodies := serve(t, map[string]string{
		"/weather": `{"Found": [{"Bindingss": [{"?t": 11.500000}, {"?t": 30}]}]}`,
		"/sloppy":  `{"found": [{"bindingss": [{"?t": 1, "?unit": "C", "?location": "forged"}]}]}`,
		"/broken":  `{"error": "no such city"}`,
	})
	node := start(t, "services: {weather: ["+url+"/weather]}\noutbound: {attempts: 1, break_after: 2}")
	ask := func(source string) {
		node.rule("r", `{"when": {"city": "?c"}, "condition": {"pattern": {"in": "?c", "temp": "?t"}, `+source+`},
			"action": "location + t + (Env.bindings.unit || '')"}`)
	}
	ask(`"locations": ["` + url + `/weather"]`)
	node.yields(`{"city": "Oslo"}`, `["home11.5","home30"]`)
	harness.Equal(t, harness.Receive(t, bodies), `{"in":"Oslo","temp":"?t"}`)

	node.ok("/loc/facts/add?location=home", `fact={"in":"Oslo","temp":4}`)
	ask(`"locations": ["home", "weather"]`)
	node.yields(`{"city": "Oslo"}`, `["home4","home11.5","home30"]`)
	ask(`"location": "` + url + `/sloppy"`)
	node.yields(`{"city": "Oslo"}`, `["home1C"]`)

	ask(`"location": "` + url + `/broken"`)
	node.refuses(ingest, `event={"city":"Atlantis"}`, http.StatusBadRequest, "no such city")
	ask(`"location": "` + url + `/down"`)
	for _, cause := range []string{"503", "503", "circuit breaker"} {
		node.refuses(ingest, `event={"city":"Oslo"}`, http.StatusBadRequest, cause)
	}
}

func TestExecutors(t *testing.T) {
	url, bodies := serve(t, map[string]string{"/run": `{"result": 4}`, "/text": `done`, "/broken": `{"error": "out of milk"}`})
	node := start(t, "services: {kitchen: ["+url+"/run]}")
	for _, c := range []struct{ action, code, values string }{
		{`"endpoint": "kitchen", "code": {"order": "?x", "note": "a glass of ?x"}`, `{"note":"a glass of milk","order":"milk"}`, `[4]`},
		{`"endpoint": "kitchen", "code": {"order": "?x"}, "subvars": false`, `"{\"order\":\"?x\"}"`, `[4]`},
		{`"endpoint": "` + url + `/text", "code": "pour ?x"`, `"pour ?x"`, `["done"]`},
		{`"endpoint": "` + url + `/broken", "code": "1"`, `1`, `[]`},
	} {
		node.rule("r", `{"when": {"drinks": "?x"}, "action": {"opts": {"cold": true}, `+c.action+`}}`)
		node.yields(`{"drinks": "milk"}`, c.values)
		sent := harness.Receive(t, bodies)
		harness.Equal(t, harness.Get(sent, "code"), c.code)
		harness.Equal(t, harness.Get(sent, "opts")+harness.Get(sent, "bindings", "x")+harness.Get(sent, "bindings", "?x"), `{"cold":true}"milk""milk"`)
	}
	node.refuses(ingest, `event={"drinks":"milk"}`, http.StatusOK, "out of milk")
	node.refuses("/loc/rules/add?location=home", `rule={"when":{},"action":{"endpoint":"cellar","code":"1"}}`, http.StatusBadRequest, "configured service")
}

func TestLibraries(t *testing.T) {
	url, bodies := serve(t, map[string]string{"/good.js": `function good(x) { return x !== 'lager' }`})
	node := start(t, fmt.Sprintf("libraries: {taste: %s/good.js, loud: 'String.prototype.loud = function () { return this + \"!\" }'}", url))
	node.rule("r", `{"when": {"wants": "?x"}, "condition": {"code": "good(x)", "libraries": ["`+url+`/good.js"]},
		"action": {"code": "x.loud() + good(x)", "opts": {"libraries": ["taste", "loud"]}}}`)
	node.yields(`{"wants": "stout"}`, `["stout!true"]`)
	node.yields(`{"wants": "lager"}`, `[]`)
	node.answers("/loc/util/js?location=home", `{"code": "good(1) + typeof ''.loud", "libraries": ["taste"]}`, `"trueundefined"`, "result")
	harness.Equal(t, len(bodies), 1)
	node.refuses("/loc/util/js?location=home", `{"code": "1", "libraries": ["`+url+`/absent.js"]}`, http.StatusBadRequest, "503")
}

func TestAScriptCallsItsOwnLocation(t *testing.T) {
	node := start(t, "anonymous: operator")
	own := strings.NewReplacer("NODE", node.URL)
	node.rule("count", own.Replace(`{"when": {"from": "?n"}, "condition": {"code": "n < 3"}, "action": {"code": [
		"Env.http('POST', 'NODE/loc/facts/add?location=home', 'id=n' + n + '&fact=' + Env.encode(JSON.stringify({n: n})))",
		"var next = {uri: '/api/loc/events/ingest', location: 'home', event: {from: n + 1}}",
		"n + JSON.parse(Env.http('POST', 'NODE/api/json', JSON.stringify(next))).result.values.join()"]}}`))
	node.yields(`{"from": 0}`, `["012"]`)

	const eval = "/loc/util/js?location=home"
	get := func(path string) string { return encode(object{"code": own.Replace("Env.get('NODE" + path + "')")}) }
	node.refuses(eval, get(`/loc/facts/rem?location=home&id=n0`), http.StatusOK, "removed")
	node.refuses(eval, get(`/loc/facts/rem?location=home&id=n0`), http.StatusOK, "not found")
	node.refuses(eval, get(`/loc/facts/search?location=home&pattern={"n":2}`), http.StatusOK, "n2")
	node.refuses(eval, get(`/loc/admin/size?location=other`), http.StatusOK, "size")
	node.refuses(eval, get(`/loc/admin/clear?location=home`), http.StatusBadRequest, "use the functions of Env")

	url, _ := serve(t, map[string]string{"/loc/admin/size": "another server's"})
	node.refuses(eval, encode(object{"code": "Env.get('" + url + "/loc/admin/size?location=home')"}), http.StatusOK, "another server's")
}
