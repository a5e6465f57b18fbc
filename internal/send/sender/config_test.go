package sender_test

import (
	"fmt"
	"testing"

	"github.com/troupe-run/troupe/internal/node/config"
	"github.com/troupe-run/troupe/internal/send/sender"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestSettingsThatCannotWorkAreRefused(t *testing.T) {
	for settings, cause := range map[string]string{
		`smtp: {tls: ssl}`:                     `smtp.tls is "ssl"`,
		`context_broker: {url: "orion:1026"}`:  "context_broker.url must be a URL",
		`context_broker: {version: 1}`:         "it must be 2 or ld",
		`keystone: {user: u}`:                  "needs keystone.url",
		`keystone: {trusts: {t: {user: u}}}`:   "needs a user, a domain, and a url",
		`smtp: {ca: ` + t.TempDir() + `/none}`: "smtp.ca: open",
	} {
		c := config.Default()
		harness.Check(t, c.Load(harness.WriteFile(t, "troupe.yaml", settings)))
		_, err := sender.New(c.Senders, c.Outbound, 0)
		has(t, fmt.Sprint(c.Check(), err), cause)
	}
}
