package config_test

import (
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/node/config"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestASettingThatIsMisspelledIsNamed(t *testing.T) {
	for text, meant := range map[string]string{
		"lables: {}":                 "labels",
		"limits: {robot_leas: 1s}":   "robot_lease",
		"context_brokr: {}":          "context_broker",
		"keystone: {pasword: a}":     "password",
		"bridges: [{keepalive: 5s}]": "keep_alive",
	} {
		err := new(config.Config).Load(harness.WriteFile(t, "troupe.yaml", text))
		if err == nil || !strings.HasSuffix(err.Error(), `did you mean "`+meant+`"?`) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}
