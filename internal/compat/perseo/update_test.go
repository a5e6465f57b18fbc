package perseo_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestTwoRulesThatUndoEachOtherStop(t *testing.T) {
	for repeats, updates := range []int{2, 4} {
		n, c, orion := withBroker(t, fmt.Sprintf("limits: {repeats: %d}", repeats))
		orion.subscriber = &c
		for from, to := range map[string]string{"OFF": "ON", "ON": "OFF"} {
			c.add("to"+to, "select * from iotEvent where cast(temperature?, double) < 5 and cast(alarm?, String) = '"+from+"'",
				update(`"attributes": [{"name": "alarm", "type": "Text", "value": "`+to+`"}]`))
		}
		for round, temperature := range []string{"3", "4"} {
			orion.put(c, "reading-"+temperature, `{"id": "room", "type": "Room", "temperature": {"value": `+temperature+`}, "alarm": {"type":"Text","value":"OFF"}}`)
			harness.Eventually(t, "an action is declined", func() bool { return strings.Count(n.Log.String(), "an action was declined") > round })
			harness.Equal(t, c.settled(), "")
			harness.Equal(t, len(orion.requests), 1+updates)
			for range 1 + updates {
				has(t, orion.next().Header.Get("Fiware-Correlator"), "reading-"+temperature)
			}
		}
	}
}

func TestEntitiesOfOneIDAndTwoTypesAreNoRepeat(t *testing.T) {
	c, sink := city(t, harness.Start(t, "")), newHook(t, nil)
	c.add("r", always, sink.post("${type}"))
	c.expect(http.StatusOK, http.MethodPost, "/notices", `{"data": [`+lamp("a")+`, {"id": "a", "type": "Pole"}, `+lamp("a")+`]}`, "Fiware-Correlator", "batch")
	harness.Equal(t, c.settled(), "")
	if len(sink.requests) != 2 {
		t.Fatalf("%d posts, want one for each type", len(sink.requests))
	}
	harness.Equal(t, sink.next().body+" "+sink.next().body, "Lamp Pole")
}

func TestARuleThatMakesNewEntitiesStops(t *testing.T) {
	n, c, orion := withBroker(t, "")
	orion.subscriber = &c
	c.add("mirror", always, update(`"id": "${id}_", "name": "copy", "value": true`))
	c.notify(lamp("a"))
	harness.Eventually(t, "the loop is cut", func() bool { return strings.Contains(n.Log.String(), "is now a dead letter") })
	has(t, c.settled(), "loop")
	harness.Equal(t, orion.count("copy==true"), 17)
}

func TestAFilterThatItsUpdateEmptiesMissesNothing(t *testing.T) {
	_, c, orion := withBroker(t, "limits: {filter_entities: 250}")
	var lamps []string
	for i := range 251 {
		lamps = append(lamps, fmt.Sprintf(`{"id": "lamp%d", "type": "Lamp", "power": {"value": "on"}}`, i))
	}
	orion.put(c, "setup", lamps[:250]...)
	c.add("dawn", always, update(`"filter": {"type": "Lamp", "q": "power==${from}"}, "name": "power", "value": "off"`))
	c.notify(`{"id": "sun", "from": "on"}`)
	harness.Equal(t, c.settled(), "")
	harness.Equal(t, orion.count("power==off"), 250)

	orion.put(c, "setup", lamps...)
	c.notify(`{"id": "sun", "from": "on"}`)
	has(t, c.settled(), "more than 250, so none was changed")
	harness.Equal(t, orion.count("power==off"), 0)
}

func TestAPolygonBecomesAGeoQuery(t *testing.T) {
	_, c, orion := withBroker(t, "")
	c.add("area", always, update(`"filter": {"geojsonpolygon": "${area}"}, "name": "seen", "value": true`))
	c.notify(`{"id": "a", "area": {"value": {"features": [{"geometry": {"type": "Polygon", "coordinates": [[[1, 50], [2.5, 50], [2, 51], [1, 50]]]}}]}}}`)
	query := orion.next().URL.Query()
	harness.Equal(t, fmt.Sprintln(query.Get("georel"), query.Get("geometry"), query.Get("coords")), "coveredBy polygon 50,1;50,2.5;51,2;50,1\n")
	c.notify(`{"id": "a", "area": {"value": {}}}`)
	has(t, c.settled(), "the first is a polygon")
}

func TestARuleUpdatesOnlyTheTenantsOfItsAuthor(t *testing.T) {
	pep, elsewhere := newHook(t, nil), newHook(t, nil)
	n := harness.Start(t, fmt.Sprintf(`{context_broker: {url: "http://127.0.0.1:1", pep: %q}, outbound: {allow: [%q]}}`, pep.URL, elsewhere.Listener.Addr()))
	system := city(t, n)
	c := system
	c.Client = n.As(`{"id": "planner", "role": "operator", "locations": ["fiware/city/#"]}`)
	c.add("copy", "select * from iotEvent where id = 'a'", update(`"service": "${to}", "subservice": "/roads", "name": "n", "value": 1`))
	c.notify(`{"id": "a", "to": "city"}`)
	r := pep.next()
	harness.Equal(t, r.Header.Get("Fiware-Service")+r.Header.Get("Fiware-ServicePath"), "city/roads")
	c.notify(`{"id": "a", "to": "port"}`)
	has(t, system.settled(), "may not use the location fiware/port/roads")

	c.add("away", "select * from iotEvent where id = 'b'", update(`"externalCBUrl": "http://127.0.0.1:${port}", "service": "port", "name": "n", "value": 1`))
	for _, server := range []*hook{elsewhere, pep} {
		c.notify(`{"id": "b", "port": "` + strings.TrimPrefix(server.URL, "http://127.0.0.1:") + `"}`)
	}
	harness.Equal(t, elsewhere.next().Header.Get("Fiware-Service"), "port")
	has(t, system.settled(), "is not in outbound.allow")
	harness.Equal(t, len(pep.requests), 0)
}

