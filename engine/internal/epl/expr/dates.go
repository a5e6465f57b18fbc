package expr

import (
	"fmt"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/derive"
	"github.com/troupe-run/troupe/engine/internal/epl/calendar"
	"github.com/troupe-run/troupe/engine/internal/epl/datum"
)

var timestamp = volatile(datum.Int, func(env *Env) datum.Datum { return datum.OfInt(env.Now) })

var calendarNow = function{max: 1, kind: datum.Time, volatile: true, call: func(env *Env, args []datum.Datum) datum.Datum {
	if len(args) == 0 {
		return datum.OfTime(env.now())
	}
	zone, err := calendar.Zone(args[0].String())
	if err != nil {
		return env.Failf("%w", err)
	}
	return datum.OfTime(env.now().In(zone))
}}

func checkZone(name datum.Datum) error {
	_, err := calendar.Zone(name.String())
	return err
}

func newDate(env *Env, args []datum.Datum) datum.Datum {
	if len(args) == 0 {
		return datum.OfTime(env.now())
	}
	return datum.OfTime(args[0].Time(env.Zone))
}

var newLayout = function{min: 1, max: 1, kind: datum.Layout, check: checkLayout, call: func(_ *Env, args []datum.Datum) datum.Datum {
	return datum.OfLayout(args[0].String())
}}

func checkLayout(pattern datum.Datum) (err error) {
	if pattern.Kind() == datum.String {
		_, err = calendar.ParseLayout(pattern.String())
	}
	return err
}

func formatTime(env *Env, t datum.Datum, pattern string) datum.Datum {
	layout, err := calendar.ParseLayout(pattern)
	if err != nil || !env.spend(len(layout)) {
		return env.Failf("%w", err)
	}
	return datum.OfString(layout.Format(t.Time(env.Zone)))
}

var layoutMethods = map[string]function{
	"format": {min: 1, max: 1, kind: datum.String, call: func(env *Env, args []datum.Datum) datum.Datum {
		return formatTime(env, args[1], args[0].String())
	}},
	"parse": {min: 1, max: 1, kind: datum.Time, call: func(env *Env, args []datum.Datum) datum.Datum {
		layout, err := calendar.ParseLayout(args[0].String())
		if err != nil {
			return env.Failf("%w", err)
		}
		t, err := layout.Parse(args[1].String(), env.Zone)
		if err != nil {
			return datum.Datum{}
		}
		return datum.OfTime(t.In(env.Zone))
	}},
}

var timeMethods = map[string]function{
	"getyear": getting("year"), "getmonthofyear": getting("month"), "getweekyear": getting("week"),
	"getdayofmonth": getting("day"), "getdayofyear": getting("dayofyear"), "getdayofweek": getting("dayofweek"),
	"gethourofday": getting("hour"), "getminuteofhour": getting("minute"), "getsecondofminute": getting("second"),
	"getmillisofsecond": getting("millisecond"),
	"gethours":          getting("hour"), "getminutes": getting("minute"), "getseconds": getting("second"),
	"getmonth": getting("month"), "getdate": getting("day"),
	"getday": {kind: datum.Int, call: func(env *Env, args []datum.Datum) datum.Datum {
		return datum.OfInt(int(args[0].Time(env.Zone).Weekday()))
	}},
	"toinstant":  {kind: datum.Time, call: func(env *Env, args []datum.Datum) datum.Datum { return datum.OfTime(args[0].Time(env.Zone).UTC()) }},
	"tomillisec": millis, "gettime": millis, "gettimeinmillis": millis,
	"todate": {kind: datum.Time, call: newDate}, "tocalendar": {kind: datum.Time, call: newDate},

	"get": {min: 1, max: 1, kind: datum.Int, check: checkField, call: func(env *Env, args []datum.Datum) datum.Datum {
		get, err := calendar.Field(args[1].String())
		if err != nil {
			return env.Failf("%w", err)
		}
		return datum.OfInt(get(args[0].Time(env.Zone)))
	}},
	"format": {max: 1, kind: datum.String, check: checkLayout, call: func(env *Env, args []datum.Datum) datum.Datum {
		if len(args) == 1 {
			return formatTime(env, args[0], "M/d/yy, h:mm a")
		}
		return formatTime(env, args[0], args[1].String())
	}},

	"plus": shifting(1), "minus": shifting(-1),
	"roundfloor": rounding(0), "roundhalf": rounding(0.5), "roundceiling": rounding(1),
	"withmin": bounding(false), "withmax": bounding(true),
	"withdate": setting(calendar.Year, 3), "withtime": setting(calendar.Hour, 4),
	"set": changing(2, func(t time.Time, args []datum.Datum) (time.Time, error) {
		unit, err := calendar.UnitNamed(args[0].String())
		return calendar.Set(t, unit, int(args[1].Int())), err
	}),

	"before": comparing(1, func(t []datum.Datum) bool { return t[0].Int() < t[1].Int() }),
	"after":  comparing(1, func(t []datum.Datum) bool { return t[0].Int() > t[1].Int() }),
	"between": comparing(2, func(t []datum.Datum) bool {
		return min(t[1].Int(), t[2].Int()) <= t[0].Int() && t[0].Int() <= max(t[1].Int(), t[2].Int())
	}),
}

var millis = function{kind: datum.Int, call: func(_ *Env, args []datum.Datum) datum.Datum { return datum.OfInt(args[0].Int()) }}

