package cli

import (
	"path/filepath"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestRestartReadsTheScriptAgainAndKeepsTheOptions(t *testing.T) {
	n := harness.Start(t, "")
	sh, script := at(t, n.URL), harness.WriteFile(t, "a.js", `aktor.onRequest("n", () => aktor.config.n)`)
	sh.ok("start", script, "--with", `{"n": 2}`, "--handler-timeout", "7s")
	sh.fails("--replace", "start", script)
	sh.fails("--force", "destroy", "a")

	write(t, filepath.Dir(script), "a.js", `aktor.onRequest("n", () => 10 * aktor.config.n)`)
	matches(t, sh.fails(`there is no aktor "b"`, "restart", "b", "a"), "^a is online on ")
	harness.Equal(t, n.Call("a", "n", "").Get("value"), "20")
	harness.Equal(t, harness.Get(sh.ok("ps", "--json"), "aktors", "0", "handlerTimeout"), "7000")
	harness.Equal(t, sh.ok("logs", "a", "-n", "0"), "")
}

func TestAnAktorThatFailsToStartKeepsNoNodeDown(t *testing.T) {
	dir, data := folder(t, "{kind: aktor, id: a, code: 'throw 1'}\n---\n{kind: aktor, id: b, code: '1', after: a}\n---\n{kind: aktor, id: c, code: '1'}"), t.TempDir()
	runNode(t, data, dir)
	sh := shell{t: t, flags: []string{"--data", data}}
	matches(t, sh.ok("ps"), `^ID .*\nc +javascript +running .*$`)
	sh.fails("p.yaml:1: ", "apply", dir)
}
