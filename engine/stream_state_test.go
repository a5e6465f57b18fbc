package engine_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/troupe-run/troupe/engine"
)

func TestTimersBelongToTheirLocationAndOutliveIt(t *testing.T) {
	s := newSite(t, engine.Options{})
	other := s.other("elsewhere")
	const absence = "select a.id as who from pattern [every a=iotEvent -> (timer:interval(10 sec) and not iotEvent(id = a.id))]"
	for _, site := range []*site{s, other} {
		site.rule("same", epl(absence, "location + ' ' + who"))
	}
	s.rule("tick", epl(ticking, "'tick'"))
	s.yields(`{"id": "x"}`, `[]`)
	equal(t, s.pass(5*time.Second), `[]`)
	other.yields(`{"id": "x"}`, `[]`)
	s.restart()
	equal(t, s.pass(5*time.Second), `["home x" "tick"]`)
	equal(t, other.pass(0), `[]`)
	equal(t, other.pass(5*time.Second), `["elsewhere x"]`)
}

func TestLateTimersRingBeforeTheNextEvent(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("count", epl(counting, "n"))
	s.yields(`{}`, `[1]`)
	*s.now = s.now.Add(time.Hour)
	s.yields(`{}`, `[0 1]`)
}

func TestAWindowKeepsItsOrderWhenTheClockIsSetBack(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("r", epl("select max(t) as most from iotEvent#time(10)", "most"))
	s.yields(`{"t": 1}`, `[1]`)
	s.pass(-5 * time.Second)
	s.yields(`{"t": 2}`, `[2]`)
	equal(t, s.pass(14*time.Second), `[]`)
	equal(t, s.pass(time.Second), `[null]`)
}

func TestRepetitionsAreMadeUpForOnlyAfterAShortOutage(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("tick", epl("select current_timestamp.format('HH:mm:ss') as at from pattern [every timer:interval(25 sec)]", "at"))
	equal(t, s.pass(55*time.Second), `["12:00:25" "12:00:50"]`)
	equal(t, s.pass(time.Hour), `["12:01:15" "13:00:00" "13:00:25" "13:00:50"]`)
}

func TestEditingATriggerDropsItsTimers(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("quiet", silence(`"reportInterval": 10`, "'old'"))
	s.yields(`{"id": "x"}`, `[]`)
	s.rule("quiet", silence(`"reportInterval": 20`, "'new'"))
	s.restart()
	equal(t, s.location.Due().IsZero(), true)
	s.yields(`{"id": "x"}`, `[]`)
	s.rule("quiet", silence(`"reportInterval": 20`, "'same trigger'"))
	equal(t, s.pass(19*time.Second), `[]`)
	equal(t, s.pass(time.Second), `["same trigger"]`)
}

func TestOtherRulesDisturbNoState(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("a", epl(counting, "n"))
	s.yields(`{}`, `[1]`)
	s.rule("b", epl(counting, "n"))
	s.yields(`{}`, `[2 1]`)
	wantError(t, s.tryRule("a", epl("select nonsense", "n")), "expected")
	s.do(func(tx *engine.Tx) error { return tx.Remove("b") })
	s.yields(`{}`, `[3]`)
}

func TestStateEndsWithItsRule(t *testing.T) {
	for name, end := range map[string]func(*site){
		"removed":  func(s *site) { s.do(func(tx *engine.Tx) error { return tx.Remove("r") }) },
		"disabled": func(s *site) { s.do(func(tx *engine.Tx) error { return tx.Enable("r", false) }) },
		"cleared":  func(s *site) { s.do(func(tx *engine.Tx) error { tx.Clear(); return nil }) },
		"replaced": func(s *site) { s.rule("r", on(`{}`, "1")) },
		"expired":  func(s *site) { s.pass(30 * time.Second) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, engine.Options{})
			s.rule("r", `{"text": "`+counting+`", "action": "n", "ttl": 30}`)
			s.yields(`{}`, `[1]`)
			end(s)
			equal(t, s.cells(), 0)
			equal(t, s.location.Stats().StateBytes, 0)
		})
	}
}

func TestAnEnabledRuleStartsAfresh(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("r", `{"text": "`+ticking+`", "action": "1", "disabled": true}`)
	equal(t, s.pass(15*time.Second), `[]`)
	s.do(func(tx *engine.Tx) error { return tx.Enable("r", true) })
	equal(t, s.pass(9*time.Second), `[]`)
	equal(t, s.pass(time.Second), `[1]`)
}

