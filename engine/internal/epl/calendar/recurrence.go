package calendar

import (
	"fmt"
	"regexp"
	"sort"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine/internal/derive"
)

// Recurrence is a series of times, as ISO 8601 has them.
type Recurrence struct {
	// Repeats says that there are Count times, or endless ones if that is
	// negative. Without it there is one.
	Repeats bool
	Count   int64
	Date    time.Time // zero to count from the start
	Months  int
	Millis  int64
}

var isoPeriod = regexp.MustCompile(`^P(?:(\d{1,4})Y)?(?:(\d{1,5})M)?(?:(\d{1,6})W)?(?:(\d{1,7})D)?(?:T(?:(\d{1,8})H)?(?:(\d{1,9})M)?(?:(\d{1,10})S)?)?$`)

// ParseRecurrence reads "R5/2030-01-31T06:00:00Z/PT1H", or some of its parts.
func ParseRecurrence(text string, zone *time.Location) (r Recurrence, err error) {
	parts := strings.Split(text, "/")
	if count, ok := strings.CutPrefix(parts[0], "R"); ok {
		if r.Repeats, r.Count, parts = true, -1, parts[1:]; count != "" {
			r.Count, err = strconv.ParseInt(count, 10, 64)
		}
	}
	if len(parts) > 0 {
		if date, ok := derive.Time(parts[0], zone); ok {
			r.Date, parts = date, parts[1:]
		}
	}
	if len(parts) == 1 {
		if found := isoPeriod.FindStringSubmatch(parts[0]); found != nil {
			n := func(i int) int64 { n, _ := strconv.ParseInt(found[i], 10, 64); return n } // zero if left out
			r.Months, r.Millis = int(n(1)*12+n(2)), 1000*(n(7)+60*(n(6)+60*(n(5)+24*(n(4)+7*n(3)))))
			parts = nil
		}
	}
	if err != nil || len(parts) > 0 || !r.Valid() {
		return r, fmt.Errorf(`%q is no ISO 8601 date, period or recurrence, such as "R/2030-01-31T06:00:00Z/PT1H"`, text)
	}
	return r, nil
}

// Valid reports whether r has a period, unless it is one date.
func (r Recurrence) Valid() bool {
	return r.Months >= 0 && r.Millis >= 0 && (r.Months > 0 || r.Millis > 0 || !r.Repeats && !r.Date.IsZero())
}

// Next returns the first time after t, for a series that was begun at start.
func (r Recurrence) Next(start, t time.Time) (time.Time, bool) {
	first, count := 1, int64(1)
	if !r.Date.IsZero() {
		if start = r.Date; r.Repeats {
			first = 0
		}
	}
	const month, ages = 28 * 24 * 60 * 60_000, 1 << 49
	if most := ages/max(int64(r.Months)*month+r.Millis, 1) + 1; r.Repeats {
		if count = min(r.Count, most); count < 0 {
			count = most
		}
	}
	nth := func(i int) time.Time { return Add(start, (first+i)*r.Months, int64(first+i)*r.Millis) }
	i := sort.Search(int(count), func(i int) bool { return nth(i).After(t) })
	return nth(i), int64(i) < count
}
