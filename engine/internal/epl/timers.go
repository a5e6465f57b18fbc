package epl

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/derive"
	"github.com/troupe-run/troupe/engine/internal/epl/calendar"
	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/expr"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
)

// The arguments of a timer may read the tags of a pattern, so they are evaluated
// each time that it is set. Those that are constant are also tried at once.

// crontab is the fields of timer:at or "output at".
type crontab []expr.Expr

func (c *compiler) compileCrontab(at syntax.Pos, args []*syntax.Expr, scope *expr.Scope) (fields crontab) {
	if len(args) < 5 || len(args) > 7 {
		at.Failf("a crontab has minutes, hours, days of the month, months and days of the week, and may add seconds and a time zone")
	}
	trial := make([]string, len(args))
	for i, arg := range args {
		field, text := c.cronField(arg, scope)
		if fields, trial[i] = append(fields, field), text; strings.Contains(text, "_") && i < 6 || text == "_" {
			trial[i] = "*"
		}
	}
	if first, err := calendar.NextCron(trial, time.Unix(0, 0)); err != nil {
		at.Failf("%w", err)
	} else if first.IsZero() {
		at.Failf("the crontab %s names a day that never comes", strings.Join(trial, " "))
	}
	return fields
}

// cronField compiles a field to its text. It also returns the text as far as it
// is known now, with "_" for each part that is not constant.
func (c *compiler) cronField(e *syntax.Expr, scope *expr.Scope) (_ expr.Expr, known string) {
	if !e.Is("cron") {
		field := c.Compile(e, scope)
		if d, ok := field.Constant(); ok {
			return field, d.String()
		}
		return field, "_"
	}
	between := strings.Split(e.Words[0], "_")
	parts := make([]expr.Expr, len(e.Args))
	known = between[0]
	for i, arg := range e.Args {
		var text string
		parts[i], text = c.cronField(arg, scope)
		known += text + between[i+1]
	}
	return expr.Expr{Kind: datum.String, Eval: func(env *expr.Env) datum.Datum {
		pieces := []string{between[0]}
		for i, part := range parts {
			pieces = append(pieces, part.Eval(env).String(), between[i+1])
		}
		return datum.OfString(strings.Join(pieces, ""))
	}}, known
}

// next returns the first time after another, or zero for never.
func (c crontab) next(t *turn, after int64) int64 {
	fields := make([]string, len(c))
	for i, field := range c {
		fields[i] = field.Eval(&t.env).String()
	}
	at, err := calendar.NextCron(fields, t.time(after))
	if err != nil {
		t.env.Failf("%w", err)
	}
	if t.faulted() || at.IsZero() {
		return 0
	}
	return at.UnixMilli()
}

func (c *compiler) compileDelay(e *syntax.Expr, scope *expr.Scope) expr.Expr {
	delay := expr.Expect(e, c.Compile(e, scope), datum.Double)
	if d, ok := delay.Constant(); ok && (d.IsNull() || !(d.Float() >= 0)) {
		e.Failf("%s must be a period, or a number of seconds, that is not negative", e.Source)
	}
	return delay
}

// delay returns the milliseconds from now that a period or a number of seconds is.
func (t *turn) delay(e expr.Expr) (millis int64, ok bool) {
	d := e.Eval(&t.env).Number()
	if d.IsNull() {
		t.env.Failf("the time for a timer is no number")
	}
	months, millis := d.Period()
	end := calendar.Add(t.time(t.Now), min(max(months, 0), 12_000), min(max(millis, 0), maxSpan))
	return end.UnixMilli() - t.Now, !t.faulted()
}

// schedule is the arguments of timer:schedule, by name.
type schedule map[string]expr.Expr

func (c *compiler) compileSchedule(tree *syntax.Pattern, scope *expr.Scope) schedule {
	s, constants := make(schedule), make(map[string]datum.Datum)
	for _, arg := range tree.Args {
		name, e := "iso", arg
		if arg.Kind == syntax.Named {
			name, e = arg.Name, arg.Args[0]
		}
		_, twice := s[name]
		if twice || !slices.Contains([]string{"date", "period", "repetitions"}, name) && (name != "iso" || len(tree.Args) > 1) {
			arg.Failf("timer:schedule takes iso, or else some of date, period and repetitions, each once")
		}
		s[name] = c.Compile(e, scope)
		if d, ok := s[name].Constant(); ok {
			constants[name] = d
		}
	}
	if _, err := recurrence(constants, c.zone); err != nil && len(constants) == len(s) {
		tree.Failf("%w", err)
	}
	return s
}

func recurrence(args map[string]datum.Datum, zone *time.Location) (r calendar.Recurrence, err error) {
	if iso, ok := args["iso"]; ok {
		return calendar.ParseRecurrence(iso.String(), zone)
	}
	count, repeats := args["repetitions"]
	r.Repeats, r.Count = repeats, count.Number().Int()
	r.Months, r.Millis = args["period"].Number().Period()
	r.Months, r.Millis = min(r.Months, 12_000), min(r.Millis, maxSpan)
	if date, ok := args["date"]; date.Kind() == datum.Time || date.Kind().Numeric() {
		r.Date = date.Time(zone)
	} else if ok {
		if r.Date, ok = derive.Time(date.String(), zone); !ok {
			return r, errors.New("the date of timer:schedule is " + date.JSON().Brief() + ", which is no ISO 8601 time")
		}
	}
	if !r.Valid() {
		return r, errors.New("timer:schedule needs a date or a period, and a period to repeat")
	}
	return r, nil
}

// next returns the first time after another of a schedule that began at start,
// or zero for never.
func (s schedule) next(t *turn, start, after int64) int64 {
	// The arguments are those of the moment at which it began.
	t.env.Now = start
	defer func() { t.env.Now = t.Now }()
	args := make(map[string]datum.Datum, len(s))
	for name, e := range s {
		args[name] = e.Eval(&t.env)
	}
	r, err := recurrence(args, t.zone)
	if err != nil {
		t.env.Failf("%w", err)
	}
	if t.faulted() {
		return 0
	}
	if at, ok := r.Next(t.time(start), t.time(after)); ok {
		return at.UnixMilli()
	}
	return 0
}
