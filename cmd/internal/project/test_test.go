package project

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cmd/internal/ruletest"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// report runs a project's tests, and returns their problems.
func report(t *testing.T, p *Project) string {
	var lines []string
	for _, test := range p.Tests {
		for _, problem := range test.Run(t.Context(), ruletest.Options{LoopRounds: 3}).Problems {
			lines = append(append(lines, filepath.Base(problem.At)+": "+problem.Message), problem.Details...)
		}
	}
	return strings.Join(lines, "\n")
}

func TestRuleTestsThatPass(t *testing.T) {
	p, err := Load("testdata/passing")
	harness.Check(t, err)
	harness.Equal(t, len(p.Tests), 10)
	harness.Equal(t, report(t, p), "")
}

func TestRuleTestsThatFailSayWhy(t *testing.T) {
	p, err := Load("testdata/failing")
	harness.Check(t, err)
	want, err := os.ReadFile("testdata/failing/report.txt")
	harness.Check(t, err)
	harness.Equal(t, report(t, p)+"\n", string(want))
}

func TestARuleTestReachesNothingOutside(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { t.Errorf("%s was called", r.URL) }))
	defer server.Close()
	made := filepath.ToSlash(filepath.Join(t.TempDir(), "made"))
	p, err := folder{"a.yaml": strings.NewReplacer("URL", server.URL, "FILE", made).Replace(home + `rules:
  a: {when: {}, action: {type: post, parameters: {url: "URL/post"}}}
  b: {when: {}, action: "Env.get('URL/get')"}
  c: {when: {}, action: {endpoint: "URL/executor", code: "1"}}
  d: {when: {}, condition: {pattern: {a: 1}, locations: ["URL/facts"]}, action: "1"}
  e: {when: {}, action: {code: "1", opts: {libraries: ["URL/library.js"]}}}
  f: {when: {}, action: "Env.exec({path: 'touch', args: ['FILE']})"}
---
kind: test
name: t
steps:
  - event: {}
    expect:
      actions: [post: {url: "URL/post"}]
      failures: [runs no command, GET URL/get, POST URL/executor, POST URL/facts, GET URL/library.js]
`)}.load()
	harness.Check(t, err)
	harness.Equal(t, report(t, p), "")
	_, err = os.Stat(made)
	harness.Equal(t, os.IsNotExist(err), true)
}

func TestARulesRequestIsRefusedAsOnANode(t *testing.T) {
	p, err := folder{"a.yaml": home + `rules:
  a: {when: {}, action: {type: request, parameters: {address: location/home, name: fact_add, params: {id: f, fact: {}, ttl: 1h}}}}
  b: {when: {}, action: {type: request, parameters: {address: location/home, name: rule_add, params: {id: a, rule: {when: {}, action: "1"}, if: absent}}}}
---
{kind: test, name: t, steps: {event: {}, expect: {failures: ['has no field "ttl"', 'rule "a" exists'], facts: {f: null}}}}
`}.load()
	harness.Check(t, err)
	harness.Equal(t, report(t, p), "")
}

func TestTheFaultsOfATestHaveTheirPlace(t *testing.T) {
	const test = home + "---\nkind: test\nname: t\n"
	const step = test + "steps:\n- "
	for text, want := range map[string]string{
		step + "event: {}":                                   `p/a.yaml:4: a test needs steps, and an "expect"`,
		test + "step: []":                                    `p/a.yaml:6: a test has no field "step"; did you mean "steps"?`,
		test + "location: hom":                               `p/a.yaml:6: the test has no location "hom"; did you mean "home"?`,
		test + "start: 2024-01-01":                           "p/a.yaml:6: start must be a time with its zone",
		test + "answers: {url: a, status: ok}":               "p/a.yaml:6: status must be one of HTTP's",
		test + "without: home\nsteps: {event: {}}":           "p/a.yaml:7: the project has not just one location",
		step + "wait: 5":                                     "p/a.yaml:7: wait must be a length of time",
		step + "wait:":                                       "p/a.yaml:7: wait has no value",
		step + "{wait: 5s, event: {}}":                       "p/a.yaml:7: a step does one thing",
		step + "event: 5":                                    "p/a.yaml:7: an event must be a mapping",
		step + "publish: {topic: a/+}":                       "p/a.yaml:7: the topic",
		step + "emit: {type: a, from: b, parms: {}}":         `p/a.yaml:7: emit has no field "parms"; did you mean "params"?`,
		step + "request: {name: fact_ad}":                    `p/a.yaml:7: a test cannot request "fact_ad"; did you mean "fact_add"?`,
		step + "request: {name: fact_add, params: {di: a}}":  `p/a.yaml:7: fact_add has no field "di"; its fields are id, fact,`,
		step + "request: {name: ingest, params: {fact: {}}}": `p/a.yaml:7: ingest has no field "fact"`,
		step + "publish: {topic: a, payload: 1, json: 2}":    `p/a.yaml:7: give either "payload" or "json"`,
		step + "expect: {calls: [{body: 1, json: 2}]}":       `p/a.yaml:7: give either "body" or "json"`,
		step + "expect: {}":                                  "p/a.yaml:7: expect is empty",
		step + "expect:\n    actions:":                       "p/a.yaml:8: actions has no value",
		step + "expect: {action: []}":                        `p/a.yaml:7: expect has no field "action"; did you mean "actions"?`,
		step + "expect: {facts: {}}":                         "p/a.yaml:7: facts must be a mapping by id",
		step + "expect: {actions: [type: publish]}":          "p/a.yaml:7: an expected action is one type",
		step + "expect: {actions: [post: {uri: a}]}":         `p/a.yaml:7: post has no field "uri"; did you mean "url"?`,
		step + "expect: {fired: [{rule: a, times: 0}]}":      "p/a.yaml:7: times must be",
	} {
		if _, err := (folder{"a.yaml": text}).load(); err == nil || !strings.HasPrefix(filepath.ToSlash(err.Error()), want) {
			t.Errorf("%s:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestTheFieldsOfAktorsAndRequestsAreTheNodes(t *testing.T) {
	n := harness.Start(t, "")
	same := func(ours []string, address, operation string, but ...string) {
		_, fields, _ := strings.Cut(n.Try(address, operation, `{"x": 1}`).Error, "the fields are: ")
		theirs := slices.DeleteFunc(strings.Split(fields, ", "), func(name string) bool { return slices.Contains(but, name) })
		harness.Equal(t, strings.Join(slices.Sorted(slices.Values(ours)), " "), strings.Join(slices.Sorted(slices.Values(theirs)), " "))
	}
	same(AktorFields, "service/environ", "aktor_define", "dry_run", "source")
	for _, operation := range ruletest.Operations() {
		same(ruletest.ParamsOf(operation), "location/home", operation, "raw")
	}
}
