package cli

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestAnAktorsLifeOnTheCommandLine(t *testing.T) {
	overEach(t, func(t *testing.T, n *harness.Node, sh shell) {
		script := harness.WriteFile(t, "greeter.js", "\ufeff"+`aktor.onRequest("greet", ({who}) => console.log(aktor.config.word ?? "hello", who))`)
		matches(t, sh.ok("ps"), "there are no aktors")
		matches(t, sh.ok("start", script), "^greeter is online on ")
		sh.fails("already running", "start", script)
		sh.fails("runs again as it was stored", "start", "greeter", "--with", "{}")
		sh.fails("cannot read the script absent.js", "start", "absent.js")
		matches(t, sh.ok("ps"), `^ID +KIND +STATE +FOR +RESTARTS +NODE +PID +NOTE\ngreeter +javascript +running +\d+s +0 +\S+ +\d+$`)

		follow := sh.start(nil, "logs", "-f", "greeter")
		n.Call("greeter", "greet", `{"who": "\u001b[2Jone"}`)
		sh.ok("start", script, "--replace", "--with", `{"word": "bye"}`)
		n.Call("greeter", "greet", `{"who": "two"}`)
		harness.Eventually(t, "it follows", func() bool { return strings.Contains(follow.stdout.String(), "bye two") })
		follow.interrupt()
		harness.Equal(t, harness.Receive(t, follow.exit), 0)
		matches(t, follow.stdout.String(), `^\S+ \S+ troupe online .*\n.* info   hello \\u001b\[2Jone\n.*stopped\n.*online .*\n.*bye two\n$`)

		sh.fails("stop it first", "destroy", "greeter")
		harness.Equal(t, sh.fails("there is no aktor", "stop", "absent", "greeter"), "greeter is stopped")
		matches(t, sh.ok("ps", "greeter", "--json"), `"status":"status.offline"`)
		sh.ok("start", "greeter")
		harness.Equal(t, sh.ok("destroy", "greeter", "--force"), "greeter is destroyed")
	})
}

func TestApplyAktors(t *testing.T) {
	n := harness.Start(t, "")
	sh := at(t, n.URL)
	const two = "kind: aktor\nid: late\nscript: a.js\nafter: [early]\n---\nkind: aktor\nid: early\nscript: a.js\n"
	project := func(documents, script string) string {
		dir := folder(t, documents)
		harness.Check(t, os.WriteFile(filepath.Join(dir, "a.js"), []byte(script), 0o600))
		harness.Check(t, os.WriteFile(filepath.Join(dir, "package.json"), []byte("{}"), 0o600))
		return dir
	}
	sh.fails("a.js:2: Unexpected number", "apply", project(two, "\n1 1"))
	sh.fails("p.yaml:9: an aktor has no field \"maxRestart\"; did you mean \"maxRestarts\"?", "apply", project(two+"maxRestart: 1", "1"))
	sh.fails("after: late -> early -> late is a cycle", "apply", project(two+"after: late", "1"))
	sh.fails("p.yaml:8: cannot read the script", "apply", folder(t, two))
	harness.Equal(t, sh.ok("apply", project(two, "1"), "--dry-run"), "early: add aktor\nlate: add aktor\n2 changes to make; nothing was changed")
	matches(t, sh.ok("ps"), "there are no aktors")

	sh.ok("apply", project(two, "1"))
	harness.Equal(t, sh.ok("apply", project(two, "1")), "no changes")
	sh.ok("stop", "late")
	harness.Equal(t, sh.ok("apply", project(two+"config: {a: 1}", "1")), "early: update aktor\nlate: start aktor\n2 changes made")
	sh.fails("early did not start: ReferenceError", "apply", project(two, "absent"))
}

func TestLogsOfANodeThatIsDownAreSoonGivenUp(t *testing.T) {
	t.Parallel()
	node := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"status": "status.failure.unavailable", "error": "barn is down"}`)
	}))
	defer node.Close()
	j := at(t, node.URL).start(nil, "logs", "a")
	harness.Equal(t, harness.Receive(t, j.exit) != 0, true)
	matches(t, j.stderr.String(), "troupe: barn is down\n$")
}
