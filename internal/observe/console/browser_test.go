//go:build external

package console_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// TestBrowser runs its parts on one node and in one browser, which take longest to start.
func TestBrowser(t *testing.T) {
	n, browser := harness.Start(t, ""), startChromium(t)
	for _, part := range []struct {
		name string
		run  func(*testing.T, *harness.Node, *tab)
	}{
		{"empty pages", emptyPages},
		{"a rule, from draft to trace", ruleToTrace},
		{"cards", cards},
		{"facts", facts},
		{"dead letters", deadLetters},
		{"aktors", aktors},
		{"the line", line},
		{"auctions and alerts", auctions},
		{"controls", controls},
		{"markup", markup},
		{"roles", roles},
	} {
		t.Run(part.name, func(t *testing.T) { part.run(t, n, browser.open(t, signInLink(t, n.Client))) })
	}
	t.Run("a bridge, without a token", func(t *testing.T) { bridge(t, browser) })
	t.Run("a drain", func(t *testing.T) { drain(t, browser) })
}

func emptyPages(_ *testing.T, _ *harness.Node, p *tab) {
	p.await(".tiles", "1 of 1")
	for page, advice := range map[string]string{
		"Locations": "troupe apply", "Live events": "Waiting for a message", "Outbox": "No dead letters",
		"Aktors": "troupe start", "Behaviours": "publish", "Assembly line": "No robots yet", "Bridges": "--config",
	} {
		p.click(".menu a", page)
		p.await(".empty", advice)
	}
	p.visit("#/traces//location%2Fnowhere") // a node's own start has left some
	p.await(".empty", "Send an event")
}

func ruleToTrace(t *testing.T, n *harness.Node, p *tab) {
	p.await(".who", "system")
	harness.Equal(t, p.eval(`navigation.entries().map((entry) => entry.url).join()`), `"`+n.URL+`/console/#/"`)
	n.Call("location/siren", "subscribe", `{"topics": ["alerts/#"]}`)
	n.Call("location/siren", "rule_add", `{"id": "wail", "rule": {"when": {"temperature": "?t"}, "action": "t"}}`)

	p.click(".menu a", "Locations")
	p.click("button", "New location")
	p.fill("location", "home/attic")
	p.press("Enter")
	p.click("a", "Write a rule")
	p.fill("id", "too-hot")
	p.await(".verdict", "This rule would fire")
	p.fill("rule", `{"when": {"id": "?id"}, "conditon": {}, "action": "1"}`)
	p.await(".verdict", `did you mean "condition"`)
	p.fill("rule", `{"when": {"id": "?id", "temperature": "?t"}, "condition": {"code": "t > 40"}, "action": "1"}`)
	p.await(".verdict", `"t > 40" was false`)
	p.fill("event", `{"id": "attic", "temperature": 41}`)
	p.await(".verdict", "This rule would fire")
	p.fill("rule", `{"when": {"pattern": {"id": "?id", "temperature": "?t"}}, "condition": {"code": "topic == 'attic/air'"}, "action": "1"}`)
	p.fill("topic", "attic/wall")
	p.await(".verdict", `{"?topic":"attic/wall"}`)
	p.click("button", "Stream")
	p.await(".verdict", `"mean":41`)
	p.click("button", "No signal")
	p.await(".verdict", "silen")
	p.click("button", "Schedule")
	p.await(".verdict", "runs on its schedule")
	p.fill("rule", `{"when": {"id": "?id"}, "action": {"type": "publish", "parameters": {"topic": "alerts/${id}"}}}`)
	harness.Equal(t, n.Call("location/home/attic", "rule_list", "").Get("ids"), "[]")

	p.click(".menu a", "Outbox")
	p.await("h2", "Leave without saving?")
	p.click("button", "Cancel")
	p.click("button", "Save rule")
	p.await("h1", "too-hot")
	p.click("button", "Send it")
	p.await(".outcome", "Fired")
	p.click("a", "Follow its trace")
	p.await("[data-kind=rule]", "too-hot in location/home/attic")
	p.await(".spans", "alerts/attic")
	p.await("[data-kind=rule]", "wail in location/siren")

	p.click(".spans a", "location/home/attic")
	p.await("[data-label=Fired]", "1")
	p.click("[role=switch]", "too-hot")
	p.await("[role=switch][aria-checked=false]:focus", "")
	harness.Equal(t, n.Call("location/home/attic", "rule_enabled", `{"id": "too-hot"}`).Get("enabled"), "false")
}

