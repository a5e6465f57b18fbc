package bridge_test

import (
	"cmp"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/internal/node/config"
	"github.com/troupe-run/troupe/internal/test/harness"
)

func TestSettingsAreChecked(t *testing.T) {
	t.Parallel()
	const good = "name: a, url: mqtt://h, "
	for bridge, want := range map[string]string{
		good + `in: [a/+/x, a/+/y, b, b/+, {topic: "#", remote_prefix: $SYS/, local_prefix: sys/}]`: "",
		good + `out: ["#", a, +/:event/rang], backlog_bytes: 1MB`:                                   "",

		`url: mqtt://h, in: a`:                         "name must be",
		`name: a, url: "h:1883", in: a`:                "url must be such as",
		`name: a, url: http://h, in: a`:                "url must start with",
		`name: a, url: "mqtt://u:hunter2@h", in: a`:    "no credentials",
		`name: a, url: "mqtt://u:hunter2%@h", in: a`:   "url must be such as",
		`name: a, url: "mqtt://h:99999", in: a`:        "port",
		`name: a, url: mqtts://h, in: a, tls: {ca: x}`: "tls.ca: open x",

		good:                                            "needs topics",
		good + `in: a, tls: {insecure: true}`:           "mqtts://",
		good + `in: a, password_file: nowhere`:          "password_file: open nowhere",
		good + `in: a, back: {user: u}`:                 "both user and client_id",
		good + `in: a, keep_alive: 1ms`:                 "keep_alive",
		good + `in: a, pasword: hunter2`:                "no setting pasword",
		good + `in: a}, {` + good + `in: b`:             "already a bridge",
		good + `in: [{topic: a, prefix: b/}]`:           "line 1: there is no setting prefix",
		good + `in: [{topic: a, qos: 2}]`:               "in[0]: qos must be 0 or 1",
		good + `in: [a, null]`:                          "in[1] needs a topic",
		good + `in: [{topic: a, local_prefix: b}]`:      "must end in a slash",
		good + `out: [{topic: a, remote_prefix: b/+/}]`: "no wildcard",
		good + `in: a/#/b`:                              "a # that is not the last",
		good + `in: [a/+/c, +/b/#]`:                     "in[0] and in[1] overlap",
		good + `in: [a, a/#]`:                           "overlap",
		good + `in: ["#", a/b]`:                         "overlap",
		good + `in: $share/g/a`:                         "cannot share",
		good + `in: $SYS/#`:                             "nobody can publish",
		good + `in: +/:event/#`:                         "only plain topics come in",
		good + `out: +/:response`:                       "no requests or responses",
	} {
		c := config.Default()
		err := c.Load(harness.WriteFile(t, "troupe.yaml", "bridges: [{"+bridge+"}]"))
		if err = cmp.Or(err, c.Check()); (err == nil) != (want == "") || err != nil && (!strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%s:\n got %v\nwant %q", bridge, err, want)
		}
	}
}

func TestAnUnknownSettingIsNamedAndNoMore(t *testing.T) {
	t.Parallel()
	c := config.Default()
	err := c.Load(harness.WriteFile(t, "troupe.yaml", "bridges: [{inn: a}]"))
	if err == nil || !strings.Contains(err.Error(), "no setting inn") || strings.Contains(err.Error(), "bridge.Config") {
		t.Errorf("got %v", err)
	}
}
