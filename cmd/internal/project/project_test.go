package project

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/test/harness"
)

type folder map[string]string

func (f folder) load() (*Project, error) {
	files := make(fstest.MapFS)
	for name, text := range f {
		files[name] = &fstest.MapFile{Data: []byte(text)}
	}
	return load("p", files)
}

const home = "kind: location\nname: home\n"

func TestAPipeIsNotRead(t *testing.T) {
	_, err := load("p", fstest.MapFS{"a.yaml": {Data: []byte(home), Mode: os.ModeNamedPipe}})
	if err == nil || !strings.HasSuffix(err.Error(), "a.yaml: it is not a regular file") {
		t.Errorf("got %v", err)
	}
}

func TestALocationIsGatheredFromItsDocuments(t *testing.T) {
	p, err := folder{
		"a.yaml": home + "topics: [a/#]\nparents: estate\nfacts:\n  one: &one {script: data, n: 1}\n  two: {<<: *one, n: 2}\n" +
			"---\nkind: location\nname: estate\nrules:\n",
		"sub/b.JSON": `[{"kind": "location", "name": "home", "topics": ["a/#", "b"], "rules": {"r": {"script": "data",
			"when": {"script": "?s"}, "condition": {"not": {"or": [{"script": "../no.js"}]}}, "actions": [{"script": "do.js"}]}}}]`,
		"no.js":     "false",
		"sub/do.js": "\ufeff1\r\n",

		".hidden.yaml": "[", ".git/a.json": "[", "notes.txt": "[",
		"data/node.json": "{}", "data/db/MANIFEST": "", "old/system.token": "", "old/contact.json": "{}",
	}.load()
	harness.Check(t, err)
	harness.Equal(t, len(p.locations), 2)
	harness.Equal(t, p.locations[0].name, "estate")
	loc := p.locations[1]
	got, err := json.Marshal([]any{loc.topics.list, loc.parents.list, loc.section("facts"), loc.section("rules")})
	harness.Check(t, err)
	harness.Equal(t, string(got), `[["a/#","b"],["estate"],{"one":{"script":"data","n":1},"two":{"n":2,"script":"data"}},`+
		`{"r":{"script":"data","when":{"script":"?s"},"condition":{"not":{"or":[{"code":"false"}]}},"actions":[{"code":"1\n"}]}}]`)
}

func TestOnlyABehavioursManifestMakesAPackage(t *testing.T) {
	p, err := folder{
		"site/manifest.json":  `{"name": "Dashboard", "version": "1.0", "start_url": "/"}`,
		"site/shed.yaml":      "kind: location\nname: shed",
		"home/manifest.yaml":  home,
		"chime/manifest.json": `{"name": "chime", "version": "1.0.0", "consumes": ["door_opened"]}`,
		"chime/sounds.json":   "[1]",
	}.load()
	harness.Check(t, err)
	harness.Equal(t, len(p.locations), 2)
	harness.Equal(t, len(p.others), 1)
}

const rule = home + "rules:\n  r:\n    when: {a: 1}\n"