func cards(t *testing.T, n *harness.Node, p *tab) {
	p.visit("#/locations/barn/cards")
	p.fill("id", "cold")
	p.await(".verdict", "This rule would fire")
	p.fill("parameterValue", "warm")
	p.await(".verdict", "is no number")
	p.fill("parameterValue", "35")
	p.await(".verdict", "This rule would not fire")
	p.click("[name=not]", "")
	p.await(".verdict", "This rule would fire")
	p.click("button", "Save rule")
	p.await("h1", "cold")
	harness.Equal(t, n.Call("location/barn", "ingest", `{"event": {"id": "a", "temperature": 3}}`).Get("fired"), `["cold"]`)
	harness.Equal(t, n.Call("location/barn", "ingest", `{"event": {"id": "a", "temperature": 36}}`).Get("fired"), `[]`)

	// The editor loses nothing of the cards that Perseo's route has stored.
	const actions = `{"type": "ActionCard", "actionData": {"type": "updateAttribute", "userParams": [{"name": "name", "value": "alarm"}, {"name": "value", "value": "on"}]}},
		{"type": "ActionCard", "actionData": {"type": "SendSmsMibAction", "userParams": {"sms.to": "123", "sms.message": "${a.b} is off"}}},
		{"type": "ActionCard", "actionData": {"type": "SendEmailAction", "userParams": {"mail.to": "a@example.com", "mail.from": "b@example.com", "mail.subject": "s", "mail.message": "m"}}},
		{"type": "TimeCard", "configData": {"timeType": "timeElapsed"}, "timeData": {"interval": 5000}}`
	for name, sensors := range map[string]string{
		"tests": `{"type": "SensorCard", "sensorData": {"measureName": "a.b", "dataType": "Quantity"}, "conditionList": [
			{"scope": "OBSERVATION", "operator": "MINOR_OR_EQUAL_THAN", "parameterValue": -2.5, "not": true},
			{"scope": "OBSERVATION", "operator": "DIFFERENT_TO", "parameterValue": "${limit}"},
			{"scope": "USER_PROP", "userProp": "${mode}", "operator": "EQUAL_TO", "parameterValue": "a \"b\" \\"},
			{"scope": "XPATH", "parameterName": "id", "operator": "MATCH", "parameterValue": "^bed\\d"}]}`,
		"silence": `{"type": "SensorCard", "sensorData": {"measureName": "t"}, "timeData": {"interval": 2}, "conditionList": [
			{"scope": "LAST_MEASURE", "operator": "GREATER_THAN", "parameterValue": 90},
			{"scope": "XPATH", "parameterName": "type", "operator": "EQUAL_TO", "parameterValue": "Bed"}]}`,
	} {
		posted := n.Do(http.MethodPost, "/m2m/vrules", fmt.Sprintf(`{"name": %q, "active": 0, "cards": [%s, %s]}`, name, sensors, actions), "Fiware-Service", "city")
		if posted.Code != http.StatusCreated {
			t.Fatal(posted)
		}
		stored := n.Call("location/fiware/city/", "rule_get", `{"id": "`+name+`"}`)
		p.visit("#/locations/fiware%2Fcity%2F/cards/" + name)
		p.click("button", "Save rule")
		p.await(".toast", "Saved "+name)
		saved := n.Call("location/fiware/city/", "rule_get", `{"id": "`+name+`"}`)
		for _, key := range []string{"name", "text", "nosignal", "action", "disabled"} {
			harness.Equal(t, saved.Get("rule", key), stored.Get("rule", key))
		}
		harness.Equal(t, saved.Get("rule", "VR", "cards", "1", "actionData", "userParams", "0", "name"), `"name"`)
		harness.Equal(t, saved.Get("rule", "VR", "cards", "2", "actionData", "userParams", "0", "name"), `"sms.to"`) // so it is the editor's
	}
}

