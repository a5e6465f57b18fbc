package perseo_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

// Each test here is of a fault that Perseo's users have reported.

func TestTimedRulesKeepToTheirTenantAndOutliveARestart(t *testing.T) {
	n, sink := harness.Start(t, ""), newHook(t, nil)
	parks := city(t, n)
	port := parks.at("port", "/parks")
	for _, c := range []tenant{parks, port} {
		c.add("later", "select a.id as who from pattern [every a=iotEvent -> timer:interval(300 milliseconds)]", sink.post(c.service+" ${who}"))
	}
	parks.notify(lamp("a"))
	n.Restart()
	harness.Equal(t, sink.next().body, "city a")
	port.notify(lamp("b"))
	harness.Equal(t, sink.next().body, "port b")
	parks.notify(lamp("c"))
	harness.Equal(t, sink.next().body, "city c")
}

func TestARuleOfTimersAloneKnowsItsTenant(t *testing.T) {
	parks, sink := city(t, harness.Start(t, "")), newHook(t, nil)
	for _, path := range []string{"/", "/parks/north"} {
		parks.at("city", path).add("once", "select * from pattern [timer:interval(0)]", sink.post("${service} ${subservice}"))
		harness.Equal(t, sink.next().body, "city "+path)
	}
}

func TestAPutChangesOnlyItsOwnRuleAndOnlyIfItIsValid(t *testing.T) {
	n, sink := harness.Start(t, ""), newHook(t, nil)
	parks := city(t, n)
	roads := parks.at("city", "/roads")
	parks.add("r", always, sink.post("parks"))
	roads.expect(http.StatusNotFound, http.MethodPut, "/rules/r", rule("r", always, sink.post("roads")))
	roads.add("r", always, sink.post("old"))
	roads.expect(http.StatusOK, http.MethodPut, "/rules/r", rule("r", always, sink.post("roads")))
	for _, name := range []string{"r", "renamed"} {
		roads.refused(http.MethodPut, "/rules/r", rule(name, "select * frm iotEvent", sink.post("broken")), "rule.text")
	}
	for _, c := range []tenant{parks, roads} {
		harness.Equal(t, c.notify(lamp("a")), `["r"]`)
		harness.Equal(t, "/"+sink.next().body, c.path)
	}
}

func TestJSONIsPostedAsItIsWritten(t *testing.T) {
	c, sink := city(t, harness.Start(t, "")), newHook(t, nil)
	c.add("r", always, fmt.Sprintf(`{"type": "post", "parameters": {"url": %q, "json": {"${id}": [1, [true], "${list}"], "n": 0, "off": false}}}`, sink.URL))
	c.notify(`{"id": "a", "list": {"value": [2, "3"]}}`)
	harness.Equal(t, sink.next().body, `{"a":[1,[true],[2,"3"]],"n":0,"off":false}`)
}

func TestTextStaysTextAndNullStaysNull(t *testing.T) {
	_, c, orion := withBroker(t, "")
	c.add("r", always, update(`"attributes": [{"name": "code", "type": "Text", "value": "${code}"}, {"name": "gone", "type": "Text", "value": "${gone}"},
		{"name": "nothing", "value": null}]`))
	c.notify(`{"id": "1", "type": "2", "code": {"value": "3"}, "gone": {"value": null}}`)
	r := orion.next()
	harness.Equal(t, r.String(), `POST /v2/op/update {"actionType":"append","entities":[{"id":"1","type":"2",`+
		`"code":{"type":"Text","value":"3"},"gone":{"type":"Text","value":null},"nothing":{"value":null}}]}`)
	harness.Equal(t, r.Header.Get("Fiware-Service")+r.Header.Get("Fiware-ServicePath"), "city/parks")
}

func TestAPlaceholderWithoutAValueIsReported(t *testing.T) {
	n, sink := harness.Start(t, ""), newHook(t, nil)
	c := city(t, n)
	c.add("r", always, sink.post("${id} is at ${presure}"))
	c.notify(`{"id": "a", "pressure": {"value": 2}}`)
	harness.Equal(t, sink.next().body, "a is at null")
	has(t, n.Log.String(), "${presure} has no value")
}

