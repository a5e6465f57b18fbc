package calendar

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/hashicorp/cronexpr"
)

var step = regexp.MustCompile(`\*/([2-9]|\d\d+)\b`)

// NextCron returns the first time after t of a crontab, or zero for never. The
// fields are spelled as cron does, but are in Esper's order: minute, hour, day,
// month, weekday, and optionally the second and a time zone.
func NextCron(fields []string, t time.Time) (time.Time, error) {
	minute, hour, day, month, weekday, second := fields[0], fields[1], fields[2], fields[3], fields[4], "0"
	if len(fields) > 5 {
		second = fields[5]
	}
	if len(fields) > 6 && fields[6] != "*" {
		zone, err := Zone(fields[6])
		if err != nil {
			return time.Time{}, err
		}
		t = t.In(zone)
	}
	if weekday == "L" {
		weekday = "6"
	}
	// Esper's */2 is the even days or months, where cron's starts with the first.
	day, month = step.ReplaceAllString(day, "$1-31/$1"), step.ReplaceAllString(month, "$1-12/$1")
	if day != "*" && weekday != "*" {
		return time.Time{}, errors.New("a crontab may name days of the month or days of the week, but not both")
	}
	cron, err := cronexpr.Parse(strings.Join([]string{second, minute, hour, day, month, weekday, "*"}, " "))
	if err != nil {
		return time.Time{}, fmt.Errorf("the crontab %s is not valid: %w", strings.Join(fields, " "), err)
	}
	return cron.Next(t), nil
}