var faults = map[string]string{
	"# nothing":                               "p declares nothing",
	"- 1":                                     "p/a.yaml:1: a document must be a mapping",
	"name: home":                              "p/a.yaml:1: the document has no kind",
	home + "---\nkind: test":                  "p/a.yaml:4: a test needs a name",
	"kind: Location":                          `p/a.yaml:1: there is no kind "Location"`,
	"kind: location":                          "p/a.yaml:1: a location needs a name",
	"kind: location\nname: a/+":               `p/a.yaml:2: the name "a/+"`,
	home + "rule: {}":                         `p/a.yaml:3: a location has no field "rule"; did you mean "rules"?`,
	home + "topics: #":                        "p/a.yaml:3: topics has no value",
	home + "topics:\n- a\n- #":                "p/a.yaml:5: each of the topics must be text",
	home + "topics:\n- a\n- a/#/b":            `p/a.yaml:5: topics: the filter "a/#/b"`,
	home + "parents: [home]":                  "p/a.yaml:3: parents: home -> home is a cycle",
	home + "rules: [{}]":                      "p/a.yaml:3: rules must be a mapping by id",
	home + "facts:\n  x: 1":                   "p/a.yaml:4: facts.x must be a mapping",
	home + "facts:\n  x: {}\n  x: {}":         `p/a.yaml:5: the key "x" is there twice`,
	home + "facts:\n  x: {a: [?b]}":           "p/a.yaml:4: ",
	home + "try: {payload: 1}":                "p/a.yaml:3: try needs a topic",
	home + "try:\n  topic: a/#":               "p/a.yaml:4: the topic",
	rule + "---\n" + home + "facts:\n  r: {}": `p/a.yaml:10: the location home has the id "r" already, among the rules at p/a.yaml:4`,

	rule: `p/a.yaml:4: rules.r: rule: needs an "action"`,
	rule + "    actions:\n    - 1+1\n    - type: ring":                        "p/a.yaml:8: rules.r: rule.actions[1].type: ",
	rule + "    action: '1'\n    condition:\n      and:\n      - code: '1 +'": "p/a.yaml:9: rules.r: condition.and[0].code: SyntaxError",
	rule + "    acton: '1'":                                                                       `p/a.yaml:6: rules.r: rule: needs an "action" or a list of "actions"; did you mean "action" for "acton"?`,
	rule + "    action: {type: emit, intervall: 5}":                                               `p/a.yaml:6: an action has no field "intervall"; did you mean "interval"?`,
	rule + "    action: {type: emmit}":                                                            `p/a.yaml:6: rules.r: rule.action.type: is "emmit"; did you mean "emit"?`,
	rule + "    action: '1'\n    condition: {patern: {}}":                                         `p/a.yaml:7: rules.r: condition: needs one of "pattern", "code", "and", "or" and "not"; did you mean "pattern" for`,
	rule + "    action:\n      type: emit\n      parameters:\n        type: a\n        parms: {}": `p/a.yaml:10: rules.r: rule.action.parameters: has no field "parms"; did you mean "params"?`,
	home + "rules: {r: {when: {patern: {}}}}":                                                     `p/a.yaml:3: when has no field "patern"; did you mean "pattern"?`,
	rule + "    action: {script: bad.js}":                                                         "p/bad.js:2: rules.r: rule.action.code: SyntaxError",
	rule + "    action: {script: latin.js}":                                                       "p/latin.js:1: this is not UTF-8",
	rule + "    action: {script: none.js}":                                                        "p/a.yaml:6: cannot read the script p/none.js",
	rule + "    action: {script: ../bad.js}":                                                      "p/a.yaml:6: the script ../bad.js is outside",
	rule + "    action: {script: /bad.js}":                                                        "p/a.yaml:6: the script /bad.js is outside",
	rule + "    action: {script: bad.js, code: '1'}":                                              `p/a.yaml:6: give either "code" or "script"`,
}

func check(t *testing.T, text string) error {
	p, err := folder{"a.yaml": text, "bad.js": "1\n)", "latin.js": "'\xb0'"}.load()
	if err != nil {
		return err
	}
	return p.Compile(t.Context(), engine.Options{})
}

func TestErrorsNameTheFileAndTheLine(t *testing.T) {
	for text, want := range faults {
		if err := check(t, text); err == nil || !strings.HasPrefix(filepath.ToSlash(err.Error()), want) {
			t.Errorf("%q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestALinkCannotLeadOutOfTheFolder(t *testing.T) {
	dir := filepath.Dir(harness.WriteFile(t, "a.yaml", rule+"    action: {script: link.js}"))
	if err := os.Symlink(harness.WriteFile(t, "outside.js", "1"), filepath.Join(dir, "link.js")); err != nil {
		t.Skip(err)
	}
	if _, err := Load(dir); err == nil || !strings.Contains(err.Error(), "escapes") {
		t.Errorf("got %v", err)
	}
}

func FuzzEveryErrorNamesTheFolder(f *testing.F) {
	for text := range faults {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if err := check(t, text); err != nil && !strings.HasPrefix(err.Error(), "p") {
			t.Error(err)
		}
	})
}
