package engine_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/engine"
)

func TestMatching(t *testing.T) {
	s := newSite(t, engine.Options{})
	for _, c := range []struct{ name, pattern, fact, want string }{
		{"partial", `{"a":1,"b":"?x"}`, `{"a":1,"b":2,"c":3}`, `[{"?x":2}]`},
		{"types differ", `{"a":1}`, `{"a":"1"}`, `[]`},
		{"null is a value", `{"a":null}`, `{}`, `[]`},
		{"set", `{"a":["?x"]}`, `{"a":[2,3,2]}`, `[{"?x":2},{"?x":3}]`},
		{"set gives each item once", `{"a":[2,"?x"]}`, `{"a":[2,3]}`, `[{"?x":3}]`},
		{"set backtracks", `{"a":[{"k":"?x"},{"k":1}]}`, `{"a":[{"k":1},{"k":2}]}`, `[{"?x":2}]`},
		{"two variables in a set", `{"a":["?x","?y"]}`, `{"a":[1,2]}`, `[{"?x":1,"?y":2},{"?x":2,"?y":1}]`},
		{"repeated", `{"a":"?x","b":{"c":"?x"}}`, `{"a":1,"b":{"c":1}}`, `[{"?x":1}]`},
		{"repeated and different", `{"a":"?x","b":"?x"}`, `{"a":1,"b":2}`, `[]`},
		{"bound set matches a superset", `{"a":"?x","b":"?x"}`, `{"a":[1],"b":[2,1]}`, `[{"?x":[1]}]`},
		{"bound text is no variable", `{"a":"?x","b":"?x"}`, `{"a":["?y"],"b":[5]}`, `[]`},
		{"optional", `{"a":"??x","b":"??y","c":["??z"]}`, `{"a":1,"c":[]}`, `[{"??x":1}]`},
		{"anonymous", `{"a":"?","b":"?"}`, `{"a":1,"b":2}`, `[{}]`},
		{"property variable", `{"kind":"hub","?room":{"on":true}}`, `{"kind":"hub","hall":{"on":true},"attic":{"on":false}}`, `[{"?room":"hall"}]`},
		{"large integers", `{"a":9007199254740993}`, `{"a":9007199254740992}`, `[]`},
	} {
		got := must(s, func(tx *engine.Tx) (json.RawMessage, error) { return tx.Match([]byte(c.pattern), []byte(c.fact)) })
		if string(got) != c.want {
			t.Errorf("%s: got %s; want %s", c.name, got, c.want)
		}
	}
}

func TestConditions(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.fact("a", `{"who":"ana","likes":"tea","age":30}`)
	s.fact("b", `{"who":"bo","drinks":"milk","age":0}`)
	for query, want := range map[string]string{
		`{}`:        `[{}]`,
		`{"or":[]}`: `[]`,
		`{"or":[{"pattern":{"likes":"?x"}},{"pattern":{"drinks":"?x"}}]}`:                     `[{"?x":"tea"},{"?x":"milk"}]`,
		`{"or":[{"pattern":{"likes":"?x"}},{"pattern":{"drinks":"?x"}}],"shortCircuit":true}`: `[{"?x":"tea"}]`,
		`{"and":[{"pattern":{"who":"?w"}},{"not":{"pattern":{"who":"?w","likes":"?"}}}]}`:     `[{"?w":"bo"}]`,
		`{"and":[{"pattern":{"age":"?n"}},{"code":"n"}]}`:                                     `[{"?n":30}]`,
		`{"and":[{"code":["var w = 'bo';","({w: w})"]},{"pattern":{"who":"?w","age":"?n"}}]}`: `[{"?n":0,"?w":"bo"}]`,
	} {
		equal(t, string(must(s, func(tx *engine.Tx) (json.RawMessage, error) { return tx.Query([]byte(query)) })), want)
	}
}

