package httpapi_test

import (
	"bufio"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

const ruleList = "/v1/location/a/:request/rule_list"

func TestNoTokenNoEntry(t *testing.T) {
	n := harness.Start(t, "")
	nobody := n.Anonymous()
	for path, want := range map[string]int{
		"/healthz": 200, "/readyz": 200,
		ruleList: 401, "/v1/watch?topic=a": 401, "/v1/backup": 401, "/api/version": 401, "/debug/pprof/": 401, "/": 401,
	} {
		harness.Equal(t, nobody.Do(http.MethodPost, path, "").Code, want)
	}
	harness.Equal(t, nobody.Do(http.MethodPost, ruleList, "", "Authorization", "Bearer wrong").Status, cluster.StatusUnauthorized)
	harness.Equal(t, nobody.Do(http.MethodPost, ruleList, "", "X-Auth-Token", harness.Token).Code, 200)
}

func TestEachRoleHasItsOperations(t *testing.T) {
	n := harness.Start(t, "")
	for _, role := range []string{"operator", "aktor", "device"} {
		caller := n.As(`{"id": "caller", "role": "` + role + `"}`)
		for path, roles := range map[string]string{
			"location/a/:request/ingest":            "operator aktor device",
			"location/a/:request/fact_search":       "operator aktor",
			"location/a/:request/fact_add":          "operator",
			"location/a/:request/rule_add":          "operator",
			"location/a/:request/rule_get":          "operator",
			"location/a/:request/explain":           "operator",
			"location/a/:request/eval":              "operator",
			"location/a/:request/subscribe":         "operator",
			"service/outbox/:request/list":          "operator",
			"service/locations/:request/eval":       "operator",
			"service/cluster/:request/whoami":       "operator aktor device",
			"service/cluster/:request/status":       "",
			"service/cluster/:request/token_create": "",
			"service/cluster/:request/token_revoke": "",
			"service/cluster/:request/remove":       "",
			"bell/:request/ring":                    "operator aktor",
			"caller/:event/rang":                    "operator aktor device",
			"bell/:event/rang":                      "",
			"backup":                                "",
		} {
			refused := caller.Do(http.MethodPost, "/v1/"+path, "").Code == http.StatusForbidden
			if refused == slices.Contains(strings.Fields(roles), role) {
				t.Errorf("%s as %s: refused is %v", path, role, refused)
			}
		}
	}
}

func TestTokens(t *testing.T) {
	n := harness.Start(t, "")
	for _, id := range []string{"system", "location/a", "service/cluster", "a/:event", "a/#", ""} {
		n.Fails("service/cluster", "token_create", `{"role": "device", "id": "`+id+`"}`, cluster.StatusInvalid, "params.id")
	}
	n.Fails("service/cluster", "token_create", `{"role": "admin", "id": "a"}`, cluster.StatusInvalid, "must be system")
	old := n.As(`{"id": "a", "role": "device"}`)
	fresh := n.As(`{"id": "a", "role": "device", "locations": []}`)
	old.Fails("service/cluster", "whoami", "", cluster.StatusUnauthorized, "not known")
	fresh.Fails("location/a", "ingest", `{"event": {}}`, cluster.StatusUnauthorized, "not among the locations")

	const params = `{"id": "b", "role": "device"}`
	first := n.Call("service/cluster", "token_create", params, "Idempotency-Key", "k")
	harness.Equal(t, strings.Contains(n.Try("service/cluster", "token_create", params, "Idempotency-Key", "k").Error, "was not kept"), true)
	fresh.Token = strings.Trim(first.Get("token"), `"`)
	harness.Equal(t, fresh.Call("service/cluster", "whoami", "").Get("id"), `"b"`)

	n.Call("service/cluster", "token_revoke", `{"id": "a"}`)
	n.Fails("service/cluster", "token_revoke", `{"id": "a"}`, cluster.StatusNotFound, "no token")
	harness.Equal(t, n.Call("service/cluster", "token_list", "").Get("tokens"), `[{"id":"b","role":"device","locations":["#"],"topics":["#"]}]`)
}

func TestAForeignPageCannotDriveAnOpenNode(t *testing.T) {
	n := harness.Start(t, "{anonymous: operator, hosts: [iot.example.com]}")
	const wipe = "/api/loc/admin/clear?location=a"
	for _, c := range []struct {
		method  string
		headers []string
		want    int
	}{
		{http.MethodGet, nil, 200},
		{http.MethodPost, []string{"Origin", n.URL, "Sec-Fetch-Site", "same-origin"}, 200},
		{http.MethodGet, []string{"Sec-Fetch-Site", "none"}, 200},
		{http.MethodPost, []string{"Host", "troupe:9090"}, 200},
		{http.MethodPost, []string{"Host", "iot.example.com"}, 200},
		{http.MethodPost, []string{"Origin", "http://evil.example"}, 403},
		{http.MethodPost, []string{"Origin", "null"}, 403},
		{http.MethodGet, []string{"Sec-Fetch-Site", "cross-site"}, 403},
		{http.MethodGet, []string{"Sec-Fetch-Site", "same-site"}, 403},
		{http.MethodGet, []string{"Referer", "http://evil.example/page"}, 403},
		{http.MethodGet, []string{"User-Agent", "Mozilla/5.0", "Accept-Language", "en"}, 403},
		{http.MethodPost, []string{"Host", "evil.example", "Origin", "http://evil.example"}, 403},
	} {
		if got := n.Anonymous().Do(c.method, wipe, "", c.headers...); got.Code != c.want {
			t.Errorf("%s %v: %s; want %d", c.method, c.headers, got, c.want)
		}
	}
	harness.Equal(t, n.Do(http.MethodPost, wipe, "", "Origin", "http://dashboard.example").Code, 200)
	n.Anonymous().Fails("service/cluster", "token_list", "", cluster.StatusUnauthorized, "anonymous (operator)")
}

func TestStatusCodesAndBodies(t *testing.T) {
	n := harness.Start(t, "limits: {message: 1KiB}")
	const add = "/v1/location/a/:request/fact_add"
	for _, c := range []struct {
		method, path, body string
		want               int
	}{
		{http.MethodPost, add, "\xef\xbb\xbf{\"fact\": {}}\r\n", 200},
		{http.MethodPost, ruleList, "\xff\xfe{\x00}\x00", 200},
		{http.MethodPost, add, `{`, 400},
		{http.MethodPost, "/v1/system/:event/x", `[1]`, 400},
		{http.MethodPost, "/v1/location/a/:request/fact_get", `{"id": "x"}`, 404},
		{http.MethodPost, "/v1/nobody/:request/x", ``, 404},
		{http.MethodPost, "/v1/location/a/ingest", ``, 404},
		{http.MethodGet, ruleList, ``, 405},
		{http.MethodPost, add, strings.Repeat(" ", 1025), 413},
	} {
		if got := n.Do(c.method, c.path, c.body); got.Code != c.want || got.Status == "" {
			t.Errorf("%s %s: %s; want %d", c.method, c.path, got, c.want)
		}
	}
	first := n.Do(http.MethodPost, add, `{"fact": {}}`, "Idempotency-Key", "k")
	harness.Equal(t, n.Do(http.MethodPost, add, `{"fact": {}}`, "Idempotency-Key", "k").Body, first.Body)
}

func TestAClientThatSendsFirstHearsWhyItIsRefused(t *testing.T) {
	n := harness.Start(t, "")
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(n.URL, "http://"))
	harness.Check(t, err)
	defer conn.Close()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, n.URL+ruleList, strings.NewReader(strings.Repeat(" ", 16<<20)))
	harness.Check(t, err)
	request.Header.Set("Authorization", "Bearer "+n.Token)
	harness.Check(t, request.Write(conn))
	response, err := http.ReadResponse(bufio.NewReader(conn), request)
	harness.Check(t, err)
	defer response.Body.Close()
	harness.Equal(t, response.StatusCode, http.StatusRequestEntityTooLarge)
}

