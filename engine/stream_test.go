package engine_test

import (
	"bytes"
	"fmt"
	"maps"
	"strings"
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

func TestOnlyAColumnTakesTheNameOfTheEvent(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("a", epl("select * from iotEvent", "[event, ruleId, ruleName]"))
	s.rule("b", epl("select event?, 'mine' as ruleName from iotEvent", "[event, ruleId, ruleName]"))
	s.yields(`{"event": "open", "ruleId": 1}`, `[[{"event":"open","ruleId":1},"a","a"] ["open","b","mine"]]`)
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

// writes returns how many keys an event changes.
func (s *site) writes(event string) int {
	s.t.Helper()
	tx := s.location.Begin(s.t.Context(), engine.Caller{})
	defer tx.Rollback()
	if _, err := tx.Ingest(engine.Event{Data: []byte(event)}); err != nil {
		s.t.Fatal(err)
	}
	changes := tx.Commit().Changes
	for _, c := range changes {
		s.stored[c.Key] = c.Value
	}
	return len(changes)
}

// cells returns how many keys of windows, patterns and timers are stored.
func (s *site) cells() (n int) {
	for key, stored := range s.stored {
		if (engine.Change{Key: key}).Private() && stored != nil {
			n++
		}
	}
	return n
}

func silence(settings, code string) string {
	return fmt.Sprintf(`{"nosignal": {"checkInterval": 1, %s}, "action": %q}`, settings, code)
}

const (
	counting = "select count(*) as n from iotEvent#time(1 min)"
	ticking  = "select * from pattern [every timer:interval(10 sec)]"
)

func TestSilenceGoesByTheEntitysOwnSettings(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("quiet", silence(`"attribute": "t", "type": "Meter", "reportInterval": 10, "reportIntervalAttr": "every", "maxTimeDetectionAttr": "most"`, "id"))
	s.yields(`{"id": "slow", "type": "Meter", "t": 1, "every": "20", "most": 30}`, `[]`)
	s.yields(`{"id": "late", "type": "Meter", "t": 1}`, `[]`)
	s.yields(`{"id": "late", "type": "Meter", "every": 25}`, `[]`)
	s.yields(`{"id": "dead", "type": "Meter", "t": 1, "most": 5}`, `[]`)
	s.yields(`{"id": "lamp", "type": "Lamp", "t": 1}`, `[]`)
	equal(t, s.pass(19*time.Second), `[]`)
	equal(t, s.pass(6*time.Second), `["slow" "late"]`)
	equal(t, s.pass(time.Hour), `["late"]`)
}

func TestSilenceOfAnAttributeWithADotInItsName(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("quiet", silence(`"attribute": "pm2.5", "reportInterval": 100, "reportIntervalAttr": "pm.every"`, "id"))
	s.yields(`{"id": "notice", "pm2__5": 1, "pm__every": 5}`, `[]`)
	s.yields(`{"id": "message", "pm2.5": 1, "pm.every": 6}`, `[]`)
	equal(t, s.pass(6*time.Second), `["notice" "message"]`)
}

func TestAMessageWithoutAnIDIsFromItsTopic(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("quiet", silence(`"id": "sensors/attic", "reportInterval": 5`, "id + ' ' + value"))
	s.rule("sum", epl("select topic, sum(value) as total from iotEvent(topic like 'sensors/%') group by topic", "topic + ' ' + total"))
	var values []string
	for _, topic := range []string{"sensors/attic", "sensors/hall", "other", "sensors/attic"} {
		result := must(s, func(tx *engine.Tx) (*engine.Result, error) {
			return tx.Ingest(engine.Event{Data: []byte("2"), Topic: topic})
		})
		values = append(values, fmt.Sprintf("%s", result.Values))
	}
	equal(t, fmt.Sprint(values), `[["sensors/attic 2"] ["sensors/hall 2"] [] ["sensors/attic 4"]]`)
	equal(t, s.pass(5*time.Second), `["sensors/attic 2"]`)
}

func TestBadTriggersAreRefused(t *testing.T) {
	s := newSite(t, engine.Options{})
	for rule, cause := range map[string]string{
		`{"nosignal": {"reportInterval": 5}, "action": "1"}`:                       "rule.nosignal.checkInterval: is required",
		silence(`"reportInterval": "soon"`, "1"):                                   `reportInterval: must be a number of seconds above zero, not "soon"`,
		silence(`"reportInterval": 5, "idRegexp": "("`, "1"):                       "idRegexp: error parsing regexp",
		silence(`"reportInterval": 5, "idRegexp": "a", "id": "a"`, "1"):            `together with "id"`,
		silence(`"reportInterval": 5, "maxTimeDetection": 5`, "1"):                 "could never fire",
		silence(`"reportInterval": 5, "atribute": "t"`, "1"):                       `no field "atribute"`,
		`{"text": "select * from iotEvent", "nosignal": {"a": 1}, "action": "1"}`:  `both "text" and "nosignal"`,
		`{"text": "select * from iotEvent", "when": {}, "action": "1"}`:            `"text" beside another trigger`,
		`{"text": "select * from iotEvent"}`:                                       `needs an "action"`,
		`{"text": "select * from iotEvent", "interval": 5, "action": "1"}`:         "rule.interval: would do nothing here",
		`{"text": 5, "action": "1"}`:                                               "rule.text: must be a string",
		`{"text": "select * from iotEvent", "timezone": "Nowhere", "action": "1"}`: "no time zone",
		epl("select *\nfrom iotEvent#expr(true)", "1"):                             "rule.text: line 2, column 15: the window expr is not supported",
	} {
		wantError(t, s.tryRule("r", rule), cause)
	}
	equal(t, len(s.stored), 0)
}

func TestRowsReachConditions(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.fact("attic", `{"room": "attic", "limit": 30}`)
	s.fact("hall", `{"room": "hall", "limit": 10}`)
	s.rule("hot", `{"text": "select avg(t?) as mean from iotEvent#groupwin(id)#length(2) group by id", "action": "id + ' ' + (mean - limit)",
		"condition": {"and": [{"pattern": {"room": "?id", "limit": "?limit"}}, {"code": "mean > limit"}]}}`)
	s.yields(`{"id": "attic", "t": 28}`, `[]`)
	s.yields(`{"id": "attic", "t": 36}`, `["attic 2"]`)
}

func TestDerivedNamesInTemplates(t *testing.T) {
	s := newSite(t, engine.Options{})
	const action = `"timezone": "Asia/Tokyo", "action": {"type": "publish", "parameters": {"topic": "t", "payload": "${at__hour} ${o__k__1} ${event.o__k__0} ${v?}"}}`
	s.rule("epl", `{"text": "select v? from iotEvent where at__hour? = 21", `+action+`}`)
	s.rule("pattern", `{"when": {}, `+action+`}`)
	s.yields(`{"at": "2030-01-01T12:00:00Z", "o": {"k": [5, 6]}, "v": 7}`, `[]`)
	equal(t, s.sent[0].Body+", "+s.sent[1].Body, "21 6 5 7, 12 6 5 7")
}

func TestInsertIntoFeedsOtherRules(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("a-alert", epl("select count(*) as n from hot#time(1 min) having count(*) > 1", "id + ' ' + n"))
	wantError(t, s.try(func(tx *engine.Tx) error { return tx.CheckStreams("a-alert") }), "line 1, column 27: there is no stream hot")
	s.rule("b-feed", `{"text": "insert into hot select t? as t from iotEvent where t > 30", "action": []}`)
	s.do(func(tx *engine.Tx) error { return tx.CheckStreams("a-alert") })
	s.yields(`{"id": "attic", "t": 31}`, `[]`)
	s.yields(`{"id": "attic", "t": 20}`, `[]`)
	s.yields(`{"id": "attic", "t": 32}`, `["attic 2"]`)
	equal(t, s.pass(time.Minute), `[]`)

	s.rule("c-echo", `{"text": "insert into hot select * from hot"}`)
	wantTooLarge(t, s.failure(`{"id": "attic", "t": 33}`), "feeding each other")
}

func TestExplainLeavesStreamsAsTheyAre(t *testing.T) {
	s := newSite(t, engine.Options{})
	whys := map[string][2]string{
		"a": {"select * from iotEvent where id = 'x' and t > 30", "t > 30 is false"},
		"b": {"select * from iotEvent(h? != 1)", "h? != 1 is null"},
		"c": {"select * from iotEvent(cast(id, int) > 1)", `passed over: cast(id, int): "x" is not a whole number`},
		"d": {"insert into counts " + counting, `the event matches, with {"n":2}`},
		"e": {"select n from counts where n > 1", `the event matches, with {"n":2}`},
		"f": {"select * from iotEvent#length_batch(3)", "number 2 of a batch of 3"},
		"g": {"select * from pattern [every iotEvent(t < 30) -> iotEvent(t > 30)]", "completes no match"},
		"h": {ticking, "fires on timers, not on events; the next timer is at 2030-01-01T12:00:10Z"},
		"i": {"select * from iotEvent output first every 1 min", "already let the first row"},
		"j": {"select * from iotEvent#length(5) having sum(t) > 90", "sum(t) > 90 is false"},
	}
	for id, why := range whys {
		s.rule(id, epl(why[0], "1"))
	}
	s.rule("k", silence(`"reportInterval": 5`, "1"))
	whys["k"] = [2]string{"", `"x" is silent from 2030-01-01T12:00:05.000Z`}
	const event = `{"id": "x", "t": 20}`
	s.ingest(event)
	stored, stats := maps.Clone(s.stored), s.location.Stats()
	for range 2 {
		for _, e := range must(s, func(tx *engine.Tx) ([]engine.Explanation, error) {
			return tx.Explain(engine.Event{Data: []byte(event)})
		}) {
			if !strings.Contains(e.Why, whys[e.ID][1]) || e.Fired != (e.ID == "d" || e.ID == "e") {
				t.Errorf("got %+v; want %q", e, whys[e.ID][1])
			}
		}
	}
	equal(t, maps.EqualFunc(s.stored, stored, bytes.Equal), true)
	equal(t, s.location.Stats(), stats)
}

func TestAnEventThatChangesNothingWritesNothing(t *testing.T) {
	s := newSite(t, engine.Options{})
	for i, text := range []string{
		"select * from pattern [every ev=iotEvent]",
		"select t? from iotEvent#length(5) group by id",
		"select avg(t?) from iotEvent(t > 30)#length(5)",
		"select avg(t?) from iotEvent#time(5) where t > 30",
		"select * from pattern [every a=iotEvent(t > 30) -> iotEvent(id = a.id)]",
		"select * from iotEvent match_recognize (partition by id measures A as a pattern (A B) define A as A.t > 30)",
		"select * from iotEvent output first every 1 min",
	} {
		s.rule(fmt.Sprint(i), epl(text, "1"))
	}
	s.rule("quiet", silence(`"attribute": "h", "reportInterval": 5`, "1"))
	equal(t, s.writes(`{"id": "a", "t": 31, "h": 1}`) > 0, true)
	equal(t, s.writes(`{"id": "b", "t": 20}`), 0)
}

func TestWritesDoNotGrowWithAWindow(t *testing.T) {
	writes := func(size int) int {
		s := newSite(t, engine.Options{})
		s.rule("r", epl(fmt.Sprintf("select avg(t), min(t), median(t), count(distinct t) from iotEvent#length(%d)", size), "1"))
		for i := range size {
			s.writes(fmt.Sprintf(`{"t": %d}`, i))
		}
		return s.writes(`{"t": 5000}`)
	}
	equal(t, writes(1000), writes(3))
}

func TestEqualitiesAreIndexed(t *testing.T) {
	s := newSite(t, engine.Options{})
	for i := range 50 {
		for form, text := range []string{
			"select * from iotEvent where type = 'Room' and id = 'e%d' and t > 1",
			"select * from pattern [every ev=iotEvent(cast(`id`?, String) = 'e%d')]",
			"select count(*) from iotEvent(id in ('e%d', 'e%[1]d', 'none'))#length(3)",
			"select count(*) from iotEvent#time(3) as e where e.n? = %d or id = 'e%[1]d'",
			"select * from pattern [every iotEvent(cast(n?, String) = '%d') or iotEvent(id = 'none')]",
		} {
			s.rule(fmt.Sprint(form, "-", i), epl(fmt.Sprintf(text, i), "1"))
		}
	}
	equal(t, fmt.Sprint(s.ingest(`{"id": "e7", "n": 7, "type": "Room", "t": 2}`).Fired), "[0-7 1-7 2-7 3-7 4-7]")
	equal(t, s.location.Stats().RuleCandidates, 5)
}