func TestBadRulesAreRefusedByName(t *testing.T) {
	s := newSite(t, engine.Options{})
	for rule, want := range map[string]string{
		`{"when":`:                 "malformed JSON at byte",
		`[]`:                       "must be an object, not an array",
		`{"action":"1"}`:           "needs a trigger",
		`{"when":{"a":1}}`:         `needs an "action"`,
		on(`{}`, "1;\n2 +*"):       "line 2",
		on(`{"?a":1,"?b":2}`, "1"): "one variable key",
		`{"when":{"pattern":{},"topic":"a"},"action":"1"}`:                             `has "topic" beside "pattern"`,
		`{"schedule":"0 30 6 * * *","action":"1"}`:                                     "the last is the year",
		`{"when":{"a":1},"conditon":{},"action":"1"}`:                                  `did you mean "condition"`,
		`{"when":{"a":1},"condition":{"and":[{"a":1}]},"action":"1"}`:                  `condition.and[0]: needs one of`,
		`{"when":{},"condition":{"pattern":{},"code":"1"},"action":"1"}`:               `has both "pattern" and "code"`,
		`{"schedule":"often","action":"1"}`:                                            "rule.schedule",
		`{"schedule":"0 0 1 1 * 2001","action":"1"}`:                                   "no time in the future",
		`{"schedule":"@daily","timezone":"Mars","action":"1"}`:                         "no time zone",
		`{"when":{},"ttl":"soon","action":"1"}`:                                        "rule.ttl",
		`{"when":{},"action":{"type":"fax"}}`:                                          "the types are publish",
		`{"when":{},"action":{"code":"1","endpoint":"nowhere"}}`:                       "nor a configured service",
		`{"when":{},"action":{"code":"1","opts":{"libraries":["x"]}}}`:                 "nor a configured library",
		`{"when":{},"action":{"type":"publish","parameters":{"topic":"a/#"}}}`:         "wildcards",
		`{"when":{},"action":{"type":"publish","parameters":{"topic":"a/${b"}}}`:       "placeholder",
		`{"when":{},"action":{"type":"publish","parameters":{"topic":"a","qos":3}}}`:   "0, 1 or 2",
		`{"when":{},"action":{"type":"publish","parameters":{"topic":"a","body":""}}}`: `no field "body"`,
		`{"when":{},"action":{"type":"post","parameters":{"url":"${url}"}}}`:           "http://",
	} {
		wantError(t, s.tryRule("r", rule), want)
	}
	equal(t, len(s.stored), 0)
}

func TestExpiryAndDeleteWith(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.fact("visit", `{"ttl":"1500ms"}`)
	s.fact("badge", `{"deleteWith":["visit","loop"]}`)
	s.fact("loop", `{"deleteWith":["badge"]}`)
	s.fact("later", `{"expires":"2030-01-01T12:01:00Z"}`)
	s.rule("greet", `{"when":{"hi":1},"action":"'hello'","deleteWith":["badge"]}`)
	wantError(t, s.tryFact("old", `{"expires":5}`), "expired at")
	wantError(t, s.tryFact("millis", `{"expires":1893499200000}`), "neither UNIX seconds")

	s.restart()
	s.pass(1499 * time.Millisecond)
	s.yields(`{"hi":1}`, `["hello"]`)
	s.pass(time.Millisecond)
	s.yields(`{"hi":1}`, `[]`)
	s.restart()
	equal(t, s.location.Stats().Facts, 1)
	s.pass(time.Minute)
	equal(t, s.has("later"), false)
}

