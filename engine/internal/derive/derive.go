// Package derive computes the names that older releases of Perseo added to each
// event, such as position__lat, only when a rule asks for one.
package derive

import (
	"strconv"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/value"
)

const separator = "__"

// Possible reports whether a name can have a value that no event holds.
func Possible(name string) bool { return strings.Contains(name, separator) }

// Get returns a member of an object, or else what the name derives from one.
// The parts of a date are read in the zone.
func Get(object value.Value, name string, zone *time.Location) (value.Value, bool) {
	if v, ok := object.Get(name); ok {
		return v, true
	}
	// The longest name that is there comes first, since names hold separators too.
	for end := strings.LastIndex(name, separator); end > 0; end = strings.LastIndex(name[:end+1], separator) {
		if v, ok := object.Get(name[:end]); ok {
			return part(v, name[end+len(separator):], zone)
		}
	}
	return value.Value{}, false
}

func part(v value.Value, name string, zone *time.Location) (value.Value, bool) {
	switch v.Kind() {
	case value.KindObject:
		if member, ok := Get(v, name, zone); ok {
			return member, true
		}
	case value.KindArray:
		index, rest, deeper := strings.Cut(name, separator)
		item, ok := Item(v, index)
		if ok && deeper {
			return part(item, rest, zone)
		}
		return item, ok
	case value.KindString:
		if n, ok := datePart(v.Text(), name, zone); ok {
			return value.Int(n), true
		}
	}
	return coordinate(v, name)
}

// Item returns the item of an array whose index is written as text.
func Item(array value.Value, index string) (value.Value, bool) {
	i, err := strconv.Atoi(index)
	if err != nil || array.Kind() != value.KindArray || i < 0 || i >= len(array.Members()) {
		return value.Value{}, false
	}
	return array.Members()[i].Value, true
}

// layouts are those of ISO 8601 that devices send. Go takes a fraction after
// any seconds.
var layouts = []string{
	time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07", "2006-01-02T15:04Z07:00",
	"2006-01-02T15:04:05", "2006-01-02T15:04", time.DateTime, time.DateOnly,
}

// Time reads an ISO 8601 time. One without an offset is in the zone.
func Time(text string, zone *time.Location) (time.Time, bool) {
	for _, layout := range layouts {
		if t, err := time.ParseInLocation(layout, text, zone); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}

var dateParts = map[string]func(time.Time) int{
	"year":        time.Time.Year,
	"month":       func(t time.Time) int { return int(t.Month()) },
	"day":         time.Time.Day,
	"hour":        time.Time.Hour,
	"minute":      time.Time.Minute,
	"second":      time.Time.Second,
	"millisecond": func(t time.Time) int { return t.Nanosecond() / int(time.Millisecond) },
}

func datePart(text, name string, zone *time.Location) (int64, bool) {
	unit, utc := strings.CutSuffix(name, "UTC")
	of := dateParts[unit]
	if of == nil && name != "ts" {
		return 0, false
	}
	switch t, ok := Time(text, zone); {
	case of == nil:
		return t.UnixMilli(), ok
	case utc:
		return int64(of(t.UTC())), ok
	default:
		return int64(of(t.In(zone))), ok
	}
}
