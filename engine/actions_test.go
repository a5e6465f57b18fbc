package engine_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/engine"
)

func TestTemplatesEscapeForWhereTheyLand(t *testing.T) {
	const event = `{"s":"a/b+#\"&\r\n<","n":18446744073709551615,"o":{"list":[7]},"dollar":"$SYS","colon":":request","host":"plug-1.lan","dots":"..","odd":"\u0085\uffffé"}`
	for _, c := range []struct{ kind, parameters, want string }{
		{"publish", `{"topic":"x/${s}","payload":"${n}"}`, `x/a%2Fb%2B%23"&%0D%0A< 18446744073709551615`},
		{"publish", `{"topic":"${dollar}/${colon}/a${colon}","payload":"$${n}"}`, `%24SYS/%3Arequest/a:request ${n}`},
		{"publish", `{"topic":"t","json":{"${host}":["${o}","${o.list.0} of ${n}",1,"${none}"]}}`, `t {"plug-1.lan":[{"list":[7]},"7 of 18446744073709551615",1,null]}`},
		{"publish", `{"topic":"t","payload":"{\"a\":\"${s}!\",\"b\":${dollar}}"}`, `t {"a":"a/b+#\"&\r\n<!","b":"$SYS"}`},
		{"publish", `{"topic":"t","payload":"[${n}, \"${s}\"]"}`, `t [18446744073709551615, "a/b+#\"&\r\n<"]`},
		{"publish", `{"topic":"t","payload":"[hot] \"${s}\""}`, "t [hot] \"a/b+#\"&\r\n<\""},
		{"publish", `{"topic":"${odd}","payload":"x"}`, `%C2%85%EF%BF%BFé x`},
		{"publish", `{"topic":"t/${none}"}`, `${none}: has no value`},
		{"emit", `{"type":"seen_${dots}","params":"${o}"}`, `seen_.. {"list":[7]}`},
		{"emit", `{"type":"seen","params":"${n}"}`, `params must be an object`},
		{"request", `{"address":"location/${host}","name":"ingest"}`, `location/plug-1.lan {}`},
		{"post", `{"url":"http://a/b?x=1#f","qs":{"k":"v"},"body":"x"}`, `http://a/b?x=1&k=v x`},
		{"post", `{"url":"http://${host}/${s}?q=${s}","qs":{"k":"${dollar}"},"body":"x"}`, `http://plug-1.lan/a%2Fb+%23%22&%0D%0A%3C?q=a%2Fb%2B%23%22%26%0D%0A%3C&k=%24SYS x`},
		{"post", `{"url":"http://h/","headers":{"x-a":"${s}"},"body":""}`, `X-A:a/b+#"&  <`},
		{"post", `{"url":"http://h/","headers":{"content-type":"application/x-www-form-urlencoded"},"body":"a=${dollar}"}`, `a=%24SYS`},
		{"post", `{"url":"http://h/","headers":{"content-type":"text/xml"},"body":"<a>${s}</a>"}`, "&amp;\r\n&lt;</a>"},
		{"post", `{"url":"http://${s}/"}`, `no part of a host name`},
		{"post", `{"url":"http://example.com${host}/"}`, `would run on from the host name`},
		{"post", `{"url":"http://h/a/${dots}/b"}`, `would change the path`},
	} {
		s := newSite(t, engine.Options{})
		s.rule("r", fmt.Sprintf(`{"when":{},"action":{"type":%q,"parameters":%s}}`, c.kind, c.parameters))
		got := fmt.Sprint(s.ingest(event).Failures)
		for _, a := range s.sent {
			got = fmt.Sprint(a.Target, " ", a.Body, a.Headers)
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s\n got %s\nwant %s", c.parameters, got, c.want)
		}
	}
}

func TestTheTopicOfAnEventKeepsItsLevels(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("r", `{"when":{},"action":{"type":"publish","parameters":{"topic":"${topic}/set"}}}`)
	must(s, func(tx *engine.Tx) (*engine.Result, error) {
		return tx.Ingest(engine.Event{Data: []byte(`{"topic":"forged/x"}`), Topic: "z2m/lamp"})
	})
	s.ingest(`{"topic":"forged/x"}`)
	equal(t, s.sent[0].Target+" "+s.sent[1].Target, "z2m/lamp/set forged%2Fx/set")
}

func TestRulesActWithTheirAuthorsRights(t *testing.T) {
	s := newSite(t, engine.Options{MayAct: func(a engine.Action) error {
		if a.Target == "secret" {
			return errors.New(a.Author + " may not")
		}
		return nil
	}})
	publish := `{"when":{"to":"?to"},"action":{"type":"publish","parameters":{"topic":"%s"}}}`
	wantError(t, s.tryRule("fixed", fmt.Sprintf(publish, "secret")), "author may not")
	s.rule("maker", on(`{"make":1}`, "Env.AddRule('made', "+fmt.Sprintf(publish, "${to}")+")"))
	s.yields(`{"make":1}`, `["made"]`)
	s.restart()
	wantError(t, s.failure(`{"to":"secret"}`), "author may not")
	equal(t, len(s.sent), 0)
}

// answering returns a Fetcher that answers each URL with a body, and notes
// what it was asked.
func answering(bodies map[string]string, asked *[]engine.Request) engine.Fetcher {
	return func(_ context.Context, r engine.Request) (engine.Response, error) {
		*asked = append(*asked, r)
		if body, ok := bodies[r.URL]; ok {
			return engine.Response{Status: http.StatusOK, Body: body, Header: http.Header{"Set-Cookie": {"k=v"}}}, nil
		}
		return engine.Response{}, errors.New("unreachable")
	}
}