func TestSchedulesSurviveARestart(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("after", `{"schedule":"+90s","action":"'after'"}`)
	s.rule("at", `{"schedule":"!2030-01-01T12:02:30Z","action":"'at'"}`)
	s.rule("cron", `{"schedule":"* * * * *","action":"'cron'"}`)
	s.rule("madrid", `{"schedule":"0 14 * * *","timezone":"Europe/Madrid","action":"'madrid'"}`)

	equal(t, s.pass(time.Minute), `["cron"]`)
	s.restart()
	equal(t, s.pass(29*time.Second), `[]`)
	equal(t, s.pass(time.Second), `["after"]`)
	s.restart()
	equal(t, s.pass(time.Hour), `["cron" "at" "madrid"]`)
	equal(t, s.has("after") || s.has("at"), false)

	s.do(func(tx *engine.Tx) error { return tx.Enable("cron", false) })
	equal(t, s.pass(time.Minute), `[]`)
	s.do(func(tx *engine.Tx) error { return tx.Enable("cron", true) })
	equal(t, s.pass(time.Minute), `["cron"]`)
}

func TestParents(t *testing.T) {
	home := newSite(t, engine.Options{})
	adopt := func(s *site, names ...string) error {
		return s.try(func(tx *engine.Tx) error { return tx.SetParents(names) })
	}
	city := home.other("city")
	city.fact("limit", `{"limit":5}`)
	city.rule("r", `{"when":{"n":"?n"},"condition":{"pattern":{"limit":"?l"}},"action":"location + (n + l)"}`)
	if err := errors.Join(adopt(home.other("north"), "city"), adopt(home.other("south"), "city"), adopt(home, "north", "south")); err != nil {
		t.Fatal(err)
	}
	home.yields(`{"n":1}`, `["home6"]`)
	wantError(t, adopt(city, "home"), "city -> home -> ", "cycle")
	wantError(t, home.tryFact("", `{"!parents":["home"]}`), "cycle")

	home.do(func(tx *engine.Tx) error { return tx.Enable("r", false) })
	home.yields(`{"n":1}`, `[]`)
	city.yields(`{"n":1}`, `["city6"]`)
	home.do(func(tx *engine.Tx) error { return tx.Enable("r", true) })

	home.fact("limit", `{"limit":7}`)
	wantError(t, home.failure(`{"n":1}`), `city and home both have "limit"`)
	home.do(func(tx *engine.Tx) error { return tx.Remove("limit") })
	home.rule("r", on(`{"n":1}`, "1"))
	wantError(t, home.failure(`{"n":1}`), "duplicate id")
}

func TestAFailedActionIsTakenBackAndStopsNoOther(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.fact("kept", `{"n":1}`)
	s.rule("a", on(`{}`, `Env.out(1); Env.RemFact("kept"); Env.AddFact("half", {}); throw new Error("broken")`))
	s.rule("b", on(`{}`, `Env.AddFact("whole", {})`))
	s.rule("c", `{"when":{},"policies":{"serialActions":true},"actions":["missing", "'never'"]}`)

	result := s.ingest(`{}`)
	equal(t, fmt.Sprintf("%s %d", result.Values, len(result.Failures)), `["whole"] 2`)
	wantError(t, result.Failures[0].Err, `rule "a"`, "broken")
	s.restart()
	equal(t, [3]bool{s.has("kept"), s.has("half"), s.has("whole")}, [3]bool{true, false, true})
}

func TestAFailedConditionGivesNoValues(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("r", `{"when":{},"condition":{"code":"Env.out(1); throw 2"},"action":"3"}`)
	equal(t, len(s.ingest(`{}`).Values), 0)
}

func TestCodeCannotBindTheAnonymousVariable(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.fact("f", `{"a":2}`)
	s.rule("r", `{"when":{},"condition":{"and":[{"code":"({'': 1})"},{"pattern":{"a":"?"}}]},"action":"3"}`)
	s.yields(`{}`, "[3]")
}

func TestRollback(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("r", on(`{}`, "1"))
	tx := s.location.Begin(t.Context(), engine.Caller{})
	tx.Clear()
	tx.Rollback()
	s.yields(`{}`, `[1]`)
}

