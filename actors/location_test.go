package actors_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

const home = "location/home"

// addRule adds a rule with a pattern and one action.
func addRule(c harness.Client, address, id, pattern, action string) {
	c.Call(address, "rule_add", fmt.Sprintf(`{"id": %q, "rule": {"when": {"pattern": %s}, "action": %s}}`, id, pattern, action))
}

func active(n *harness.Node) string {
	return n.Call("service/cluster", "status", "").Get("counts", "active")
}

func TestRulesAndFacts(t *testing.T) {
	n := harness.Start(t, "")
	n.Call(home, "fact_add", `{"id": "limit", "fact": {"device": "fan", "limit": 30, "serial": 18446744073709551615}}`)
	rule := `{"actions":[{"code":"'hot ' + t"}],"condition":{"and":[{"pattern":{"device":"?d","limit":"?l"}},{"code":"t > l"}]},"when":{"pattern":{"device":"?d","temp":"?t"}}}`
	n.Call(home, "rule_add", `{"id": "hot", "rule": `+rule+`}`)
	n.Restart()

	const event = `{"event": {"device": "fan", "temp": 31}}`
	harness.Equal(t, n.Call(home, "ingest", event).Body, `{"status":"status.success","values":["hot 31"],"fired":["hot"]}`)
	harness.Equal(t, n.Call(home, "ingest", `{"event": {}}`).Body, `{"status":"status.success","values":[],"fired":[]}`)
	harness.Equal(t, n.Call(home, "explain", event).Get("rules", "0", "fired"), "true")
	harness.Equal(t, n.Call(home, "rule_get", `{"id": "hot"}`).Get("rule"), rule)
	harness.Equal(t, n.Call(home, "rule_list", "").Get("ids"), `["hot"]`)
	harness.Equal(t, n.Call(home, "fact_search", `{"pattern": {"serial": "?s"}}`).Get("found"),
		`[{"id":"limit","fact":{"device":"fan","limit":30,"serial":18446744073709551615},"bindings":[{"?s":18446744073709551615}]}]`)
	harness.Equal(t, n.Call(home, "fact_search", `{"pattern": {}}`).Get("found", "1"), "")
	harness.Equal(t, n.Call("service/locations", "list", "").Get("locations"), `["home"]`)

	n.Fails(home, "fact_add", `{"id": "hot", "fact": {}}`, cluster.StatusInvalid, "the id of a rule")
	n.Fails(home, "rule_add", `{"id": "limit", "rule": `+rule+`}`, cluster.StatusInvalid, "the id of a fact")
	n.Fails(home, "fact_remove", `{"id": "hot"}`, cluster.StatusNotFound, "is a rule")
	n.Call(home, "rule_disable", `{"id": "hot"}`)
	harness.Equal(t, n.Call(home, "ingest", event).Get("fired"), `[]`)
	n.Call(home, "rule_remove", `{"id": "hot"}`)
	n.Call(home, "fact_remove", `{"id": "limit"}`)
	n.Fails(home, "fact_get", `{"id": "limit"}`, cluster.StatusNotFound, `no fact "limit"`)
	harness.Equal(t, n.Call(home, "describe", "").Get("stats", "bytes"), "0")
}