func facts(t *testing.T, n *harness.Node, p *tab) {
	n.Call("location/shed", "fact_add", `{"id": "meter", "fact": {"serial": 9007199254740993}}`)
	n.Call("location/shed", "subscribe", `{"topics": ["shed/+"]}`)
	p.visit("#/locations/shed/facts")
	p.click("button", "Edit")
	harness.Equal(t, p.eval(`document.querySelector("[name=fact]").value.includes("9007199254740993")`), "true")
	p.fill("fact", `{"serial": `)
	p.click("button", "Save")
	p.await("[role=alert]", "The fact is not JSON")
	p.fill("fact", `{"serial": 9007199254740995}`)
	p.press("Tab")
	p.press("Tab")
	p.press("Enter")
	p.await("td", "9007199254740995")
	harness.Equal(t, n.Call("location/shed", "fact_get", `{"id": "meter"}`).Get("fact"), `{"serial":9007199254740995}`)

	n.Call("location/shed", "rule_add", `{"id": "echo", "rule": {"when": {"go": 1}, "action": {"type": "publish", "parameters": {"topic": "shed/door", "json": {"ajar": true}}}}}`)
	p.click(".tabs a", "Try an event")
	p.click("button", "Catch a real one")
	harness.Eventually(t, "a message is caught", func() bool {
		n.Call("location/shed", "ingest", `{"event": {"go": 1}}`)
		return p.has(".editor", "ajar")
	})
}

func deadLetters(t *testing.T, n *harness.Node, p *tab) {
	var calls atomic.Int32
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if calls.Add(1) == 1 {
			http.Error(w, "out of paper", http.StatusGone)
		}
	}))
	defer hook.Close()
	n.Call("location/office", "rule_add", `{"id": "print", "rule": {"when": {}, "action": {"type": "post", "parameters": {"url": "`+hook.URL+`"}}}}`)
	n.Call("location/office", "ingest", `{"event": {}}`)
	harness.Eventually(t, "it is a dead letter", func() bool { return n.Call("service/outbox", "list", "").Get("dead_count") == "1" })

	p.visit("#/outbox")
	p.await("td", "out of paper")
	p.click("td button", "Retry")
	p.await(".empty", "No dead letters")
	harness.Eventually(t, "it is sent again", func() bool { return calls.Load() == 2 })
}

func aktors(t *testing.T, n *harness.Node, p *tab) {
	p.visit("#/aktors")
	p.click("button", "Start an aktor")
	p.fill("id", "probes/soil")
	p.fill("code", `[3, 9, 7.5].forEach((wet, i) => aktor.timeseries.append("soil", {wet}, Date.now() - 60000 * (3 - i)));
		console.log("probing");
		aktor.onEvent("flood", () => { throw new Error("drowned") })`)
	p.click("button", "Start")
	p.await(".log", "probing")
	p.await(".plots h3", "soil.wet")
	p.await(".plot-reading", "7.5")

	n.Do(http.MethodPost, "/v1/system/:event/flood", "{}")
	harness.Eventually(t, "it has been restarted", func() bool {
		r := n.Call("service/environ", "aktor_get", `{"id": "probes/soil"}`)
		return r.Get("aktors", "0", "restarts") == "1" && r.Get("aktors", "0", "state") == `"running"`
	})
	p.click(".menu a", "Cluster")
	p.await("[data-key='probes/soil']", "1 restart")
	p.await("[data-key='probes/soil']", "drowned")

	p.click(".tree a", "probes/soil")
	p.click("button", "Stop")
	p.click("dialog button", "Stop")
	p.await(".properties", "stopped")
	p.click("button", "Start")
	p.await(".properties", "running")
}

func line(t *testing.T, n *harness.Node, p *tab) {
	n.Call("robot/scan", "define", `{"event": "scanned", "trigger": {"types": ["page"], "future": ["scanned"]}, "work": {"code": "throw new Error('smudged')"}}`)
	n.Call("robot/mend", "define", `{"event": "mended", "trigger": {"failure": ["scanned"], "future": ["mended"]}, "work": {"code": "'taped'"}}`)
	n.Call("service/items", "item_put", `{"id": "book/1", "types": ["page"]}`)
	harness.Eventually(t, "it is mended", func() bool {
		return n.Call("service/items", "item_get", `{"id": "book/1"}`).Get("steps", "mend") == `"done"`
	})

	p.visit("#/line")
	p.await("[data-key=scan] .failed", "1")
	p.await("[data-key=mend] .done", "1")
	harness.Equal(t, p.eval(`document.querySelectorAll(".diagram g.failure").length`), "1")
	p.click(".station", "mend")
	p.click("button", "Pause")
	p.await("[data-key=mend]", "paused")
	p.click(".station", "mend")
	p.click("a", "book/1")
	p.await(".history .failure", "smudged")
	p.click(".history .success button", "Withdraw")
	p.click("dialog button", "Withdraw")
	p.await(".properties", "mend: waiting")
}