func TestEnv(t *testing.T) {
	var asked []engine.Request
	s := newSite(t, engine.Options{Fetch: answering(map[string]string{"http://h/": "body"}, &asked)})
	s.fact("f", `{"likes":"tea","serial":12345678901234567891}`)
	s.rule("r", on(`{"n":"?n"}`, "Env.out(n); Env.out(n + 1)"))
	for code, want := range map[string]string{
		`Env.Location`:                                                `"home"`,
		`Env.encode("a b&")`:                                          `"a+b%26"`,
		`Env.secsFromNow("2030-01-01T11:59:00Z")`:                     `60`,
		`new Date().toISOString()`:                                    `"2030-01-01T12:00:00.000Z"`,
		`Env.match({a: ["?x"]}, {a: [1, 2]})`:                         `[{"?x":1},{"?x":2}]`,
		`Env.Search({serial: "?s"}).Found[0].Bindingss[0]["?s"]`:      `12345678901234567891`,
		`Env.Query({pattern: {likes: "?x"}}).Bss`:                     `[{"?x":"tea"}]`,
		`Env.ProcessEvent({n: 1}).values`:                             `[1,2]`,
		`Env.RemRule(Env.AddRule("x", {when: {}, action: "1"}))`:      `"x"`,
		`try { Env.RemFact("x") } catch (e) { e.message }`:            `"not found: location home has no fact or rule \"x\""`,
		`var r = Env.httpx({uri: "http://h/"}); [r.status, r.Body]`:   `[200,"body"]`,
		`try { Env.bash("true") } catch (e) { /allow_exec/.test(e) }`: `true`,
	} {
		got, err := s.eval(code)
		if err != nil || string(got) != want {
			t.Errorf("%s = %s, %v; want %s", code, got, err, want)
		}
	}

	asked = nil
	got, err := s.eval(`Env.getc("http://h/") + Env.getc("http://h/") + Env.http("GET", "http://h/") + Env.http("POST", "http://h/", "x")`)
	equal(t, fmt.Sprintf("%s %v %d", got, err, len(asked)), `"bodybodybodybody" <nil> 3`)
	equal(t, asked[2].Header.Get("Cookie"), "k=v")
}

func TestLibraries(t *testing.T) {
	var asked []engine.Request
	s := newSite(t, engine.Options{
		Libraries: map[string]string{"inline": "function twice(n) { return 2 * n }", "remote": "http://h/lib.js"},
		Fetch:     answering(map[string]string{"http://h/lib.js": "var base = 10"}, &asked),
	})
	s.rule("r", `{"when":{"n":"?n"},"condition":{"code":"twice(n) > 2","libraries":["inline"]},
		"action":{"code":"twice(n) + base","opts":{"libraries":["inline","remote"]}}}`)
	s.rule("without", on(`{"n":2}`, "typeof twice"))
	s.yields(`{"n":1}`, `[]`)
	s.yields(`{"n":2}`, `[14 "undefined"]`)
	s.yields(`{"n":3}`, `[16]`)
	equal(t, len(asked), 1)
}

func TestAServiceOutlivesOneOfItsURLs(t *testing.T) {
	var asked []engine.Request
	s := newSite(t, engine.Options{
		Fetch:    answering(map[string]string{"http://up/": `{"result":1}`}, &asked),
		Services: map[string][]string{"doer": {"http://down/", "http://up/"}},
	})
	s.rule("r", `{"when":{},"action":{"endpoint":"doer","code":{}}}`)
	for len(asked) < 2 { // until the one that is down comes first
		asked = nil
		s.yields(`{}`, `[1]`)
	}
	equal(t, asked[0].Header.Get("Idempotency-Key") != "", true)
	equal(t, asked[0].Header.Get("Idempotency-Key"), asked[1].Header.Get("Idempotency-Key"))
}

func TestRetryRunsOnlyWhatFailed(t *testing.T) {
	var asked []engine.Request
	bodies := map[string]string{}
	s := newSite(t, engine.Options{Fetch: answering(bodies, &asked), Services: map[string][]string{"doer": {"http://doer/"}}})
	s.rule("r", `{"when":{"city":"?c"},"condition":{"pattern":{"city":"?c","temp":"?t"},"location":"http://weather/"},
		"actions":[{"code":"'first'"},{"endpoint":"doer","code":{"say":"?c is ?t","n":"?t"}}]}`)
	var work json.RawMessage
	step := func(run func(*engine.Tx) (*engine.Result, error)) string {
		t.Helper()
		return must(s, func(tx *engine.Tx) (string, error) {
			result, err := run(tx)
			if err != nil {
				return "", err
			}
			work, err = tx.Work(result)
			return fmt.Sprintf("%s, %d failed", result.Values, len(result.Failures)), err
		})
	}
	retry := func(tx *engine.Tx) (*engine.Result, error) { return tx.Retry(work) }

	equal(t, step(func(tx *engine.Tx) (*engine.Result, error) {
		return tx.Ingest(engine.Event{Data: []byte(`{"city":"Oslo"}`)})
	}), `[], 1 failed`)
	equal(t, asked[0].Body, `{"city":"Oslo","temp":"?t"}`)

	bodies["http://weather/"], bodies["http://doer/"] = `{"Found":[{"Bindingss":[{"?t":4}]}]}`, `{"error":"busy"}`
	equal(t, step(retry), `["first"], 1 failed`)
	bodies["http://doer/"] = `{"result":9}`
	equal(t, step(retry), `["first" 9], 0 failed`)
	equal(t, step(retry), `["first" 9], 0 failed`)
	equal(t, len(asked), 4)
	for _, part := range []string{`"code":{"n":4,"say":"Oslo is 4"}`, `"?t":4`, `"t":4`} {
		equal(t, strings.Contains(asked[3].Body, part), true)
	}
}
