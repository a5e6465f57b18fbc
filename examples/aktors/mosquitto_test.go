//go:build external

package aktors_test

import (
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"testing"

	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestTheREADMECallsTheCounter(t *testing.T) {
	p := harness.Spawn(t, ".")
	readme, err := os.ReadFile("../../README.md")
	harness.Check(t, err)
	broker, err := url.Parse(p.Broker)
	harness.Check(t, err)
	line := regexp.MustCompile(`(?m)^mosquitto_rr .*counter.*$`).Find(readme)
	shell := exec.CommandContext(t.Context(), "sh", "-c", string(line)+" -W 30 -p "+broker.Port())
	shell.Env = append(os.Environ(), "TOKEN="+harness.Token)
	output, err := shell.Output()
	harness.Check(t, err)
	harness.Equal(t, harness.Get(string(output), "response", "total"), "2")
}
