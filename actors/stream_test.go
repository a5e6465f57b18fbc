package actors_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/test/harness"
)

// streamRule returns a rule with a trigger, which publishes a text on "out".
func streamRule(trigger, payload string) string {
	return fmt.Sprintf(`{%s, "action": {"type": "publish", "parameters": {"topic": "out", "payload": %q}}}`, trigger, payload)
}

func TestStreamRulesOnMQTT(t *testing.T) {
	n := harness.Start(t, "")
	n.Call(home, "define", `{"topics": ["sensors/#"], "rules": {
		"a-reads": `+streamRule(`"text": "select * from means where mean > 30"`, "${topic} ${mean}")+`,
		"b-feeds": {"text": "insert into means select topic, avg(value) as mean from iotEvent#groupwin(topic)#length(2) group by topic"},
		"quiet": `+streamRule(`"nosignal": {"idRegexp": "door$", "checkInterval": 1, "reportInterval": "0.05"}`, "${id} is silent")+`}}`)
	c := n.Connect().Listen("out")
	c.Send("sensors/attic", "28")
	c.Send("sensors/hall", "5")
	c.Send("sensors/attic", "36")
	c.Expect("out sensors/attic 32")
	c.Send("sensors/door", "0")
	c.Expect("out sensors/door is silent")
}

func TestAddingAStreamRule(t *testing.T) {
	n := harness.Start(t, "")
	add := func(params, text string) string {
		return fmt.Sprintf(`{%s"rule": {"name": "hot", "text": %q, "action": "1"}}`, params, text)
	}
	const text = "select * from iotEvent"
	n.Fails(home, "rule_add", add(`"if": "present", `, text), cluster.StatusNotFound, `no rule "hot"`)
	harness.Equal(t, n.Call(home, "rule_add", add(`"if": "absent", `, text)).Get("id"), `"hot"`)
	n.Fails(home, "rule_add", add(`"if": "absent", `, text), cluster.StatusInvalid, `rule "hot" exists`)
	n.Fails(home, "rule_add", add(`"if": "new", `, text), cluster.StatusInvalid, "params.if")
	n.Fails(home, "rule_add", add("", "select * from iotevent"), cluster.StatusInvalid, "line 1, column 15: there is no stream iotevent")
	n.Fails(home, "rule_add", add("", "select "+strings.Repeat("(", 200)), cluster.StatusTooLarge, "nest 100 deep")
	n.Fails(home, "define", `{"rules": {"r": {"text": "select * from x", "action": "1"}}}`, cluster.StatusInvalid, "rules.r: rule.text: line 1, column 15")
	harness.Equal(t, n.Call(home, "ingest", `{"event": {}}`).Get("fired"), `["hot"]`)
}

func TestTheBoundOnStateRaisesAnAlarm(t *testing.T) {
	n := harness.Start(t, "limits: {rule_state: 2KiB}")
	c := n.Connect().Listen(home + "/:event/alarm")
	n.Call(home, "rule_add", `{"id": "all", "rule": {"text": "select count(*) from iotEvent#keepall", "action": "1"}}`)
	harness.Eventually(t, "the rule is full", func() bool {
		return n.Try(home, "ingest", `{"event": {}}`).Status == cluster.StatusTooLarge
	})
	_, alarm := c.Next()
	harness.Equal(t, harness.Get(alarm, "params", "rule")+" "+harness.Get(alarm, "params", "raised"), `"all" true`)
	n.Restart()
	harness.Equal(t, n.Call(home, "describe", "").Get("alarms"), `["all"]`)
}
