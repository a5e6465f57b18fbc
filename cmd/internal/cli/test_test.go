package cli

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestInitWritesAProjectWhoseTestPassesAndCanFail(t *testing.T) {
	t.Chdir(t.TempDir())
	sh := shell{t: t}
	write(t, ".", ".gitignore", "mine")
	matches(t, sh.ok("init"), `^wrote home.test.yaml, home.yaml\n`)
	matches(t, sh.ok("test"), `^ok .*\n1 test passed$`)
	matches(t, sh.ok("test", "-v"), `2024-01-01 00:00:00.000  fired too-hot in home\n`)
	sh.fails("no test's name matches cold", "test", "--run", "cold")

	files := filesIn(t, ".")
	write(t, ".", "home.yaml", strings.Replace(files["home.yaml"], "limit: 30", "limit: 40", 1))
	sh.fails("home.test.yaml is there already", "init")
	matches(t, sh.fails("1 of 1 test failed", "test"), `^FAIL .*\n +home.test.yaml:11: actions: (?s:.*)"temp > limit" was false`)
	harness.Equal(t, harness.Get(sh.fails("failed", "test", "--json"), "problems", "0", "at"), `"home.test.yaml:11"`)
	harness.Equal(t, files[".gitignore"], "mine")

	harness.Check(t, os.Remove("home.test.yaml"))
	sh.fails(`has no document of "kind: test"`, "test")
}

func TestEachExampleProjectPassesItsTests(t *testing.T) {
	examples, _ := filepath.Glob("../../../examples/*")
	isProject, tested := regexp.MustCompile(`(?m)^kind: `), 0
	for _, dir := range examples {
		for name, text := range filesIn(t, dir) {
			if strings.HasSuffix(name, ".yaml") && isProject.MatchString(text) {
				shell{t: t}.ok("test", dir)
				tested++
				break
			}
		}
	}
	harness.Equal(t, tested >= 8, true)
}

func TestTestsTakeLibrariesFromAConfig(t *testing.T) {
	dir := folder(t, `{kind: location, name: a, rules: {r: {when: {}, action: {code: twice(2), opts: {libraries: [maths]}}}}}
---
{kind: test, name: t, steps: [{event: {}, expect: {values: [4]}}]}`)
	shell{t: t}.fails("maths", "test", dir)
	shell{t: t}.ok("test", dir, "--config", harness.WriteFile(t, "node.conf", "libraries: {maths: 'function twice(n) { return 2 * n }'}"))
}