func TestBadInputFailsAndNamesItsCause(t *testing.T) {
	n := harness.Start(t, "limits: {script_time: 500ms, script_memory: 16MiB, message: 1MiB}")
	for i := range 100 {
		n.Call(home, "fact_add", fmt.Sprintf(`{"fact": {"n": %d}}`, i))
	}
	for id, code := range map[string]string{
		"loop": "for (;;) {}", "recursion": "(function f() { f() })()", "memory": "var a = []; for (;;) a.push('x'.repeat(1e5) + a.length)", "throw": "null.x",
	} {
		addRule(n.Client, home, id, fmt.Sprintf(`{%q: 1}`, id), fmt.Sprintf(`{"code": %q}`, code))
	}
	n.Call(home, "rule_add", `{"rule": {"when": {"join": 1}, "action": "1",
		"condition": {"and": [{"pattern": {"n": "?a"}}, {"pattern": {"n": "?b"}}, {"pattern": {"n": "?c"}}, {"pattern": {"n": "?d"}}]}}}`)
	nested := func(depth int) string {
		return `{"event": {"a": ` + strings.Repeat("[", depth) + strings.Repeat("]", depth) + `}}`
	}

	for _, c := range []struct {
		name, params string
		status       cluster.Status
		cause        string
	}{
		{"ingest", `{"event": {"a": }}`, cluster.StatusInvalid, "malformed JSON at byte 16"},
		{"ingest", `{"evnt": {}}`, cluster.StatusInvalid, "params.evnt is not known; the fields are: event, work"},
		{"ingest", `{"event": 5}`, cluster.StatusInvalid, "must be an object, not a number"},
		{"ingest", ``, cluster.StatusInvalid, "event is required"},
		{"ingest", `[]`, cluster.StatusInvalid, "params must be an object"},
		{"fact_get", `{"id": 5}`, cluster.StatusInvalid, "params.id must be a string"},
		{"ingets", ``, cluster.StatusNotFound, "it has: ingest,"},
		{"subscribe", `{"topics": ["a/#/b"]}`, cluster.StatusInvalid, "a/#/b"},
		{"rule_add", `{"rule": {"when": {}, "action": "1;\n)"}}`, cluster.StatusInvalid, "line 2"},
		{"ingest", nested(200), cluster.StatusTooLarge, "more than 100 levels"},
		{"ingest", nested(200_000), cluster.StatusTooLarge, "nested too deeply"},
		{"ingest", nested(600_000), cluster.StatusTooLarge, "limits.message"},
		{"ingest", `{"event": {"loop": 1}}`, cluster.StatusTooLarge, "500ms"},
		{"ingest", `{"event": {"recursion": 1}}`, cluster.StatusTooLarge, `rule "recursion"`},
		{"ingest", `{"event": {"memory": 1}}`, cluster.StatusTooLarge, `rule "memory"`},
		{"ingest", `{"event": {"join": 1}}`, cluster.StatusTooLarge, "100000 sets of bindings"},
		{"ingest", `{"event": {"throw": 1}}`, cluster.StatusFailure, "TypeError"},
	} {
		n.Fails(home, c.name, c.params, c.status, c.cause)
	}
	harness.Equal(t, n.Call(home, "describe", "").Get("stats", "facts"), "100")
}

func TestAStalledLocationStallsNoOther(t *testing.T) {
	n := harness.Start(t, "")
	called, proceed := make(chan struct{}), make(chan struct{})
	slow := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		close(called)
		<-proceed
	}))
	defer slow.Close()
	addRule(n.Client, "location/city", "r", `{}`, `{"code": "location"}`)
	n.Call(home, "inherit", `{"parents": ["city"]}`)

	stalled := make(chan harness.Reply, 1)
	go func() { stalled <- n.Try("location/city", "eval", fmt.Sprintf(`{"code": "Env.get('%s')"}`, slow.URL)) }()
	harness.Receive(t, called)
	harness.Equal(t, n.Call(home, "ingest", `{"event": {}}`).Get("values"), `["home"]`)
	close(proceed)
	harness.Equal(t, harness.Receive(t, stalled).OK(), true)
	n.Fails("location/city", "inherit", `{"parents": ["home"]}`, cluster.StatusInvalid, "city -> home -> city")
}

func TestASleepingLocationIsWokenByItsTopicsAndTimers(t *testing.T) {
	n := harness.Start(t, "limits: {idle: 1ms}")
	addRule(n.Client, home, "echo", `{"value": "?v"}`, `{"type": "publish", "parameters": {"topic": "out", "qos": 0, "payload": "${topic} ${v}"}}`)
	n.Call(home, "subscribe", `{"topics": ["in/+"]}`)
	n.Restart()
	harness.Equal(t, active(n), "0")
	m := n.Connect().Listen("out")
	m.Send("in/door", "OPEN")
	m.Expect("out in/door OPEN")
	harness.Eventually(t, "it sleeps again", func() bool { return active(n) == "0" })

	n.Call(home, "fact_add", `{"id": "brief", "fact": {"ttl": "700ms"}}`)
	n.Call(home, "fact_add", `{"fact": {"lasting": 1, "deleteWith": ["brief"]}}`)
	n.Call(home, "rule_add", `{"rule": {"schedule": "+1s", "condition": {"not": {"pattern": {"lasting": 1}}},
		"action": {"type": "publish", "parameters": {"topic": "out", "payload": "rang", "retain": true}}}}`)
	n.Restart()
	n.Connect().Listen("out").Expect("out rang")
	harness.Equal(t, n.Call(home, "rule_list", "").Get("ids"), `["echo"]`)
}