func checkField(name datum.Datum) error {
	_, err := calendar.Field(name.String())
	return err
}

func checkUnit(name datum.Datum) error {
	_, err := calendar.UnitNamed(name.String())
	return err
}

func getting(field string) function {
	get, _ := calendar.Field(field)
	return function{kind: datum.Int, call: func(env *Env, args []datum.Datum) datum.Datum { return datum.OfInt(get(args[0].Time(env.Zone))) }}
}

func comparing(arguments int, holds func([]datum.Datum) bool) function {
	return function{min: arguments, max: arguments, kind: datum.Bool, call: func(env *Env, args []datum.Datum) datum.Datum {
		for _, arg := range args {
			if arg.Kind() != datum.Time && !arg.Kind().Numeric() {
				return env.Failf("%s is no time", arg.JSON().Brief())
			}
		}
		return datum.OfBool(holds(args))
	}}
}

// changing makes a method that gives another time: a date for a date, and
// milliseconds for milliseconds.
func changing(arguments int, change func(time.Time, []datum.Datum) (time.Time, error)) function {
	return function{min: arguments, max: arguments, kind: datum.Any, call: func(env *Env, args []datum.Datum) datum.Datum {
		switch t, err := change(args[0].Time(env.Zone), args[1:]); {
		case err != nil:
			return env.Failf("%w", err)
		case args[0].Kind() == datum.Time:
			return datum.OfTime(t)
		default:
			return datum.OfInt(t.UnixMilli())
		}
	}}
}

// shifting moves a time by a period, or by a number of milliseconds.
func shifting(sign int) function {
	return changing(1, func(t time.Time, args []datum.Datum) (time.Time, error) {
		months, millis := args[0].Period()
		if n := args[0].Number(); n.IsNull() {
			return t, fmt.Errorf("%s is no period", args[0].JSON().Brief())
		} else if n.Kind() != datum.Period {
			millis = n.Int()
		}
		return calendar.Add(t, sign*months, int64(sign)*millis), nil
	})
}

func byUnit(change func(time.Time, calendar.Unit) time.Time) function {
	f := changing(1, func(t time.Time, args []datum.Datum) (time.Time, error) {
		unit, err := calendar.UnitNamed(args[0].String())
		return change(t, unit), err
	})
	f.check = checkUnit
	return f
}

// rounding goes up if what is left of the unit is at most the given share of it.
func rounding(share float64) function {
	return byUnit(func(t time.Time, unit calendar.Unit) time.Time {
		start, end := calendar.Span(t, unit)
		if end.Sub(t).Seconds() <= share*end.Sub(start).Seconds() {
			return end
		}
		return start
	})
}

func bounding(greatest bool) function {
	return byUnit(func(t time.Time, unit calendar.Unit) time.Time {
		if unit == calendar.Year {
			return t
		}
		bound, end := calendar.Span(t, unit-1)
		if greatest {
			bound = end.Add(-time.Millisecond)
		}
		return calendar.Set(t, unit, calendar.Parts(bound)[unit])
	})
}

func setting(first calendar.Unit, arguments int) function {
	return changing(arguments, func(t time.Time, args []datum.Datum) (time.Time, error) {
		parts := calendar.Parts(t)
		for i, arg := range args {
			parts[int(first)+i] = int(arg.Int())
		}
		return calendar.Join(parts, t.Location()), nil
	})
}

// functions are Esper's plain ones, and Perseo's.
var functions = map[string]function{
	"current_timestamp": timestamp,

	"getnextsunrise": sun(true, 0), "getmilistonextsunrise": sun(true, time.Millisecond), "getsecondstonextsunrise": sun(true, time.Second),
	"getnextsunset": sun(false, 0), "getmilistonextsunset": sun(false, time.Millisecond), "getsecondstonextsunset": sun(false, time.Second),
	"datetoutc": {min: 1, max: 1, kind: datum.Time, call: func(env *Env, args []datum.Datum) datum.Datum {
		text, _, _ := strings.Cut(args[0].String(), "[") // Java puts the zone's name after the offset
		if t, ok := derive.Time(text, env.Zone); ok {
			return datum.OfTime(t.UTC())
		}
		return datum.Datum{}
	}},
	"timetoutc": {min: 2, max: 2, kind: datum.Int, volatile: true, check: checkZone, call: func(env *Env, args []datum.Datum) datum.Datum {
		zone, err := calendar.Zone(args[1].String())
		if err != nil {
			return env.Failf("%w", err)
		}
		return datum.OfInt(calendar.Set(env.now().In(zone), calendar.Hour, int(args[0].Number().Int())).UTC().Hour())
	}},
}

// sun gives the next sunrise or sunset: as a date, or in units from the given
// time, rounded up.
func sun(rise bool, unit time.Duration) function {
	f := function{min: 3, max: 3, kind: datum.Int, call: func(env *Env, args []datum.Datum) datum.Datum {
		from, lat, lon := args[0].Time(env.Zone), args[1].Number(), args[2].Number()
		switch at, ok := calendar.NextSun(from, lat.Float(), lon.Float(), rise); {
		case !ok || lat.IsNull() || lon.IsNull():
			return datum.Datum{}
		case unit == 0:
			return datum.OfTime(at)
		default:
			return datum.OfInt(int64((at.Sub(from) + unit - 1) / unit))
		}
	}}
	if unit == 0 {
		f.kind = datum.Time
	}
	return f
}
