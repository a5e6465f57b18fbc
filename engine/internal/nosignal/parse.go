package nosignal

import (
	"cmp"
	"math"
	"time"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/expr"
	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/index"
	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// Watch is a compiled "nosignal". Times are in milliseconds.
type Watch struct {
	plan stream.Plan

	id, kind, attribute    string
	idMatches              expr.Matcher
	report, repeat, forget int64
	reportAttr, forgetAttr string
	settings               []value.Member // for templates, as they were written
}

// Perseo's bounds and default.
const (
	leastRepeat   = 30_000
	mostRepeat    = math.MaxInt32
	defaultForget = 30 * 24 * 60 * 60_000
)

// Parse compiles a "nosignal".
func Parse(f form.Field) *Watch {
	f.Only("attribute", "id", "idRegexp", "type", "checkInterval", "reportInterval", "reportIntervalAttr", "maxTimeDetection", "maxTimeDetectionAttr")
	w := &Watch{
		id: name(f.Get("id")), kind: name(f.Get("type")), attribute: f.Get("attribute").Text(),
		repeat:     min(max(duration(f.Get("checkInterval").Required(), time.Minute, "minutes"), leastRepeat), mostRepeat),
		report:     duration(f.Get("reportInterval").Required(), time.Second, "seconds"),
		reportAttr: f.Get("reportIntervalAttr").Text(), forgetAttr: f.Get("maxTimeDetectionAttr").Text(),
	}
	forget := f.Get("maxTimeDetection")
	if forget.Present && forget.Value.Text() != "" {
		if w.forget = duration(forget, time.Second, "seconds"); w.forget <= w.report && w.reportAttr+w.forgetAttr == "" {
			forget.Failf("must be more than reportInterval, or the rule could never fire")
		}
	}
	w.forget = cmp.Or(w.forget, max(defaultForget, w.report+1))

	if pattern := f.Get("idRegexp"); pattern.Text() != "" {
		var err error
		w.idMatches, err = expr.NewMatcher(pattern.Text())
		if pattern.Check(err); w.id != "" {
			pattern.Failf(`cannot be given together with "id"`)
		}
	}
	for _, key := range []string{"reportInterval", "reportIntervalAttr", "maxTimeDetection", "maxTimeDetectionAttr"} {
		if setting := f.Get(key); setting.Present {
			w.settings = append(w.settings, value.Member{Key: key, Value: setting.Value})
		}
	}
	var terms []index.Term
	for field, wanted := range map[string]string{"id": w.id, "type": w.kind} {
		if wanted != "" {
			terms = append(terms, stream.Holds(field, value.String(wanted)))
		}
	}
	w.plan = stream.Plan{Stateful: true, Branches: [][]index.Term{stream.Branch(stream.Main, terms...)}}
	return w
}

// name reads an id or a type, which may be a number.
func name(f form.Field) string {
	if f.Value.Kind() == value.KindNumber {
		return datum.Of(f.Value).String()
	}
	return f.Text()
}

func duration(f form.Field, unit time.Duration, units string) int64 {
	n := millis(f.Value, unit)
	if n == 0 {
		f.Failf("must be a number of %s above zero, not %s", units, f.Value.Brief())
	}
	return n
}

// millis reads a number of units, which may be written as a string. It is zero
// for anything but a number above zero.
func millis(v value.Value, unit time.Duration) int64 {
	const most = 1 << 50 // thousands of years, and far from overflowing
	if n := datum.Of(v).Number().Float(); n > 0 {
		return int64(min(math.Ceil(n*float64(unit.Milliseconds())), most))
	}
	return 0
}