func TestAnEventThatChangesNothingTouchesNoDisk(t *testing.T) {
	n := harness.Start(t, "")
	addRule(n.Client, home, "r", `{}`, `{"code": "1"}`)
	index := func() string { return n.Call("service/cluster", "status", "").Get("counts", "log_index") }
	before := index()
	n.Call(home, "ingest", `{"event": {}}`, "Idempotency-Key", "a")
	harness.Equal(t, index(), before)
	n.Call(home, "fact_add", `{"fact": {}}`)
	harness.Equal(t, index() != before, true)
}

func TestThrottling(t *testing.T) {
	n := harness.Start(t, "limits: {events_per_second: 0.001}")
	n.Call(home, "ingest", `{"event": {}}`)
	n.Fails(home, "ingest", `{"event": {}}`, cluster.StatusBusy, "0.001 events a second")
	n.Call(home, "rule_list", "")
	n.Call("location/other", "ingest", `{"event": {}}`)
}

func TestAnOperatorsRulesStayWithinItsGrant(t *testing.T) {
	n := harness.Start(t, "")
	operator := n.As(`{"id": "tenant", "role": "operator", "locations": ["home/#"], "topics": ["home/#"]}`)
	publish := `{"rule": {"when": {}, "action": {"type": "publish", "parameters": {"topic": "%s"}}}}`
	for name, params := range map[string]string{
		"rule_add":  fmt.Sprintf(publish, "office/door"),
		"subscribe": `{"topics": ["#"]}`,
		"inherit":   `{"parents": ["office"]}`,
		"fact_add":  `{"fact": {"!parents": ["office"]}}`,
	} {
		operator.Fails(home, name, params, cluster.StatusUnauthorized, "token")
	}
	operator.Fails("location/office", "rule_list", "", cluster.StatusUnauthorized, "not among the locations")
	n.Fails(home, "rule_add", fmt.Sprintf(publish, "lamp/:event/on"), cluster.StatusUnauthorized, "reserved")
	n.Fails(home, "subscribe", `{"topics": ["+/:response"]}`, cluster.StatusUnauthorized, "only their owner")

	operator.Call(home, "rule_add", fmt.Sprintf(publish, "${where}/door"))
	operator.Fails(home, "ingest", `{"event": {"where": "office"}}`, cluster.StatusFailure, "may not publish on office/door")

	addRule(operator, "location/home/attic", "mint", `{}`,
		`{"type": "request", "parameters": {"address": "service/cluster", "name": "token_create", "params": {"id": "x", "role": "system"}}}`)
	addRule(n.Client, "location/office", "lost", `{}`, `{"type": "request", "parameters": {"address": "location/x", "name": "nothing"}}`)
	n.Call("location/office", "ingest", `{"event": {}}`)
	n.Call("location/home/attic", "ingest", `{"event": {}}`)
	awaitDead(t, n, 2)
	own := operator.Call("service/outbox", "list", "")
	harness.Equal(t, own.Get("dead_count"), "1")
	harness.Equal(t, strings.Contains(own.Get("dead", "0", "error"), "needs the role system"), true)
}

func TestDefineChangesOnlyWhatDiffers(t *testing.T) {
	n := harness.Start(t, "")
	define := func(extra string) string {
		return n.Call(home, "define", `{"topics": ["in"], "facts": {"count": {"n": 0}}, "rules": {"r": {"when": {}, "action": "1"}}`+extra+`}`).Get("changes")
	}
	const all = `[{"kind":"fact","id":"count","change":"add"},{"kind":"rule","id":"r","change":"add"},{"kind":"topics","change":"add"}]`
	harness.Equal(t, define(`, "dry_run": true`), all)
	harness.Equal(t, define(""), all)
	harness.Equal(t, define(""), `[]`)

	n.Call(home, "fact_add", `{"id": "count", "fact": {"n": 5}}`)
	n.Call(home, "rule_remove", `{"id": "r"}`)
	harness.Equal(t, define(`, "source": "a"`), `[]`)
	harness.Equal(t, define(""), `[{"kind":"fact","id":"count","change":"update"},{"kind":"rule","id":"r","change":"add"}]`)

	n.Fails(home, "define", `{"facts": {"count": {"n": 9}}, "rules": {"bad": {}}}`, cluster.StatusInvalid, "rules.bad: ")
	harness.Equal(t, n.Call(home, "fact_get", `{"id": "count"}`).Get("fact"), `{"n":0}`)
}

