package cli

import (
	"regexp"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestTrace(t *testing.T) {
	n := harness.Start(t, "name: n1\ntraces: {enabled: false}")
	sh := at(t, n.URL)
	n.Call("location/home", "rule_add", `{"id":"hot","rule":{"when":{"pattern":{}},"actions":["throw '\u001b[2J'"]}}`)
	sh.fails("tracing is off on n1", "trace", "c")
	sh.fails("only one of", "trace", "--on", "c")
	harness.Equal(t, strings.TrimSpace(sh.ok("trace", "--on")), "tracing is enabled on n1")
	n.Try("location/home", "ingest", `{"event":{}}`, "Correlator", "c")
	for args, want := range map[string]string{
		"trace":             `\nc .* 2 +2 +system +request location/home ingest`,
		"trace --rule cold": `^there are no such traces`,
		"trace c":           `n1    request location/home ingest from system FAILED.*\n.*n1      rule hot .*FAILED: .*\\u001b\[2J`,
		"trace c --json":    `^{"status":"status.success","correlator":"c","spans":`,
	} {
		if got := sh.ok(strings.Fields(args)...); !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("%s printed\n%s", args, got)
		}
	}
}
