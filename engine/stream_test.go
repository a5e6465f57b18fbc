package engine_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/troupe-run/troupe/engine"
)

// epl returns a rule with a statement and a script.
func epl(text, code string) string {
	return fmt.Sprintf(`{"text": %q, "action": {"code": %q}}`, text, code)
}

func TestRuleInPerseosShape(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("hot", `{"name": "too_hot", "description": "x", "misc": "y", "VR": "", "nosignal": null, "service": "city", "subservice": "/",
		"text": "select *, ev.t? as Heat, 'mine' as type from pattern [every ev=iotEvent(cast(cast(ev.t?,String),float) > 30 and type='Room')]",
		"action": [{"type": "publish", "parameters": {"topic": "a/${id}", "payload": "${ruleName} ${Heat} ${type} ${ev.type} ${at__lon} ${nothing}"}},
			{"code": "id + ' ' + (Heat - 30) + ' ' + ev.type"}]}`)
	s.yields(`{"id": "r1", "type": "Room", "t": "29"}`, `[]`)
	s.yields(`{"id": "r1", "type": "Hall", "t": "35"}`, `[]`)
	s.yields(`{"id": "r1", "type": "Room", "t": "35", "at": "40.5, -3.5", "ruleName": "forged"}`, `["r1 5 Room"]`)
	equal(t, fmt.Sprintln(s.sent[0].Target, s.sent[0].Entity, s.sent[0].Body), "a/r1 r1 too_hot 35 mine Room -3.5 null\n")
}

func TestSilenceIsReportedAndRepeated(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("quiet", `{"text": "", "action": "[id, t, lastTime, reportInterval].join(' ')", "nosignal": {"attribute": "t", "idRegexp": "^room",
		"id": null, "type": null, "checkInterval": "1", "reportInterval": "10", "maxTimeDetection": 100}}`)
	s.yields(`{"id": "room1", "t": 1}`, `[]`)
	s.yields(`{"id": "hall", "t": 1}`, `[]`)
	equal(t, s.pass(9*time.Second), `[]`)
	s.yields(`{"id": "room1", "t": 2}`, `[]`)
	equal(t, s.pass(9*time.Second), `[]`)
	s.yields(`{"id": "room1", "other": 3}`, `[]`)
	s.restart()
	const report = `["room1 2 2030-01-01T12:00:09.000Z 10"]`
	equal(t, s.pass(time.Second), report)
	equal(t, s.pass(59*time.Second), `[]`)
	equal(t, s.pass(time.Second), report)
	equal(t, s.location.Due().IsZero(), true)
}
