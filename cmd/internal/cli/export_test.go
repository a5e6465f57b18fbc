package cli

import (
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func filesIn(t *testing.T, dir string) map[string]string {
	files := make(map[string]string)
	harness.Check(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, name))
		files[name] = string(data)
		return err
	}))
	return files
}

func fill(t *testing.T, n *harness.Node) {
	sh := at(t, n.URL)
	sh.ok("apply", folder(t, home+"parents: [estate]\n---\nkind: location\nname: estate\nfacts: {'007': {serial: '0042', n: 12345678901234567890, '<<': 1.50}}"))
	n.Call("location/home", "rule_add", `{"id": "for a day", "rule": {"ttl": "24h", "schedule": "@daily", "action": "\tlet a = 1\r\n a"}}`)
	n.Call("location/home", "rule_add", `{"rule": {"name": "mean", "text": "select avg(cast(t?, double)) as m from iotEvent#length(3)", "action": "m"}}`)
	n.Call("location/home", "rule_disable", `{"id": "hot"}`)
	n.Call("location/home", "fact_add", `{"id": "passing", "fact": {"ttl": "1h"}}`)
	at(t, n.Broker).ok("request", "location/../../up", "fact_add", `{"id": "a", "fact": {}}`)
	n.Call("robot/a/b", "define", `{"event": "e", "trigger": {"future": ["e"]}, "work": {"code": "1"}, "timeout": "5s"}`)
	n.Call("service/environ", "aktor_start", `{"id": "../echo", "script": "/opt/echo.js", "code": "aktor.onRequest('a', () => 1)\n", "config": {"n": 1}, "timeout": "20s"}`)
	n.Call("service/environ", "aktor_start", `{"id": "dos", "script": "..\\.dos.js", "code": "1\r\n", "topics": ["a/#"]}`)
	n.Call("service/environ", "aktor_start", `{"id": "idle", "code": "2"}`)
	sh.ok("stop", "idle")
	large, _ := json.Marshal(strings.Repeat("0123456789", 110_000))
	n.Call("service/behaviours", "publish", `{"files": {"main.js": "1", "data/large.json": `+string(large)+`, "empty": ""},
		"manifest": {"name": "chime", "version": "1.0.0", "consumes": ["door"], "aktor": {"script": "main.js"}, "rules": {"r": {"when": {"a": 1}, "action": "1"}}}}`)
	sh.ok("behaviour", "install", "chime")
}

func TestAnExportAppliesBackAndElsewhere(t *testing.T) {
	n, other, parent := harness.Start(t, ""), harness.Start(t, ""), t.TempDir()
	sh, dir := at(t, n.URL), filepath.Join(parent, "a", "b", "out")
	sh.fails("the cluster has nothing to export", "export", dir)
	fill(t, n)

	export := sh.start(nil, "export", dir)
	harness.Equal(t, harness.Receive(t, export.exit), 0)
	harness.Equal(t, export.stdout.String(), "wrote 3 locations, 3 aktors, 1 robot and 1 behaviour to "+dir+"\n")
	harness.Equal(t, export.stderr.String(), "troupe: home: facts that expire are left out (1)\ntroupe: the aktor idle is stopped, and so is written as disabled\n")
	harness.Equal(t, sh.ok("apply", dir, "--prune"), "no changes")
	sh.fails("export into a new or empty folder", "export", dir)

	files := filesIn(t, dir)
	harness.Equal(t, len(filesIn(t, parent)), len(files))
	harness.Equal(t, files["aktors/echo/echo.js"], "aktor.onRequest('a', () => 1)\n")
	harness.Equal(t, files["locations/up.yaml"], "kind: location\nname: ../../up\nfacts:\n  a: {}\n")

	// What the other cluster exports in turn is the same, but for the aktor that was not started.
	elsewhere, again := at(t, other.Broker), t.TempDir()
	elsewhere.ok("apply", dir)
	elsewhere.ok("export", again)
	harness.Equal(t, other.Call("location/home", "rule_enabled", `{"id": "hot"}`).Get("enabled"), "false")
	copied := filesIn(t, again)
	for name, text := range files {
		if !strings.HasPrefix(name, "aktors/idle/") {
			harness.Equal(t, name+": "+copied[name], name+": "+text)
		}
	}
}

func TestAnOperatorExportsItsOwn(t *testing.T) {
	n, dir := harness.Start(t, ""), t.TempDir()
	at(t, n.URL).ok("apply", folder(t, home+"---\nkind: location\nname: shed\nfacts: {a: {}}"))
	n.Call("location/home", "rule_disable", `{"id": "hot"}`)
	operator := n.As(`{"id": "ann", "role": "operator", "locations": ["home"], "topics": ["sensors/#"]}`)
	sh := shell{t: t, flags: []string{"--url", n.URL, "--token", operator.Token}}
	matches(t, sh.ok("export", dir, "--no-facts"), "^wrote 1 location, 0 aktors")
	matches(t, filesIn(t, dir)["locations/home.yaml"], `\nfacts:\n  '!hot.disabled':\n(    .*\n)+rules:`)
	harness.Equal(t, sh.ok("apply", dir), "no changes")
}
