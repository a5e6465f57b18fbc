//go:build external

package greenhouse_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/troupe-run/troupe/internal/node"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestThePrintedLineRaisesAnAlert(t *testing.T) {
	for source, token := range map[string]string{"the data folder": "", "the environment": harness.Token} {
		t.Run("with the token in "+source, func(t *testing.T) {
			p := harness.NewProcess(t, ".")
			p.Dir, p.Env = filepath.Join(p.Dir, "Ann's $data"), []string{"TROUPE_SYSTEM_TOKEN=" + token}
			p.Start()
			awaitOutput(t, p, "mosquitto_pub")
			if token == "" {
				contact, err := node.ReadContact(p.Dir)
				harness.Check(t, err)
				p.Token = contact.Token
			}
			alerts := p.Connect().Listen("alerts/#")

			shell := exec.CommandContext(t.Context(), "sh", "-c", regexp.MustCompile(`mosquitto_pub .*`).FindString(p.Log.String()))
			shell.Dir, shell.Env = t.TempDir(), append(os.Environ(), p.Env...)
			if output, err := shell.CombinedOutput(); err != nil {
				t.Fatalf("%v: %s", err, output)
			}
			alerts.Expect(`alerts/greenhouse/tomatoes {"bed":"tomatoes","max":35,"min":10,"temperature":41.5}`)
			awaitOutput(t, p, "ALERT: tomatoes at 41.5 °C is too hot")
		})
	}
}