func TestEvaluateNeedsTrust(t *testing.T) {
	s := newSite(t, engine.Options{})
	event := `{"evaluate!":` + on(`{"wants":"?x"}`, "'eat ' + x") + `,"wants":"soup"}`
	s.rule("other", on(`{"wants":"?x"}`, "'plain'"))
	s.yields(event, `["eat soup"]`)

	tx := s.location.Begin(t.Context(), engine.Caller{Untrusted: true})
	defer tx.Rollback()
	_, err := tx.Ingest(engine.Event{Data: []byte(event)})
	wantError(t, err, "only for callers who may add rules")
	result, err := tx.Ingest(engine.Event{Data: []byte(event), Topic: "t"})
	equal(t, fmt.Sprintf("%s %v", result.Values, err), `["plain"] <nil>`)
}

func TestPayloadsOfTopics(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("r", on(`{"value":"?v"}`, "[topic, v]"))
	for payload, want := range map[string]string{`21.5`: `21.5`, `ON`: `"ON"`, `[1]`: `[1]`, `{"value":2}`: `2`, `{"a":`: `"{\"a\":"`, ``: `""`} {
		result := must(s, func(tx *engine.Tx) (*engine.Result, error) {
			return tx.Ingest(engine.Event{Data: []byte(payload), Topic: "a/b"})
		})
		equal(t, fmt.Sprintf("%s", result.Values), `[["a/b",`+want+`]]`)
	}
}

func TestLimits(t *testing.T) {
	s := newSite(t, engine.Options{Limits: engine.Limits{Facts: 40, Rules: 3, Bytes: 4000, Depth: 8, Bindings: 5000, Steps: 500_000, Output: 10_000}})
	for i := range 40 {
		s.fact(fmt.Sprint(i), fmt.Sprintf(`{"n":%d}`, i))
	}
	wantTooLarge(t, s.tryFact("one more", `{}`), "40 facts")
	wantTooLarge(t, s.tryFact("0", fmt.Sprintf(`{"s":%q}`, strings.Repeat("x", 4000))), "4000 bytes")
	wantTooLarge(t, s.tryFact("0", `{"a":[[[[[[[[]]]]]]]]}`), "more than 8 levels")
	wantTooLarge(t, s.tryFact(strings.Repeat("x", 1025), `{}`), "an id may be")

	s.rule("join", `{"when":{"join":1},"action":"1","condition":{"and":[{"pattern":{"n":"?a"}},{"pattern":{"n":"?b"}},{"pattern":{"n":"?c"}}]}}`)
	wantTooLarge(t, s.failure(`{"join":1}`), "5000 sets of bindings")
	s.rule("sets", on(`{"s":["?a","?b","?c","?d","?e","?f"],"z":{"k":"?a"}}`, "1"))
	wantTooLarge(t, s.failure(`{"s":[1,2,3,4,5,6,7,8,9,10,11,12],"z":{"k":0}}`), "500000 steps")
	s.rule("again", on(`{"again":1}`, "Env.ProcessEvent(event)"))
	wantTooLarge(t, s.failure(`{"again":1}`), "nested 16 deep")
	wantTooLarge(t, s.tryRule("fourth", on(`{}`, "1")), "3 rules")
	_, err := s.eval(`for (;;) try { Env.AddFact("0", {n: 0}) } catch (e) {}`)
	wantTooLarge(t, err, "10000 bytes")
	_, err = s.eval(`Env.sleep(1e15)`)
	wantTooLarge(t, err, "past its 20s")
}