func auctions(t *testing.T, n *harness.Node, p *tab) {
	const publish = `{"manifest": {"name": %[1]q, "version": "1.0.0", "consumes": ["%[1]s_wanted"], "aktor": {"script": "main.js"}, "requires": %s},
		"files": {"main.js": "aktor.onEvent('%[1]s_wanted', () => {})"}}`
	for name, requires := range map[string]string{"chime": `{}`, "siren": `{"labels": {"speaker": "loud"}}`} {
		n.Call("service/behaviours", "publish", fmt.Sprintf(publish, name, requires))
		n.Do(http.MethodPost, "/v1/system/:event/"+name+"_wanted", "{}")
	}
	harness.Eventually(t, "both are settled", func() bool {
		listed := n.Call("service/behaviours", "blacklist", "").Body
		return strings.Contains(listed, "chime_wanted") && strings.Contains(listed, "siren_wanted")
	})
	p.visit("#/behaviours")
	p.await("article[data-key$=chime] .bids", "won")
	p.await("article[data-key$=siren] .bids", "speaker")
	p.click("tr[data-key^=siren_wanted] button", "Try again")
	p.await(".toast", "siren_wanted")
	harness.Equal(t, strings.Contains(n.Call("service/behaviours", "blacklist", "").Body, "siren_wanted"), false)
}

// controls comes after auctions, whose behaviour it uses.
func controls(t *testing.T, n *harness.Node, p *tab) {
	p.visit("#/behaviours")
	p.click("tr[data-key^=chime] button", "Uninstall")
	p.click("dialog button", "Uninstall")
	p.click("tr[data-key^=chime] button", "Install")
	p.await(".toast", "Installed chime")

	p.visit("#/traces")
	p.click("button", "Turn tracing off")
	p.await("button", "Turn tracing on")
	harness.Equal(t, n.Call("service/observe", "trace_list", "").Get("nodes", "0", "tracing"), "false")
	p.click("button", "Turn tracing on")
	p.await("button", "Turn tracing off")

	p.visit("#/locations/loft/settings")
	for field, text := range map[string]string{"topics": "loft/#\n\n roof/+ ", "parents": "house"} {
		p.fill(field, text)
		p.click("button", "Save "+field)
		p.await(".toast", "Saved the "+field)
	}
	described := n.Call("location/loft", "describe", "")
	harness.Equal(t, described.Get("topics")+described.Get("parents"), `["loft/#","roof/+"]["house"]`)
	p.click("button", "Delete this location")
	p.click("dialog button", "Delete")
	p.await("h1", "Locations")
	harness.Equal(t, n.Call("location/loft", "describe", "").Get("topics"), "[]")
}

func bridge(t *testing.T, browser *chromium) {
	n := harness.Start(t, "anonymous: system\nbridges: [{name: barn, url: 'mqtt://"+harness.FreeAddress(t, "127.0.0.1")+"', out: [{topic: 'alerts/#'}]}]")
	device := n.Connect()
	harness.Eventually(t, "a message waits for the other broker", func() bool {
		device.Send("alerts/a", "{}")
		r := n.Call("service/bridges", "status", "")
		return r.Get("bridges", "0", "backlog") > "0" && r.Get("bridges", "0", "last_error") != ""
	})
	p := browser.open(t, n.URL+"/console/#/bridges")
	p.await(".error-text", "refused")
	p.click("button", "Discard the backlog")
	p.click("dialog button", "Discard")
	p.await(".toast", "Discarded")
	harness.Equal(t, n.Call("service/bridges", "status", "").Get("bridges", "0", "backlog"), "0")

	p.click(".menu a", "Cluster")
	p.click(".tree summary", "service/bridges")
	p.click(".tree a", "service/bridges/barn")
	p.await("h1", "Bridges")
}

func drain(t *testing.T, browser *chromium) {
	first := harness.FreeAddress(t, "127.0.0.1")
	n := harness.Start(t, "name: attic\ncluster: "+first)
	harness.Spawn(t, "--name", "barn", "--cluster", harness.FreeAddress(t, "127.0.0.1"), "--join", first)
	draining := func() bool {
		return slices.ContainsFunc(n.Members(), func(m cluster.Member) bool { return m.Name == "barn" && m.Draining })
	}
	members := n.Members()
	barn := members[slices.IndexFunc(members, func(m cluster.Member) bool { return m.Name == "barn" })]

	p := browser.open(t, signInLink(t, n.Client))
	p.click("tr[data-key='"+barn.ID+"'] button", "Drain")
	p.click("dialog button", "Drain")
	p.await(".toast", "barn is drained")
	harness.Equal(t, draining(), true)
	p.click("button", "Undo drain")
	p.await(".toast", "barn takes work again")
	harness.Equal(t, draining(), false)
}

