package rule

import (
	"strings"
	"time"

	"github.com/hashicorp/cronexpr"

	"github.com/troupe-run/troupe/engine/internal/form"
)

// Schedule says when a rule runs: by cron, once at "!TIME", or once after
// "+DURATION".
type Schedule struct {
	cron  string // kept as text: a parsed expression is not safe for concurrent use
	zone  *time.Location
	at    time.Time
	delay time.Duration
}

// maxCron leaves room to list every value of every field.
const maxCron = 2048

func parseSchedule(f, zone form.Field) *Schedule {
	s := &Schedule{zone: parseZone(zone)}
	var err error
	text := strings.TrimSpace(f.Text())
	if rest, ok := strings.CutPrefix(text, "+"); ok {
		if s.delay, err = time.ParseDuration(rest); err != nil || s.delay < 0 {
			f.Failf(`%q is no delay; write one such as "+90s" or "+2h"`, text)
		}
	} else if rest, ok := strings.CutPrefix(text, "!"); ok {
		if s.at, err = time.Parse(time.RFC3339, rest); err != nil {
			f.Failf(`%q is no RFC 3339 time; write one such as "!2030-01-31T06:00:00Z"`, text)
		}
	} else if len(text) > maxCron {
		f.Check(form.TooLarge("a cron expression may be %d bytes long", maxCron))
	} else {
		s.cron = text
		if _, err := cronexpr.Parse(text); err != nil && len(strings.Fields(text)) == 6 {
			f.Failf(`%q: %v; of six fields the first is the minute and the last is the year, so to start with the second add a seventh, " *"`, text, err)
		} else if err != nil {
			f.Failf(`%q is not "+DURATION", "!TIME" or a cron expression: %v`, text, err)
		}
	}
	return s
}

func parseZone(f form.Field) *time.Location {
	zone, err := time.LoadLocation(f.Text())
	if err != nil {
		f.Failf("%q is no time zone; use a name such as Europe/Madrid", f.Text())
		return time.UTC
	}
	return zone
}

// Once reports whether the rule is removed after it has run.
func (s *Schedule) Once() bool { return s.cron == "" }

// Next returns when a rule that is added, or has just run, at now is to run.
// It is zero for never.
func (s *Schedule) Next(now time.Time) time.Time {
	switch {
	case s.cron != "":
		return cronexpr.MustParse(s.cron).Next(now.In(s.zone))
	case !s.at.IsZero():
		return s.at
	default:
		return now.Add(s.delay)
	}
}
