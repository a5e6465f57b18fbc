package engine_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/troupe-run/troupe/engine"
)

// list returns n items with commas between them, each with its number for "#".
func list(n int, item string) string {
	items := make([]string, n)
	for i := range items {
		items[i] = strings.ReplaceAll(item, "#", fmt.Sprint(i))
	}
	return strings.Join(items, ",")
}

func TestLargeSetsOfScalarsMatch(t *testing.T) {
	s := newSite(t, engine.Options{})
	set := "[" + list(20_000, "#") + "]"
	s.fact("f", `{"has":`+set+`}`)
	s.rule("r", `{"when":{"a":`+set+`,"b":"?b"},"condition":{"pattern":{"has":"?b"}},"action":"b.length"}`)
	s.yields(`{"a":`+set+`,"b":`+set+`}`, "[20000]")
	s.yields(`{"a":`+strings.Replace(set, ",19999", "", 1)+`,"b":[]}`, "[]")
}

func TestAWidePatternCannotOverflowTheStack(t *testing.T) {
	wide := []byte("{" + list(60_000, `"#":{}`) + "}")
	_, err := in(newSite(t, engine.Options{}), func(tx *engine.Tx) (json.RawMessage, error) { return tx.Match(wide, wide) })
	wantTooLarge(t, err, "a match may have")
}

func TestMatchingEndsWithTheEventsTime(t *testing.T) {
	s := newSite(t, engine.Options{Limits: engine.Limits{Steps: 1 << 30, EventTime: time.Millisecond}})
	s.rule("endless", on(`{"s":["?a","?b","?c","?d","?e","?f"],"z":{"k":"?a"}}`, "1"))
	s.rule("quick", `{"when":{},"action":{"type":"emit","parameters":{"type":"seen"}}}`)
	wantTooLarge(t, s.failure(`{"s":[`+list(100, "#")+`],"z":{"k":-1}}`), "used up its 1ms")
	equal(t, len(s.sent), 1)
}

func TestRulesShareABoundOnWhatTheyHold(t *testing.T) {
	s := newSite(t, engine.Options{})
	for i := range 200 {
		s.rule(fmt.Sprint(i), `{"when":{"s":["?"]},"condition":{"or":[]},"action":"1"}`)
	}
	wantTooLarge(t, s.failure(`{"s":[`+list(3500, "#")+`]}`), "between them")
}

// TestRepeatsCannotMultiplyAnEvent has rules that would each make ten gigabytes.
func TestRepeatsCannotMultiplyAnEvent(t *testing.T) {
	event := `{"s":"` + strings.Repeat("x", 1<<20) + `"}`
	const executor = `"action":{"endpoint":"http://executor.test","code":{"x":`
	for _, rule := range []string{
		executor + `[` + list(10_000, `"?event"`) + `]}}`,
		executor + `"` + list(10_000, `?event`) + `"}}`,
		`"action":"1","condition":{"location":"http://facts.test","pattern":{` + list(10_000, `"#":"?event"`) + `}}`,
		`"action":{"type":"publish","parameters":{"topic":"t","json":[` + list(10_000, `"${s}"`) + `]}}`,
	} {
		s := newSite(t, engine.Options{Limits: engine.Limits{Output: 2 << 20}})
		s.rule("r", `{"when":{},`+rule+`}`)
		wantTooLarge(t, s.failure(event), "2097152 bytes")
	}

	s := newSite(t, engine.Options{})
	s.rule("r", `{"when":{},"action":"1","condition":{"pattern":{`+list(10_000, `"#":{"?event":"?event"}`)+`}}}`)
	why := must(s, func(tx *engine.Tx) ([]engine.Explanation, error) {
		return tx.Explain(engine.Event{Data: []byte(event)})
	})
	equal(t, strings.Contains(why[0].Why, "found no fact"), true)
}

func TestHeadersCountAsOutput(t *testing.T) {
	s := newSite(t, engine.Options{Limits: engine.Limits{Output: 10_000}})
	s.rule("r", `{"when":{"s":["?"]},"action":{"type":"post","parameters":{"url":"http://h/","body":"","headers":{"A":"`+list(1000, "a")+`"}}}}`)
	wantTooLarge(t, s.failure(`{"s":[1,2,3,4,5,6]}`), "10000 bytes")
}

func TestOversizedPartsAreRefused(t *testing.T) {
	s := newSite(t, engine.Options{})
	wantTooLarge(t, s.tryRule("r", `{"action":"1","schedule":"`+list(5000, "1")+` * * * *"}`), "a cron expression may be")
	wantTooLarge(t, s.tryRule("r", `{"when":{},"action":{"type":"publish","parameters":{"topic":"`+list(1001, "${a}")+`"}}}`), "1000 placeholders")
	wantTooLarge(t, s.tryFact("", `{"!parents":[`+list(300, `"same"`)+`]}`), "256 ancestors")
}

func TestAnyIntegerThatIsStoredIsRestored(t *testing.T) {
	s := newSite(t, engine.Options{})
	s.rule("r", on(`{"store":true}`, `Env.AddFact("f", {n: 10n ** 400n})`))
	s.yields(`{"store":true}`, `["f"]`)
	s.restart()
	s.rule("r", `{"when":{"n":"?n"},"condition":{"pattern":{"n":"?n"}},"action":"n / 10n ** 399n"}`)
	s.yields(`{"n":1`+strings.Repeat("0", 400)+`}`, "[10]")
}

func FuzzSchedule(f *testing.F) {
	for _, cron := range []string{"30 2 * * *", "0 0 30 2 *", "*/7 50-10 * L * 5#2 2031-2040", "0 0 LW * 5L", "@weekly", "0 0 15W * 6-1"} {
		f.Add(cron, uint8(0))
	}
	zones := []string{"UTC", "America/Sao_Paulo", "Australia/Lord_Howe", "America/Havana", "Europe/Madrid"}
	f.Fuzz(func(t *testing.T, cron string, zone uint8) {
		s := newSite(t, engine.Options{})
		if s.tryRule("r", fmt.Sprintf(`{"action":"1","schedule":%q,"timezone":%q}`, cron, zones[int(zone)%len(zones)])) != nil {
			return
		}
		for i := 0; i < 400 && !s.location.Due().IsZero(); i++ {
			*s.now = s.location.Due()
			must(s, (*engine.Tx).Advance)
			if next := s.location.Due(); !next.IsZero() && !next.After(*s.now) {
				t.Fatalf("after %s it is due at %s", s.now, next)
			}
		}
	})
}
