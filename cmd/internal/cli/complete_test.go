package cli

import (
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestCompletion(t *testing.T) {
	n := harness.Start(t, "")
	t.Setenv("TROUPE_URL", n.URL)
	t.Setenv("TROUPE_TOKEN", harness.Token)
	sh, dir := shell{t: t}, folder(t, crew+"---\n"+home+"---\n{kind: location, name: 'h$(date)', facts: {a: {}}}")
	write(t, dir, "echo.js", "1")
	sh.ok("apply", dir)
	n.Call("service/items", "item_put", `{"id": "scan/1"}`)
	const words, files, folders = ":4", ":0", ":16"
	for typed, want := range map[string]string{
		"send h":                    "home " + words,
		"send home ":                files,
		"apply ":                    folders,
		"run --data ":               folders,
		"run --log-level ":          "debug info warn error " + words,
		"stop ":                     "echo " + words,
		"stop echo ":                words,
		"robots pause ":             "r " + words,
		"items withdraw e sc":       "scan/1 " + words,
		"request lo":                "location/home location/shed " + words,
		"request location/a rule_e": "rule_enable rule_enabled " + words,
		"request robot/r p":         "pause " + words,
		"request echo ":             words,
		"logs --token wrong ":       words,
	} {
		got := sh.ok(append([]string{"__complete"}, strings.Split(typed, " ")...)...)
		harness.Equal(t, typed+": "+strings.Join(strings.Fields(got), " "), typed+": "+want)
	}
	matches(t, sh.ok("completion", "bash"), "__start_troupe")
}
