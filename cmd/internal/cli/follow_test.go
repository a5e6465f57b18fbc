package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func write(t *testing.T, dir, name, text string) {
	t.Helper()
	draft := filepath.Join(dir, ".draft")
	harness.Check(t, os.WriteFile(draft, []byte(text), 0o600))
	harness.Check(t, os.Rename(draft, filepath.Join(dir, name)))
}

const crew = `kind: aktor
id: echo
script: echo.js
---
kind: robot
name: r
event: e
trigger: {future: [e]}
work: {code: "1"}
---
kind: location
name: shed
topics: [shed]
facts: {kept: {}}
rules: {any: {when: {}, action: "1"}}
`

func TestWatchAppliesEditsAndSurvivesBrokenOnes(t *testing.T) {
	dir := folder(t, home)
	write(t, dir, "echo.js", `aktor.onRequest("say", () => "one")`)
	write(t, dir, "crew.yaml", crew)
	sh := shell{t: t, flags: []string{"--data", filepath.Join(dir, "data")}}
	node := sh.start(nil, "run", dir, "--watch", "--http", "127.0.0.1:0", "--mqtt", "127.0.0.1:0")
	defer func() {
		node.interrupt()
		harness.Equal(t, harness.Receive(t, node.exit), 0)
	}()
	awaitText(t, &node.stderr, "watching the project")
	save := func(name, text string, logged ...string) {
		t.Helper()
		before := len(node.stderr.String())
		write(t, dir, name, text)
		for _, want := range logged {
			harness.Eventually(t, "the log has "+want, func() bool { return strings.Contains(node.stderr.String()[before:], want) })
		}
	}
	says := func() string { return harness.Get(sh.ok("request", "echo", "say"), "value") }
	rules := func() string { return harness.Get(sh.ok("request", "location/home", "rule_list"), "ids") }
	sh.ok("request", "location/home", "rule_add", `{"id": "by-hand", "rule": {"when": {}, "action": "1"}}`)

	save("p.yaml", home+"  new: {wen: {}, action: '1'}", `p.yaml:8: rules.new: rule: needs a trigger`, "runs on as it was")
	harness.Equal(t, rules(), `["by-hand","hot"]`)
	save("p.yaml", "kind: location\nname: home\nrules: {new: {when: {}, action: '1'}}", "remove rule hot", "remove fact limit", "update topics")
	harness.Equal(t, rules(), `["by-hand","new"]`)

	save("echo.js", `throw new Error("oops")`, "did not start", "oops", "applied the project")
	harness.Equal(t, says(), `"one"`)
	save("echo.js", `aktor.onRequest("say", () => "two")`, "echo: update aktor")
	harness.Equal(t, says(), `"two"`)

	sh.ok("request", "location/shed", "rule_add", `{"id": "by-hand", "rule": {"when": {}, "action": "1"}}`)
	save("echo.js", "", "echo.js has become empty", "runs on as it was")
	save("crew.yaml", "", "crew.yaml has become empty", "runs on as it was")
	harness.Equal(t, says(), `"two"`)
	save("echo.js", `aktor.onRequest("say", () => "two")`, "runs on as it was")
	save("crew.yaml", "# nobody", "echo: stop aktor", "robot/r: remove robot", "shed: remove topics", "shed: remove rule any")
	harness.Equal(t, harness.Get(sh.ok("request", "location/shed", "rule_list"), "ids"), `["by-hand"]`)
	save("crew.yaml", crew, "echo: start aktor", "robot/r: add robot", "shed: add rule any", "shed: add topics", "shed: add fact kept")
	harness.Equal(t, says(), `"two"`)
}

func TestPruneTakesOnlyWhatTheProjectOnceDeclared(t *testing.T) {
	n := harness.Start(t, "")
	sh, dir := at(t, n.URL), folder(t, home)
	const shared = "---\n{kind: robot, name: shared, event: s, trigger: {future: [s]}, work: {code: '1'}}"
	write(t, dir, "echo.js", `aktor.storage.set("runs", (aktor.storage.get("runs") ?? 0) + 1); aktor.onRequest("runs", () => aktor.storage.get("runs"))`)
	write(t, dir, "crew.yaml", crew+shared)
	sh.ok("apply", dir)
	sh.ok("apply", folder(t, "{kind: aktor, id: neighbour, code: '1'}\n"+shared), "--project", "other")
	n.Call("service/environ", "aktor_start", `{"id": "by-hand", "code": "1"}`)

	write(t, dir, "crew.yaml", "")
	matches(t, sh.ok("apply", dir), `^robot/r: keep robot, .*\nshed: keep rule any, .*\necho: keep aktor, .* --prune stops it\nno changes$`)
	const pruned = "robot/r: remove robot\nshed: remove topics\nshed: remove rule any\necho: stop aktor\n"
	harness.Equal(t, sh.ok("apply", dir, "--prune", "--dry-run"), pruned+"4 changes to make; nothing was changed")
	harness.Equal(t, sh.ok("apply", dir, "--prune"), pruned+"4 changes made")
	harness.Equal(t, sh.ok("apply", dir, "--prune"), "no changes")
	matches(t, sh.ok("ps"), `\nby-hand .* running .*\necho .* stopped .*\nneighbour .* running `)
	matches(t, sh.ok("robots"), `^ROBOT .*\nshared .*$`)

	// No data went with them.
	n.Call("location/shed", "fact_get", `{"id": "kept"}`)
	write(t, dir, "crew.yaml", crew)
	matches(t, sh.ok("apply", dir, "--json"), `\n{"of":"echo","kind":"aktor","change":"start"}\n`)
	harness.Equal(t, n.Call("echo", "runs", "").Get("value"), "2")
	matches(t, sh.ok("logs", "echo", "--json"), `^{"time":".*","level":"troupe","text":`)
}

func TestApplyListsEveryMistake(t *testing.T) {
	j := at(t, harness.Start(t, "").URL).start(nil, "apply", folder(t, home+"  bad: {when: {}, action: {type: emit, parameters: {typ: a}}}\n"+
		"---\n{kind: aktor, id: a, code: '1', timeout: soon}\n"+
		"---\n{kind: behaviour, name: b, version: 1.0.0, consumse: [a], aktor: {script: 'go:b'}}"))
	harness.Equal(t, harness.Receive(t, j.exit), 1)
	matches(t, j.stderr.String(), `^troupe: .*p.yaml:8: .* did you mean "type"\?\ntroupe: .*p.yaml:10: timeout must be .*\ntroupe: .*p.yaml:12: .* did you mean "consumes"\?\n$`)
}
