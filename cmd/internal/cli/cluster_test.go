package cli

import (
	"regexp"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func matches(t *testing.T, text, pattern string) {
	t.Helper()
	if !regexp.MustCompile(pattern).MatchString(text) {
		t.Errorf("%s does not match:\n%s", pattern, text)
	}
}

func TestClusterCommands(t *testing.T) {
	founder := harness.FreeAddress(t, "127.0.0.1")
	a := harness.Spawn(t, "--name", "a", "--label", "site=barn", "--cluster", founder)
	join := func(name string) *harness.Process {
		return harness.Spawn(t, "--name", name, "--cluster", harness.FreeAddress(t, "127.0.0.1"), "--join", founder)
	}
	b := join("b")
	join("c")
	sh := at(t, a.URL)
	matches(t, sh.ok("cluster", "status"), `^NAME .*\na +up +leader .* site=barn\nb +up .*\nc +up `)
	harness.Equal(t, harness.Get(sh.ok("cluster", "status", "--json"), "nodes", "1", "name"), `"b"`)

	sh.fails("the nodes are a, b, c", "cluster", "drain", "d")
	sh.ok("cluster", "drain", "b")
	matches(t, sh.ok("cluster", "status"), `\nb +up, draining .* 0 +-\n`)
	sh.ok("cluster", "drain", "b", "--undo")
	harness.Equal(t, sh.ok("cluster", "remove", "c"), "c is removed")
	harness.Equal(t, strings.Count(sh.ok("cluster", "status"), " up "), 2)

	a.Call("location/home", "fact_add", `{"id": "a", "fact": {"kept": true}}`)
	b.Kill()
	harness.Eventually(t, "the survivor is cut off", func() bool { return !a.Ready() })
	matches(t, sh.fails("this is only what a last knew", "cluster", "status"), `\nb +`)

	shell{t: t}.fails("is locked", "cluster", "recover", "--data", a.Dir)
	a.Kill()
	shell{t: t}.ok("cluster", "recover", "--data", a.Dir)
	a.Start()
	a.Await()
	a.Call("location/home", "fact_get", `{"id": "a"}`)
	matches(t, sh.ok("cluster", "status"), `^NAME .*\na +up +leader .*$`)
}