func TestARuleThatHasRunOnceIsDefinedAgainOnlyIfEdited(t *testing.T) {
	n := harness.Start(t, "")
	define := func(schedule string) string {
		return n.Call(home, "define", `{"rules": {"r": {"schedule": "`+schedule+`", "action": "1"}}}`).Get("changes")
	}
	for _, schedule := range []string{"!2020-01-01T00:00:00Z", "+1ms"} {
		harness.Equal(t, define(schedule), `[{"kind":"rule","id":"r","change":"add"}]`)
		harness.Eventually(t, "it has run", func() bool { return n.Call(home, "rule_list", "").Get("ids") == "[]" })
		harness.Equal(t, define(schedule)+define(schedule), "[][]")
	}
}

func TestARepeatedDefinitionUndoesNothing(t *testing.T) {
	n := harness.Start(t, "")
	define := func(source string, version int) string {
		n.Call(home, "define", fmt.Sprintf(`{"source": %q, "topics": ["v%d"], "facts": {"f": {"v": %[2]d}}}`, source, version))
		return n.Call(home, "describe", "").Get("topics") + n.Call(home, "fact_get", `{"id": "f"}`).Get("fact")
	}
	harness.Equal(t, define("a", 1), `["v1"]{"v":1}`)
	harness.Equal(t, define("b", 1), `["v1"]{"v":1}`)
	harness.Equal(t, define("", 2), `["v2"]{"v":2}`)
	harness.Equal(t, define("b", 1), `["v2"]{"v":2}`)

	n.Call(home, "subscribe", `{"topics": ["mine"]}`)
	n.Call(home, "fact_add", `{"id": "f", "fact": {"v": 0}}`)
	harness.Equal(t, define("a", 2), `["mine"]{"v":0}`)
	harness.Equal(t, define("a", 3), `["v3"]{"v":3}`)
	harness.Equal(t, define("b", 1), `["v3"]{"v":3}`)
	harness.Equal(t, define("a", 2), `["v2"]{"v":2}`)
}

func TestSlipsThatWouldDoNothingAreNamed(t *testing.T) {
	n := harness.Start(t, "")
	addRule(n.Client, "location/city", "hot", `{}`, `"1"`)
	n.Fails(home, "inherit", `{"parents": ["location/city"]}`, cluster.StatusInvalid, `give the name, "city"`)
	n.Call(home, "inherit", `{"parents": ["city"]}`)
	for _, operation := range []string{"rule_disable", "rule_enabled", "rule_enable"} {
		n.Fails(home, operation, `{"id": "hto"}`, cluster.StatusNotFound, `no rule "hto"`)
		n.Call(home, operation, `{"id": "hot"}`)
	}

	n.Call(home, "subscribe", `{"topics": ["sensors/#"]}`)
	harness.Equal(t, n.Call(home, "explain", `{"event": {}, "topic": "sensors/a"}`).Get("rules", "0", "fired"), "true")
	missed := n.Call(home, "explain", `{"event": {}, "topic": "sensor/a"}`)
	harness.Equal(t, missed.Get("rules", "0", "fired"), "false")
	harness.Equal(t, strings.Contains(missed.Get("rules", "0", "why"), "does not subscribe"), true)
}

func TestScriptsRunCommandsOnlyIfAllowed(t *testing.T) {
	t.Setenv("TROUPE_CLUSTER_SECRET", "secret")
	const script = `{"code": "var r = Env.bash('cat; echo $A$TROUPE_CLUSTER_SECRET; exit 3', {stdin: 'in ', addEnv: {A: 'a'}}); [r.Stdout, r.Success]"}`
	n := harness.Start(t, "")
	n.Fails(home, "eval", script, cluster.StatusInvalid, "allow_exec")
	n.Config.AllowExec = true
	n.Restart()
	harness.Equal(t, n.Call(home, "eval", script).Get("value"), `["in a\n",false]`)
}