func TestTokensAreKeptUntilTheyAreRefused(t *testing.T) {
	var issued, valid atomic.Int32
	keystone := newHook(t, func(w http.ResponseWriter, _ request) {
		w.Header().Set("X-Subject-Token", fmt.Sprint("token-", issued.Add(1)))
		w.WriteHeader(http.StatusCreated)
	})
	orion := newHook(t, func(w http.ResponseWriter, r request) {
		if token := r.Header.Get("X-Auth-Token"); token != fmt.Sprint("token-", valid.Load()) {
			http.Error(w, token+" has expired", http.StatusUnauthorized)
		}
	})
	n := harness.Start(t, fmt.Sprintf(`{context_broker: {url: %q},
		keystone: {url: %q, user: node, password: secret-1, trusts: {listed: {user: parks, password: secret-2, domain: city}}}}`, orion.URL, keystone.URL))
	c := city(t, n)
	for _, trust := range []string{"listed", "delegated"} {
		c.add(trust, "select * from iotEvent where id = '"+trust+"'", update(`"name": "n", "value": 1, "trust": "`+trust+`"`))
	}
	// tokens returns those that one update is tried with, and its error.
	tokens := func(trust string, good int32) (tried string) {
		valid.Store(good)
		c.notify(lamp(trust))
		failure := c.settled()
		for len(orion.requests) > 0 {
			tried += orion.next().Header.Get("X-Auth-Token") + " "
		}
		return tried + failure
	}
	harness.Equal(t, tokens("listed", 1), "token-1 ")
	harness.Equal(t, tokens("listed", 1), "token-1 ")
	harness.Equal(t, keystone.next().String(), `POST /v3/auth/tokens {"auth":{"identity":{"methods":["password"],`+
		`"password":{"user":{"domain":{"name":"city"},"name":"parks","password":"secret-2"}}},"scope":{"domain":{"name":"city"}}}}`)
	harness.Equal(t, tokens("delegated", 2), "token-2 ")
	has(t, keystone.next().body, `{"domain":{"name":"Default"},"name":"node","password":"secret-1"}`, `"scope":{"OS-TRUST:trust":{"id":"delegated"}}`)
	harness.Equal(t, tokens("listed", 3), "token-1 token-3 ")
	harness.Equal(t, tokens("listed", 0), "token-3 token-4 \"the server answered 401 `**** has expired`\"")
}

func TestEachActionTypeInNGSILD(t *testing.T) {
	orion := newHook(t, func(w http.ResponseWriter, r request) {
		switch {
		case r.Method == http.MethodGet:
			fmt.Fprint(w, `[{"id": "urn:a", "type": ["Lamp", "Pole"], "power": {}}, {"id": "urn:b", "type": "Lamp"}]`)
		case strings.Contains(r.body, "urn:b"):
			w.WriteHeader(http.StatusMultiStatus)
			fmt.Fprint(w, `{"success": ["urn:a"], "errors": [{"entityId": "urn:b", "error": {"title": "Locked"}}]}`)
		}
	})
	c := city(t, harness.Start(t, fmt.Sprintf(`context_broker: {url: %q, version: ld, context: "http://terms.example/c"}`, orion.URL))).at("", "")
	const set, root = `, "name": "n", "value": 1`, " /ngsi-ld/v1/"
	for _, step := range [][2]string{
		{`"update"` + set, "POST" + root + `entityOperations/update [{"id":"urn:a","type":"Lamp","n":{"type":"Property","value":1}}]`},
		{`"replace"` + set, "upsert?options=replace"},
		{`"appendStrict"` + set, "update?options=noOverwrite"},
		{`"delete"` + set, "DELETE" + root + "entities/urn:a/attrs/n"},
		{`"delete"`, `entityOperations/delete ["urn:a"]`},
		{`"append", "filter": {"type": "Lamp"}` + set, "GET" + root + "entities?count=true&limit=100&offset=0&type=Lamp"},
	} {
		c.expect(http.StatusOK, http.MethodDelete, "/rules/r", "")
		c.add("r", always, update(`"actionType": `+step[0]))
		c.notify(lamp("urn:a"))
		r := orion.next()
		has(t, r.String(), step[1])
		has(t, r.Header.Get("Link"), "<http://terms.example/c>; rel=")
		harness.Equal(t, r.Header.Get("NGSILD-Tenant")+r.Header.Get("Fiware-Service"), "")
	}
	has(t, orion.next().body, `{"id":"urn:a","type":["Lamp","Pole"],"n"`)
	has(t, c.settled(), "1 of 2 entities were not changed; urn:b", "Locked")
}
