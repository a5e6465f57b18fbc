// Package calendar reads and writes times as Java and Esper do, and finds the
// next time of a crontab, a recurrence or the sun.
package calendar

import (
	"fmt"
	"strings"
	"sync"
	"time"
)

// Unit is a part of a time.
type Unit int

// The units, largest first.
const (
	Year Unit = iota
	Month
	Day
	Hour
	Minute
	Second
	Millisecond
)

var units = map[string]Unit{
	"year": Year, "month": Month, "day": Day, "hour": Hour, "minute": Minute, "min": Minute,
	"second": Second, "sec": Second, "millisecond": Millisecond, "msec": Millisecond,
	// The constants of java.util.Calendar.
	"1": Year, "2": Month, "5": Day, "11": Hour, "12": Minute, "13": Second, "14": Millisecond,
}

func singular(name string) string { return strings.TrimSuffix(strings.ToLower(name), "s") }

// UnitNamed returns a unit by Esper's name or Java's number.
func UnitNamed(name string) (Unit, error) {
	unit, ok := units[singular(name)]
	if !ok {
		return unit, fmt.Errorf("%q is no part of a date; use year, month, day, hour, minute, second or msec", name)
	}
	return unit, nil
}

// Field returns what reads a unit, or a part that cannot be set.
func Field(name string) (func(time.Time) int, error) {
	switch singular(name) {
	case "week", "3":
		return func(t time.Time) int { _, week := t.ISOWeek(); return week }, nil
	case "dayofyear", "6":
		return time.Time.YearDay, nil
	case "dayofweek", "7":
		return func(t time.Time) int { return int(t.Weekday()) + 1 }, nil
	case "10":
		return func(t time.Time) int { return t.Hour() % 12 }, nil
	}
	unit, err := UnitNamed(name)
	return func(t time.Time) int { return Parts(t)[unit] }, err
}

// Parts returns a time by Unit. As in Java, January is 0.
func Parts(t time.Time) [7]int {
	return [...]int{t.Year(), int(t.Month()) - 1, t.Day(), t.Hour(), t.Minute(), t.Second(), t.Nanosecond() / int(time.Millisecond)}
}

// Join is the inverse of Parts. A part that is out of range carries over.
func Join(p [7]int, zone *time.Location) time.Time {
	return time.Date(p[Year], time.Month(p[Month]+1), p[Day], p[Hour], p[Minute], p[Second], p[Millisecond]*int(time.Millisecond), zone)
}

// Set changes one part of a time.
func Set(t time.Time, unit Unit, n int) time.Time {
	parts := Parts(t)
	parts[unit] = n
	return Join(parts, t.Location())
}

// Add adds months, staying within the month that they lead to, and then
// milliseconds.
func Add(t time.Time, months int, millis int64) time.Time {
	if months != 0 {
		day := t.Day()
		if t = t.AddDate(0, months, 0); t.Day() != day {
			t = t.AddDate(0, 0, -t.Day())
		}
	}
	return time.UnixMilli(t.UnixMilli() + millis).In(t.Location())
}

// Span returns when the year, month or other unit that holds t starts, and
// when the next does.
func Span(t time.Time, unit Unit) (start, end time.Time) {
	parts, least := Parts(t), [7]int{Day: 1}
	copy(parts[unit+1:], least[unit+1:])
	start = Join(parts, t.Location())
	parts[unit]++
	return start, Join(parts, t.Location())
}

// zones saves reading a file for each use. There are only so many.
var zones sync.Map

// Zone returns a time zone by its name, or by an offset such as "GMT+02:00".
func Zone(name string) (*time.Location, error) {
	if known, ok := zones.Load(name); ok {
		zone, _ := known.(*time.Location)
		return zone, nil
	}
	for _, layout := range []string{"Z07:00", "Z0700", "Z07"} {
		if t, err := time.Parse(layout, strings.TrimPrefix(strings.TrimPrefix(name, "GMT"), "UTC")); err == nil {
			_, offset := t.Zone()
			return time.FixedZone(name, offset), nil
		}
	}
	zone, err := time.LoadLocation(name)
	if err != nil || strings.Contains(name, "//") || strings.Contains(name, ".") {
		return nil, fmt.Errorf("%q is no time zone; use a name such as Europe/Madrid", name)
	}
	zones.Store(name, zone)
	return zone, nil
}