// markup puts some wherever a device or a user can put text, and looks at each page that shows it.
func markup(t *testing.T, n *harness.Node, p *tab) {
	const text = `<img src=x onerror=document.title=1 class=planted>`
	fill := func(format string) string { return strings.ReplaceAll(format, "TEXT", text) }
	name, inPath := "location/"+url.PathEscape(text), url.PathEscape(text)
	n.Call(name, "fact_add", fill(`{"id": "fact TEXT", "fact": {"TEXT": "TEXT"}}`))
	n.Call(name, "rule_add", fill(`{"id": "TEXT", "rule": {"when": {"say": "?s"}, "actions": [
		{"type": "publish", "parameters": {"topic": "said/${s}", "payload": "${s}", "retain": true}},
		{"type": "request", "parameters": {"address": "service/items", "name": "item_get", "params": {"TEXT": 1}}},
		{"code": "throw new Error(s)"}]}}`))
	correlator := n.Try(name, "ingest", fill(`{"event": {"say": "TEXT"}}`)).Header.Get("Correlator")
	n.Call("service/items", "item_put", fill(`{"id": "TEXT", "types": ["TEXT"], "data": {"a": "TEXT"}, "event": "TEXT", "details": "TEXT"}`))
	n.Call("service/environ", "aktor_start", fill(`{"id": "TEXT", "code": "console.log('TEXT'); aktor.timeseries.append('TEXT', 1)"}`))

	for _, page := range []struct{ path, selector string }{
		{"locations", "td"}, {"locations/" + inPath, "td .error-text"}, {"locations/" + inPath + "/facts", "td .json"},
		{"locations/" + inPath + "/rule/" + inPath, ".editor"}, {"locations/" + inPath + "/try", ".verdict"},
		{"events", ".messages .json"}, {"traces", "td"}, {"traces/" + correlator, ".spans"}, {"outbox", "td"},
		{"cluster", ".tree"}, {"aktors", "td"}, {"aktors/" + inPath, ".log"}, {"line", "td"}, {"items/" + inPath, ".history"},
	} {
		p.visit("#/" + page.path)
		p.await(page.selector, text)
		if p.eval(`document.querySelector(".planted")`) != "null" {
			t.Errorf("%s made an element of it", page.path)
		}
	}
	harness.Equal(t, p.eval(`try { document.body.innerHTML = "<b>" } catch (error) { error.name }`), `"TypeError"`)
	p.eval("0") // by which time the browser has reported its refusal
	p.faults = nil
}

func roles(t *testing.T, n *harness.Node, p *tab) {
	n.Call("location/north/bed", "fact_add", `{"fact": {"a": 1}}`)
	n.Call("location/south/bed", "fact_add", `{"fact": {"a": 1}}`)
	signIn := func(token string) {
		p.fill("token", token)
		p.press("Enter")
	}
	p.click("button", "Sign out")
	harness.Equal(t, p.eval("sessionStorage.length + localStorage.length"), "0")
	signIn("wrong")
	p.await("[role=alert]", "The token is not known")

	signIn(n.As(`{"id": "lamp", "role": "device"}`).Token)
	p.await("h1", "Live events")
	harness.Equal(t, p.eval(`document.querySelector(".menu").textContent`), `"Live events"`)
	p.visit("#/outbox")
	p.await(".empty", "needs the role operator")
	p.click("button", "Sign out")

	signIn(n.As(`{"id": "ann", "role": "operator", "locations": ["north/#"]}`).Token)
	p.visit("#/locations")
	p.await("td", "north/bed")
	harness.Equal(t, p.has("td", "south"), false)
	p.visit("#/locations/south%2Fbed/facts")
	p.await(".empty", "not among the locations of its token")
	p.visit("#/aktors")
	p.await(".live > .stack > .panel", "")
	harness.Equal(t, p.has("button", "Start") || p.has("button", "Stop"), false)

	n.Call("service/cluster", "token_revoke", `{"id": "ann"}`)
	p.visit("#/outbox")
	p.await("[role=alert]", "sign in again")
	p.must("Page.navigate", object{"url": n.URL + "/console/#code=STALE"})
	p.await("[role=alert]", "has been used or has expired")
}