func TestALargeStateIsRemovedInSteps(t *testing.T) {
	s := newSite(t, engine.Options{})
	rule := epl("select count(distinct n) as n from iotEvent having n < 2", "n")
	s.rule("r", rule)
	for i := range 9000 {
		s.writes(fmt.Sprintf(`{"n": %d}`, i))
	}
	s.do(func(tx *engine.Tx) error { return tx.Remove("r") })
	equal(t, s.cells() > 1000, true)
	s.restart()
	s.rule("r", rule)
	s.yields(`{"n": 5}`, `[1]`)
	s.pass(0)
	equal(t, s.cells(), 3)
}

func TestAnInheritedRuleHasItsStateInTheChild(t *testing.T) {
	s := newSite(t, engine.Options{})
	parent := s.other("building")
	parent.rule("r", epl(counting, "n"))
	s.do(func(tx *engine.Tx) error { return tx.SetParents([]string{"building"}) })
	parent.yields(`{}`, `[1]`)
	s.yields(`{}`, `[1]`)
	s.restart()
	s.yields(`{}`, `[2]`)
	parent.rule("r", epl(counting+" where true", "n"))
	s.yields(`{}`, `[1]`)
	equal(t, s.pass(time.Minute), `[0]`)

	s.yields(`{}`, `[1]`)
	parent.do(func(tx *engine.Tx) error { return tx.Remove("r") })
	equal(t, s.pass(time.Minute), `[]`)
	equal(t, s.cells(), 0)
}

func TestAStatefulRuleRunsOnlyWhereItWasAdded(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.yields(`{"t": 2, "evaluate!": `+epl("select t * 2 as d from iotEvent", "d")+`}`, `[4]`)
	wantError(t, s.failure(`{"evaluate!": `+epl(counting, "n")+`}`), "only where it has been added")
	equal(t, s.cells(), 0)
}

func TestMemoryIsBoundedWithAnAlarm(t *testing.T) {
	for setting, limits := range map[string]engine.Limits{"rule_state": {RuleState: 10_000}, "location_state": {LocationState: 10_000}} {
		s := newSite(t, engine.Options{Limits: limits})
		s.rule("greedy", epl(counting, "n"))
		s.rule("modest", epl("select count(*) as n from iotEvent#length(2)", "n"))
		taken := 0
		for len(s.ingest(`{}`).Failures) == 0 {
			taken++
		}
		result := s.ingest(`{}`)
		wantTooLarge(t, result.Failures[0].Err, "limits."+setting)
		equal(t, fmt.Sprint(result.Fired), "[modest]")
		s.restart()
		equal(t, s.location.Stats().StateBytes < 12_000 && taken > 20, true)
		equal(t, fmt.Sprint(s.location.Alarms()), "[greedy]")

		equal(t, s.pass(time.Minute), `[0]`)
		equal(t, fmt.Sprint(s.location.Alarms()), "[]")
		s.yields(`{}`, `[1 2]`)
		if equal(t, len(s.sent), 2); !t.Failed() {
			wantError(t, fmt.Errorf("%v", s.sent), "emit greedy", "alarm", `"raised":true`, `"raised":false`)
		}
	}
}

func TestOneWriteOfStateIsBounded(t *testing.T) {
	s := newSite(t, engine.Options{Limits: engine.Limits{Output: 10_000}})
	s.rule("sliding", epl(counting+" having false", "n"))
	s.rule("batch", epl("select count(*) as n from iotEvent#time_batch(30 sec)", "n"))
	for range 100 {
		*s.now = s.now.Add(time.Millisecond)
		s.yields(`{}`, `[]`)
	}
	*s.now = s.now.Add(time.Hour)
	failures := s.ingest(`{}`).Failures
	wantTooLarge(t, failures[0].Err, "started afresh")
	wantTooLarge(t, failures[1].Err, "late timers")
	s.pass(0)
	s.yields(`{}`, `[]`)
	equal(t, s.pass(30*time.Second), `[1]`)
}

func TestTimersCannotGrowPastTheBound(t *testing.T) {
	s := newSite(t, engine.Options{Limits: engine.Limits{RuleState: 10_000}})
	s.rule("r", epl("select * from pattern [every timer:interval(1) -> iotEvent]", "1"))
	for range 100 {
		s.pass(time.Second)
		equal(t, s.location.Stats().StateBytes <= 20_000, true)
	}
	equal(t, s.location.Stats().Failures > 0 && len(s.sent) > 0, true)
}