func TestOneFailedUpdateOfAFilterStopsNoOther(t *testing.T) {
	n, c, orion := withBroker(t, "")
	for i := range 150 {
		id := fmt.Sprintf(`"%s%d"`, map[bool]string{true: "locked", false: "pole"}[i == 0], i)
		orion.entities[id] = entity{"id": []byte(id), "power": []byte(`{"value": "off"}`)}
	}
	c.add("dusk", always, update(`"filter": {"q": "power==off"}, "name": "power", "value": "on"`))
	c.notify(lamp("sun"))
	has(t, c.settled(), "1 of 150 entities were not changed; locked0", "the entity is locked")
	has(t, n.Log.String(), "the entity is locked")
	harness.Equal(t, orion.count("power==on"), 149)
}

func TestEditingANoSignalRuleEndsItsOldTimer(t *testing.T) {
	c, sink := city(t, harness.Start(t, "")), newHook(t, nil)
	silence := func(name, seconds, says string) string {
		return fmt.Sprintf(`{"name": %q, "action": %s, "nosignal": {"checkInterval": "1", "attribute": "level", "reportInterval": %q, "id": "tank"}}`,
			name, sink.post(says), seconds)
	}
	const reading = `{"id": "tank", "type": "Tank", "level": {"value": 1}}`
	c.expect(http.StatusOK, http.MethodPost, "/rules", silence("edited", "1", "old"))
	c.notify(reading)
	c.expect(http.StatusOK, http.MethodPut, "/rules/edited", silence("edited", "3600", "new"))
	c.expect(http.StatusOK, http.MethodPost, "/rules", silence("witness", "1", "witness"))
	c.settled()
	for len(sink.requests) > 0 { // on a machine so slow that the old timer rang before the edit
		sink.next()
	}
	c.notify(reading)
	harness.Equal(t, sink.next().body, "witness")
}

func TestOnePathServesAllTheEntitiesOfANotice(t *testing.T) {
	c, sink := city(t, harness.Start(t, "")), newHook(t, nil)
	c.add("r", always, sink.post("${id}"))
	var lamps []string
	for i := range 300 {
		lamps = append(lamps, lamp(fmt.Sprint(i)))
	}
	c.notify(lamps...)
	c.expect(http.StatusOK, http.MethodPost, "/notices", `{"contextResponses": [{"contextElement": `+lamp("300")+`}, {"contextElement": `+lamp("301")+`}]}`)
	for i := range 302 {
		harness.Equal(t, sink.next().body, fmt.Sprint(i))
	}
}

func TestNGSILDCanBeUpdated(t *testing.T) {
	orion := newHook(t, nil)
	c := city(t, harness.Start(t, fmt.Sprintf("context_broker: {url: %q}", orion.URL))).at("city", "")
	c.add("r", always, update(`"version": "ld", "attributes": [
		{"name": "copy", "type": "Number", "value": "${t}", "metadata": {"unitCode": "${t__metadata__unitCode}", "error": {"type": "Number", "value": 1}}},
		{"name": "in", "type": "Relationship", "value": "${in}"}, {"name": "since", "type": "DateTime", "value": 0}]`))
	c.at("", "").expect(http.StatusOK, http.MethodPost, "/notices", `{"type": "Notification", "data": [{"id": "urn:a", "type": "Room",
		"t": {"type": "Property", "value": 4, "unitCode": "CEL"}, "in": {"type": "Relationship", "object": "urn:b"}}]}`, "NGSILD-Tenant", "city")
	r := orion.next()
	harness.Equal(t, r.Header.Get("NGSILD-Tenant")+" "+r.String(), `city POST /ngsi-ld/v1/entityOperations/upsert?options=update [{"id":"urn:a","type":"Room",`+
		`"copy":{"error":{"type":"Property","value":1},"type":"Property","unitCode":"CEL","value":4},"in":{"object":"urn:b","type":"Relationship"},`+
		`"since":{"type":"Property","value":{"@type":"DateTime","@value":"1970-01-01T00:00:00.000Z"}}}]`)
}
