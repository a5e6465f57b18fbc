package rulio_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestWorkTree(t *testing.T) {
	node := start(t, "")
	node.rule("r", `{"when": {"pattern": {"a": "?a"}}, "action": {"code": "a + 1"}}`)
	want := strings.NewReplacer(
		"DONE", `"disposition": {"msg": "complete", "status": "complete"}`,
		"BOUND", `{"?a": 1, "?event": {"a": 1}, "?location": "home", "?ruleId": "r"}`,
		"ACTION", `{"code": "a + 1", "endpoint": "javascript", "subvars": true}`,
	).Replace(`{"event": {"a": 1}, DONE, "values": [2], "children": [{
		"rule": {"id": "r", "when": {"pattern": {"a": "?a"}}, "condition": null, "actions": [ACTION], "once": false, "props": null, "expires": 0},
		"bindingss": [BOUND], DONE, "DoneWork": {DONE},
		"children": [{"bindings": BOUND, DONE, "children": [{"bindings": BOUND, "action": ACTION, DONE, "value": 2}]}]}]}`)
	r := node.ok(ingest, `event={"a":1}`)
	harness.Equal(t, encode(decode(r.Get("result"))), encode(decode(want)))
	harness.Equal(t, r.Get("id"), encode(r.Header.Get("Correlator")))
}

func TestRetryRunsWhatIsIncomplete(t *testing.T) {
	node := start(t, "")
	const needsFact = `Env.Search({ready: '?r'}).Found[0].Id`
	node.rule("1", `{"when": {}, "actions": [{"code": "Env.AddFact('', {ran: 1}); 'first'"}, {"code": "`+needsFact+`"}]}`)
	node.rule("2", `{"when": {}, "condition": {"code": "`+needsFact+`"}, "action": {"code": "'last'"}}`)

	failed := node.post(ingest, `event={}`)
	harness.Equal(t, failed.Code, http.StatusBadRequest)
	harness.Equal(t, failed.Get("result", "values"), `["first"]`)
	harness.Equal(t, failed.Get("result", "children", "1", "children", "0", "disposition", "status"), `"unknown"`)

	const retry = "/loc/events/retry?location=home"
	again := node.ok(retry, `{"work": `+failed.Get("result")+`}`)
	harness.Equal(t, again.Get("result", "values"), `["first"]`)
	node.ok("/loc/facts/add?location=home", `id=second&fact={"ready":true}`)
	node.answers(retry, encode(object{"work": again.Get("result")}), `["first","second","last"]`, "result", "values")
	node.answers("/loc/facts/query?location=home", `query={"pattern":{"ran":"?"}}`, `[{}]`, "Bss")
}

func TestOnlyASerialActionFailsItsEvent(t *testing.T) {
	node := start(t, "")
	const actions = `"actions": [{"code": "Env.AddFact('f', {}); throw 'no'"}, {"code": "'next'"}]`
	node.rule("r", `{"when": {}, `+actions+`}`)
	node.yields(`{}`, `["next"]`)
	node.rule("r", `{"when": {}, "policies": {"serialActions": true}, `+actions+`}`)
	node.refuses(ingest, `event={}`, http.StatusBadRequest, `"values":[]`)
	node.refuses("/loc/facts/get?location=home", `id=f`, http.StatusBadRequest, "not found")
}

// TestWhereRulioDoesOtherwise has the cases that the comparison with Rulio
// keeps clear of.
func TestWhereRulioDoesOtherwise(t *testing.T) {
	node := start(t, "")
	for _, c := range []struct{ rule, event, want string }{
		{`"when": {}, "condition": {"or": [{"code": "0"}, {"code": "''"}]}, "action": "1"`, `{}`, `[]`},
		{`"when": {}, "action": "Env.out(1); Env.out(2); 3"`, `{}`, `[1,2,3]`},
		{`"when": {}, "schedule": "+1h", "action": "1"`, `{}`, `[]`},
		{`"when": {"a": "?a"}, "condition": {"pattern": {"rule": "?a"}}, "action": "1"`, `{"a": "?any"}`, `[]`},
		{`"when": {"a": "?a"}, "action": "[typeof a, a + 1n]"`, `{"a": 9007199254740993}`, `[["bigint",9007199254740994]]`},
		{`"when": {"a": "?a"}, "action": "a === null"`, `{"a": null}`, `[true]`},
		{`"when": {"a": 1, "b": "??b"}, "action": "typeof b"`, `{"a": 1}`, `["undefined"]`},
		{`"when": {"a": ["?x", "?y"]}, "action": "[x, y]"`, `{"a": [1, "b"]}`, `[[1,"b"],["b",1]]`},
		{`"when": {"a": 1, "?key": 1}, "action": "key"`, `{"a": 1, "b": 1}`, `["b"]`},
	} {
		node.rule("r", "{"+c.rule+"}")
		node.yields(c.event, c.want)
	}
}

func TestFamilies(t *testing.T) {
	node := start(t, "")
	node.ok("/loc/facts/add?location=root", `id=f&fact={"a":1}`)
	for name, parents := range map[string]string{"left": `["root"]`, "right": `["root"]`, "home": `["left","right"]`} {
		node.ok("/loc/parents?location="+name, "set="+parents)
	}
	const query = "/loc/facts/query?location=home"
	node.answers(query, `query={"pattern":{"a":"?a"}}`, `[{"?a":1}]`, "Bss")
	node.ok("/loc/facts/add?location=left", `id=f&fact={"a":2}`)
	node.refuses(query, `query={"pattern":{"a":"?a"}}`, http.StatusBadRequest, "duplicate id")
}

func TestScheduledRuleRunsOnce(t *testing.T) {
	node := start(t, "")
	node.rule("r", `{"schedule": "+10ms", "action": {"code": "Env.AddFact('ran', {})"}}`)
	harness.Eventually(t, "the rule has run", func() bool { return node.post("/loc/facts/get?location=home", "id=ran").Code == http.StatusOK })
	node.answers("/loc/rules/list?location=home", "", `{"ids":[]}`)
}