func TestExplain(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.fact("f", `{"device":"fan","limit":30}`)
	conditional := func(condition string) string {
		return `{"when":{"device":"?d","temp":"?t"},"action":"Env.AddFact('acted', {})","condition":` + condition + `}`
	}
	want := map[string]string{}
	for id, c := range map[string][2]string{
		"missing":  {on(`{"at":{"floor":"?f"}}`, "1"), `field "at.floor" is missing`},
		"value":    {on(`{"device":"pump"}`, "1"), `field "device" is "fan", but the pattern wants "pump"`},
		"repeated": {on(`{"device":"?x","temp":"?x"}`, "1"), `field "temp" is 25, but ?x is already "fan"`},
		"key":      {on(`{"?k":"pump"}`, "1"), `no field in the place of "?k" matches "pump"`},
		"fact":     {conditional(`{"and":[{"pattern":{"device":"?d"}},{"pattern":{"device":"?d","owner":"?o"}}]}`), `condition.and[1] found no fact that matches {"device":"fan","owner":"?o"}`},
		"code":     {conditional(`{"and":[{"pattern":{"limit":"?l"}},{"code":"t > l"}]}`), `"t > l" was false with {"?l":30,"?t":25}`},
		"not":      {conditional(`{"not":{"pattern":{"device":"?d"}}}`), `what it rules out was found`},
		"outside":  {conditional(`{"code":"Env.get('http://127.0.0.1/')"}`), `explain makes no outside calls`},
		"off":      {`{"when":{},"action":"1","disabled":true}`, `disabled`},
		"timed":    {`{"schedule":"+1h","action":"1"}`, `schedule`},
		"fires":    {conditional(`{"code":"Env.AddFact('side', {})"}`), `the condition holds, with {"?d":"fan","?t":25}`},
	} {
		s.rule(id, c[0])
		want[id] = c[1]
	}
	explanations := must(s, func(tx *engine.Tx) ([]engine.Explanation, error) {
		return tx.Explain(engine.Event{Data: []byte(`{"device":"fan","temp":25,"at":{}}`)})
	})
	equal(t, len(explanations), len(want))
	for _, e := range explanations {
		if !strings.Contains(e.Why, want[e.ID]) || e.Fired != (e.ID == "fires") {
			t.Errorf("%+v; want %s", e, want[e.ID])
		}
	}
	equal(t, s.has("side") || s.has("acted"), false)
}

func TestIndexesReportCandidatesAgainstMatches(t *testing.T) {
	s := newSite(t, engine.Options{Limits: engine.Limits{TermLength: 8}})
	for i := range 100 {
		s.fact(fmt.Sprint("f", i), fmt.Sprintf(`{"device":"d%d","serial":"too long to index %d"}`, i, i))
		s.rule(fmt.Sprint("r", i), fmt.Sprintf(`{"when":{"device":"d%d"},"condition":{"pattern":{"device":"d%d"}},"action":"1"}`, i, i))
	}
	s.yields(`{"device":"d7"}`, `[1]`)
	stats := s.location.Stats()
	// The rule is a fact too, and mentions its device.
	equal(t, [4]int{stats.RuleCandidates, stats.RuleMatches, stats.FactCandidates, stats.FactMatches}, [4]int{1, 1, 2, 1})

	found := must(s, func(tx *engine.Tx) ([]engine.Found, error) {
		return tx.Search([]byte(`{"serial":"too long to index 7"}`), false)
	})
	equal(t, [2]int{len(found), s.location.Stats().FactCandidates}, [2]int{1, 102})
}

func BenchmarkIngest(b *testing.B) {
	location := engine.New(engine.Options{}).Location("bench")
	tx := location.Begin(b.Context(), engine.Caller{})
	for i := range 1000 {
		_, factErr := tx.AddFact("", fmt.Appendf(nil, `{"device":"d%d","limit":20}`, i))
		_, ruleErr := tx.AddRule("", fmt.Appendf(nil, `{"when":{"device":"d%d","temp":"?t"},"action":"'hot ' + t",
			"condition":{"and":[{"pattern":{"device":"d%d","limit":"?l"}},{"code":"t > l"}]}}`, i, i))
		if err := errors.Join(factErr, ruleErr); err != nil {
			b.Fatal(err)
		}
	}
	tx.Commit()
	b.ReportAllocs()
	for b.Loop() {
		tx := location.Begin(b.Context(), engine.Caller{})
		if result, err := tx.Ingest(engine.Event{Data: []byte(`{"device":"d7","temp":25}`)}); err != nil || len(result.Values) != 1 {
			b.Fatal(result, err)
		}
		tx.Commit()
	}
}