// watch returns the data of the events of a stream, which is closed at its end.
func watch(t *testing.T, c harness.Client, filter string) <-chan string {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, c.URL+"/v1/watch?topic="+url.QueryEscape(filter), nil)
	harness.Check(t, err)
	request.Header.Set("Authorization", "Bearer "+c.Token)
	response, err := c.HTTPClient.Do(request) //nolint:bodyclose // the goroutine does
	harness.Check(t, err)
	harness.Equal(t, response.Header.Get("Content-Type"), "text/event-stream")
	events := make(chan string, 64)
	go func() {
		defer close(events)
		defer response.Body.Close()
		for lines := bufio.NewScanner(response.Body); lines.Scan(); {
			if data, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
				events <- data
			}
		}
	}()
	return events
}

func TestWatch(t *testing.T) {
	n := harness.Start(t, "")
	lamp := n.As(`{"id": "lamp", "role": "device", "topics": ["room/#"]}`)
	m := n.Connect()
	harness.Check(t, harness.Wait(m.Publish("room/state", 1, true, "on")))
	all, own, typed := watch(t, n.Client, "#"), watch(t, lamp, "#"), watch(t, n.Client, "$events/lit")
	retained := `{"topic":"room/state","payload":"on","retained":true}`
	harness.Equal(t, harness.Receive(t, all), retained)
	harness.Equal(t, harness.Receive(t, own), retained)

	n.Call("location/a", "rule_list", "")
	harness.Equal(t, harness.Get(harness.Receive(t, all), "topic"), `"location/a/:request/rule_list"`)
	harness.Equal(t, harness.Get(harness.Receive(t, all), "payload", "response", "ids"), `[]`)
	m.Send("elsewhere", "1")
	for payload, want := range map[string]string{"{\n\"a\": 1}": `"payload":{"a":1}`, "x\n\ndata: forged": `"payload":"x\n\ndata: forged"`, "\xff": `"base64":"/w=="`} {
		m.Send("room/t", payload)
		harness.Equal(t, harness.Receive(t, own), `{"topic":"room/t",`+want+`}`)
	}

	harness.Equal(t, lamp.Do(http.MethodPost, "/v1/lamp/:event/lit", `{"level": 3}`).Code, 200)
	event := harness.Receive(t, typed)
	harness.Equal(t, harness.Get(event, "payload", "header", "from")+harness.Get(event, "payload", "params"), `"lamp"{"level":3}`)
	harness.Receive(t, own)

	harness.Equal(t, lamp.Do(http.MethodGet, "/v1/watch?topic=system/:response", "").Code, 403)
	n.Call("service/cluster", "token_revoke", `{"id": "lamp"}`)
	m.Send("room/t", "too late")
	harness.Equal(t, harness.Receive(t, own), "")
}
