package cli

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

const home = `kind: location
name: home
topics: [sensors/#]
facts:
  limit: {limit: 30}
rules:
  hot: {when: {temp: "?t"}, action: t}
`

func folder(t *testing.T, text string) string {
	return filepath.Dir(harness.WriteFile(t, "p.yaml", text))
}

func TestApply(t *testing.T) {
	overEach(t, func(t *testing.T, n *harness.Node, sh shell) {
		dir := folder(t, home)
		const additions = "home: add fact limit\nhome: add rule hot\nhome: add topics\n"
		harness.Equal(t, sh.ok("apply", dir, "--dry-run"), additions+"3 changes to make; nothing was changed")
		harness.Equal(t, sh.ok("apply", dir), additions+"3 changes made")
		harness.Equal(t, sh.ok("apply", dir), "no changes")

		n.Call("location/home", "fact_add", `{"id": "limit", "fact": {"limit": 35}}`)
		n.Call("location/home", "rule_add", `{"id": "old", "rule": {"when": {"a": 1}, "action": "1"}}`)
		harness.Equal(t, sh.ok("apply", dir), "home: update fact limit\n"+
			"home: keep rule old, which the folder does not declare; troupe apply --prune removes it\n1 change made")
		harness.Equal(t, sh.ok("apply", dir, "--prune", "--dry-run"), "home: remove rule old\n1 change to make; nothing was changed")
		harness.Equal(t, sh.ok("apply", dir, "--prune"), "home: remove rule old\n1 change made")
		harness.Equal(t, n.Call("location/home", "rule_list", "").Get("ids"), `["hot"]`)
	})
}

func TestApplyChangesNothingIfAnyLocationIsWrong(t *testing.T) {
	n := harness.Start(t, "")
	const shed = home + "---\nkind: location\nname: shed\n"
	at(t, n.URL).fails("p.yaml:14: facts.a: b: fact.ttl: ", "apply", folder(t, shed+"facts:\n  a: {}\n  'a: b':\n    ttl: soon"))
	operator := n.As(`{"id": "ann", "role": "operator", "topics": ["sensors/#"]}`)
	shell{t: t, flags: []string{"--url", n.Broker, "--id", "ann", "--token", operator.Token}}.
		fails("may not subscribe to locks/#", "apply", folder(t, shed+"topics: [locks/#]"))
	harness.Equal(t, n.Call("location/home", "rule_list", "").Get("ids"), "[]")
}

func TestApplyLetsANewChildReadTheStreamOfANewAncestor(t *testing.T) {
	const family = `{kind: location, name: site, rules: {feed: {text: "insert into Hot select t from iotEvent(t > 30)"}}}
---
{kind: location, name: floor, parents: [site]}
---
{kind: location, name: room, parents: [floor], rules: {read: {text: "select t from Hot", action: t}}}`
	n := harness.Start(t, "")
	sh := at(t, n.URL)
	sh.fails("p.yaml:5: rules.read: rule.text: line 1, column 15: there is no stream Hut", "apply", folder(t, strings.Replace(family, "from Hot", "from Hut", 1)))
	const additions = "site: add rule feed\nfloor: add parents\nroom: add parents\nroom: add rule read\n"
	harness.Equal(t, sh.ok("apply", folder(t, family), "--dry-run"), additions+"4 changes to make; nothing was changed")
	harness.Equal(t, sh.ok("apply", folder(t, family)), additions+"4 changes made")
	harness.Equal(t, n.Call("location/room", "rule_list", "").Get("ids"), `["read"]`)
	harness.Equal(t, n.Call("location/room", "ingest", `{"event": {"t": 31}}`).Get("values"), "[31]")
}

func TestRunChecksTheFolderBeforeItStarts(t *testing.T) {
	data := filepath.Join(t.TempDir(), "data")
	shell{t: t}.fails("p.yaml:8: rules.bad: rule.action.code: SyntaxError", "run", folder(t, home+"  bad: {when: {a: 1}, action: {code: '('}}"),
		"--data", data, "--http", "127.0.0.1:0", "--mqtt", "127.0.0.1:0")
	_, err := os.Stat(data)
	harness.Equal(t, os.IsNotExist(err), true)
}

// runNode runs a node without a given token, and returns what stops it.
func runNode(t *testing.T, data string, args ...string) (stop func()) {
	t.Helper()
	j := shell{t: t, flags: []string{"--data", data, "--http", "127.0.0.1:0", "--mqtt", "127.0.0.1:0"}}.start(nil, append([]string{"run"}, args...)...)
	stop = sync.OnceFunc(func() {
		j.interrupt()
		harness.Equal(t, harness.Receive(t, j.exit), 0)
	})
	t.Cleanup(stop)
	awaitText(t, &j.stderr, "ready")
	return stop
}

func TestRunKeepsFactsThatHaveChanged(t *testing.T) {
	dir := folder(t, home)
	data := filepath.Join(dir, "data")
	sh := shell{t: t, flags: []string{"--data", data}}
	stop := runNode(t, data, dir)
	harness.Equal(t, sh.ok("apply", dir), "no changes")
	sh.ok("request", "location/home", "fact_add", `{"id": "limit", "fact": {"limit": 35}}`)
	stop()
	runNode(t, data, dir)
	harness.Equal(t, harness.Get(sh.ok("request", "location/home", "fact_get", `{"id": "limit"}`), "fact", "limit"), "35")
}
