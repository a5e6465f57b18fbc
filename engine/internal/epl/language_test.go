package epl_test

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/troupe-run/troupe/engine/internal/epl"
	"github.com/troupe-run/troupe/engine/internal/form"
)

func TestExpressionsBeyondEspers(t *testing.T) {
	checkExpressions(t, strings.Split(`i > 4.5 and s? > 1.5 and s? + 1 = 3 ⇒ true
		w? > 1 ⇒ null
		s? < '10' ⇒ false
		p? > s? and i? in (5, 6) ⇒ true
		cast(s, int) ⇒ 2
		30 * 24 * 60 * 60 * 1000 ⇒ 2592000000
		cast(1e7, String) || ' ' || cast(0.0001, String) ⇒ "1.0E7 1.0E-4"
		o.k[1].x? + o?.k[0] + o__k__1__x? + cast(o?, java.util.Map).get('k').get(0) ⇒ 26
		o?.keySet().contains('k') and not o?.containsKey('j') and exists(o.k?) and o__k__2? is null ⇒ true
		{at__ts?, at__day?, at__hourUTC?, at__month?, at__millisecond?} ⇒ [1634692537050,20,1,10,50]
		{pos__lat?, pos__lon?, Math.round(pos__x? * 100), Math.round(pos__y? * 100)} ⇒ [2,1,27753936,22119654]
		{geo__lat?, geo__type?, Math.round(geo__y? / 1e5), w__lat?, w__ts?} ⇒ [-33.9,"Point",62,null,null]
		current_timestamp.toDate() ⇒ "2030-01-01T12:00:00.000Z"
		Calendar.getInstance(TimeZone.getTimeZone('Asia/Tokyo')).get(Calendar.HOUR_OF_DAY) ⇒ 21
		new SimpleDateFormat('d MMM yyyy').parse('31 Jan 2030').plus(1 month).format('dd/MM') ⇒ "28/02"
		dateToUTC('2030-06-01T20:30:00+02:00[Europe/Madrid]').get(Calendar.HOUR_OF_DAY) ⇒ 18
		timeToUTC(20, 'Europe/Madrid') ⇒ 19
		getNextSunset(current_timestamp.toCalendar(), 40.42, -3.70).roundHalf('hour').format('d HH') ⇒ "1 17"
		getSecondsToNextSunrise(Calendar.getInstance(), 40.42, -3.70) / 60 between 19*60 + 36 and 19*60 + 41 ⇒ true
		DateTimeUtils.getMilisToNextSunrise(Calendar.getInstance(), 89, 0) ⇒ null
		String.join('-', id.split(':')) ⇒ "Room-1"`, "\n"))
}

func TestStatementsBeyondTheRecordedOnes(t *testing.T) {
	const a, b = `{"id": "a", "v": 1}`, `{"id": "b", "v": "2"}`
	for _, c := range []struct{ text, steps, want string }{
		{"@Name('n') expression twice {x => 2 * x} expression big alias for {twice(v?) > 2} // why\n" +
			"SELECT *, *, twice(twice(`v`?)) c FROM iotEvent() /* all */ WHERE big;", a + "|" + b, "2: [8]"},
		{"expression mean {e => avg(e.v?)} select mean(x) as c from iotEvent#length(2) as x", a + "|" + b, "1: [1]; 2: [1.5]"},
		{"select max(v?) as c from ev=iotEvent.win:time(1 min 30 sec) having c > 1", `{"v": "9"}|1s|{"v": "10"}|89s|1s`, "1: [9]; 3: [10]; 4: [10]"},
		{"insert into s(c, c1) select id, v? from iotEvent(id in ('b', 'c') or id = 'd')", a + "|" + b, `2: ["b","2"]`},
		{"select 1 as c from pattern [every ev=iotEvent(cast(ev.v?, String) = '1')] where ev.id = 'a'", a + "|" + b, "1: [1]"},
		// What has left a window leaves no mark on a sum.
		{"select sum(cast(cast(v?, String), double)) as c from iotEvent#length(2)", `{"v": 1e20}|{"v": 1}|{"v": 2}|{"v": "NaN"}|{"v": 1}|{"v": 4}`,
			"1: [100000000000000000000]; 2: [100000000000000000000]; 3: [3]; 4: [null]; 5: [null]; 6: [5]"},
		// An event that cannot be cast is passed over, and takes no part in the aggregate.
		{"select avg(cast(cast(v?, String), float)) as c from iotEvent", a + `|{"v": "n/a"}|` + b, "1: [1]; 3: [1.5]"},
		{"select 1 as c from pattern [timer:schedule(iso: '2020-01-01') or iotEvent]", a, "1: [1]"},
		{"select 1 as c from pattern [every timer:interval(getSecondsToNextSunset(Calendar.getInstance(), 40, 0))]", "24h|24h", "1: [1]; 2: [1]"},
		{"select current_timestamp.format('M/d') as c from pattern [every timer:at(0, 0, */15, */6, *)]", "8760h", `1: ["12/15"] ["12/30"] ["6/15"] ["6/30"]`},
		{"select 1 as c from pattern [every timer:at(30, 8, *, *, 3, 0, 'Asia/Tokyo')]", "11h29m|1m|167h|1h", "2: [1]; 4: [1]"},
		{"select 1 as c from pattern [every timer:at(0, timeToUTC(14, 'CET'), last, *, *)]", "720h|1h", "2: [1]"},
		{"select * from iotEvent match_recognize (measures count(B.id) as c pattern (A B*) interval 5 sec define A as A.id = 'a', B as B.id = 'b')",
			a + "|" + b + "|4s|" + b + "|1s|" + b + "|9s", "5: [2]"},
		{"select * from iotEvent match_recognize (measures count(B.id) as c pattern (A B*) interval 5 sec or terminated define A as A.id = 'a', B as B.id = 'b')",
			a + "|" + b + "|" + a + "|5s", "3: [1]; 4: [0]"},
	} {
		if got := transcript(t, c.text, strings.Split(c.steps, "|")...); got != c.want {
			t.Errorf("%s\ngot  %s\nwant %s", c.text, got, c.want)
		}
	}
}

// refusals have a ‸ where the error must point.
var refusals = map[string]string{
	"select * ‸form iotEvent":                                                                `expected "from"`,
	"select *\nfrom iotEvent\nwhere é = ‸":                                                   "expected an expression, but found the end",
	"select ‸'open from iotEvent":                                                            "never closed",
	"select * from iotEvent where (a > 1)‸]":                                                 `found "]"`,
	"‸create window w#keepall as iotEvent":                                                   `"create window" is not supported`,
	"‸context c select * from iotEvent":                                                      `"context" is not supported`,
	"@‸Priority(1) select * from iotEvent":                                                   "the annotation @Priority is not",
	"expression ‸double js:f(n) [n] select * from iotEvent":                                  "a script in an expression is not",
	"select * from iotEvent#lastevent a‸, iotEvent#lastevent b":                              "a join is not",
	"select (‸select 1 from iotEvent#lastevent) from iotEvent":                               "a subquery is not",
	"select ‸irstream * from iotEvent":                                                       `"irstream" is not`,
	"select * from iotEvent; ‸select * from iotEvent":                                        "a second statement",
	"select * from iotEvent.‸ext:rank(id, 3, v)":                                             "the window rank is not",
	"select * from iotEvent#unique(id)#‸time_batch(1)":                                       "time_batch together with unique",
	"select * from iotEvent#‸groupwin(id)":                                                   "another window after it",
	"select * from iotEvent#length(‸0)":                                                      "a whole number, 1 or more",
	"select * from iotEvent#time(‸v)":                                                        "must be a constant",
	"select * from iotEvent#time(‸1 month)":                                                  "months or years",
	"select * from iotEvent output ‸when a > 1":                                              `"output when" is not`,
	"select * from iotEvent ‸output snapshot every 1 sec":                                    "needs a window",
	"select count(*) from iotEvent group by ‸rollup(id)":                                     "rollup is not",
	"select * from iotEvent where ‸avg(v) > 1":                                               "only in select, having and order by",
	"select sum(‸avg(v)) from iotEvent":                                                      "not within another",
	"select ‸window(v) from iotEvent":                                                        "needs a window",
	"select ‸prev(v) from iotEvent":                                                          "needs a window that slides",
	"select 1 as a, ‸2 as a from iotEvent":                                                   "two columns have the name a",
	"select ‸rate(5) from iotEvent":                                                          "the function rate is not",
	"select ‸Runtime.getRuntime() from iotEvent":                                             "the Java method Runtime.getRuntime is not",
	"select ‸java.io.File.separator from iotEvent":                                           "the Java constant java.io.File.separator is not",
	"select v?.‸getClass() from iotEvent":                                                    "the method getClass is not",
	"select Math.‸pow(2) from iotEvent":                                                      "pow takes 2 arguments, not 1",
	"select cast(v?, ‸Socket) from iotEvent":                                                 "the type Socket is not",
	"select ‸cast('x', int) from iotEvent":                                                   `"x" is not a whole number`,
	"select * from iotEvent where ‸cast(v?, String) > 1":                                     "compares a string with a whole number",
	"select * from iotEvent where ‸v + 1 * 2.0 / 3 || 'x'":                                   "where a boolean is needed",
	"select * from iotEvent where id regexp ‸'a)(b'":                                         "error parsing regexp",
	"select current_timestamp.‸format('yyyy G') from iotEvent":                               "the letter G",
	"select current_timestamp.‸get('fortnight') from iotEvent":                               "no part of a date",
	"expression f {x => ‸f(x)} select * from iotEvent":                                       "refers to itself",
	"expression f alias for {‸nope(1)} select * from iotEvent":                               "the function nope is not",
	"select ‸b.v from pattern [every a=iotEvent]":                                            "b is not known here, where the names are a",
	"select ‸a.v from pattern [[2] a=iotEvent]":                                              "a is a collection",
	"select * from pattern [‸not iotEvent]":                                                  "holds before any event",
	"select * from pattern [iotEvent -> ‸every (not iotEvent)]":                              "would never stop",
	"select * from pattern [‸every timer:interval(0)]":                                       "takes no time",
	"select * from pattern [‸every (timer:interval(0 sec) and not iotEvent)]":                "takes no time",
	"select * from pattern [‸every [2] timer:interval(0)]":                                   "takes no time",
	"select * from pattern [‸timer:at(0, 0, 30, 2, *)]":                                      "never comes",
	"select * from pattern [iotEvent ‸-[3]> iotEvent]":                                       "a limit on followed-by",
	"select * from pattern [‸timer:within(1)]":                                               "is a guard",
	"select * from pattern [‸timer:often(1)]":                                                "timer:often is not",
	"select * from pattern [‸timer:at(61, *, *, *, *)]":                                      "is not valid",
	"select * from pattern [‸timer:at(0, 0, *, *, *, 0, 'Mars/X')]":                          "no time zone",
	"select * from pattern [‸timer:schedule(iso: 'R/PT0S')]":                                 "no ISO 8601",
	"select * from pattern [timer:interval(‸'soon')]":                                        "a number is needed",
	"select * from iotEvent match_recognize (measures A as a pattern (A) define ‸B as true)": "a variable of the pattern",
}

func TestWhatIsNotSupportedIsRefusedWithItsPlace(t *testing.T) {
	for marked, cause := range refusals {
		before, after, _ := strings.Cut(marked, "‸")
		lines := strings.Split(before, "\n")
		place := fmt.Sprintf("line %d, column %d: ", len(lines), utf8.RuneCountInString(lines[len(lines)-1])+1)
		if _, err := epl.Compile(before+after, time.UTC); err == nil || !strings.HasPrefix(err.Error(), place) || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s\ngot  %v\nwant %s…%s…", marked, err, place, cause)
		}
	}
}

func TestStatementsPastALimitAreRefused(t *testing.T) {
	doubling := "expression e0 alias for {v}"
	for i := range 40 {
		doubling += fmt.Sprintf(" expression e%d alias for {e%d + e%[2]d}", i+1, i)
	}
	for _, text := range []string{
		"select '" + strings.Repeat("x", 64<<10) + "' from iotEvent",
		"select " + strings.Repeat("(", 30_000) + " from iotEvent",
		"select " + strings.Repeat("not ", 10_000) + "a from iotEvent",
		"select a" + strings.Repeat(".a", 30_000) + " from iotEvent",
		"select * from pattern [" + strings.Repeat("(", 30_000),
		doubling + " select e40 from iotEvent",
		"select * from iotEvent match_recognize (measures A as a pattern ((A{999}){999}))",
	} {
		if _, err := epl.Compile(text, time.UTC); !errors.Is(err, form.ErrTooLarge) {
			t.Errorf("%.60s… gave %v", text, err)
		}
	}
}

func TestAnExpressionCannotRunAway(t *testing.T) {
	event := `{"l": [` + strings.Repeat("1,", 99) + `1]}`
	for _, text := range []string{
		"l.aggregate('x', (s, i) => s || s)",
		"l.aggregate({1}, (s, i) => {s, s})",
		"l.aggregate(new {a = 1}, (s, i) => new {a = s, b = s})",
		"l.sumOf(a => l.sumOf(b => l.sumOf(c => l.sumOf(d => l.sumOf(e => 1)))))",
	} {
		if b := newBench(t, "select "+text+" from iotEvent"); b.step(event) != nil || !errors.Is(b.fault, form.ErrTooLarge) {
			t.Errorf("%s ended with %v", text, b.fault)
		}
	}
}

var placed = regexp.MustCompile(`^line \d+, column \d+: `)

// FuzzCompile checks that any text is either refused with its place, or runs.
func FuzzCompile(f *testing.F) {
	for i, record := range records(f, "statements.txt", "\n\n") {
		if text, _, _ := strings.Cut(record, "\n"); i%4 == 0 || strings.Contains(text, "pattern") {
			f.Add(text)
		}
	}
	for _, line := range records(f, "expressions.txt", "\n") {
		text, _, _ := strings.Cut(line, " ⇒ ")
		f.Add("select " + text + " from iotEvent")
	}
	for marked := range refusals {
		f.Add(strings.Replace(marked, "‸", "", 1))
	}
	steps := slices.Concat(records(f, "steps.txt", "\n")[:9], []string{sample, "{}", "8s"})
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := epl.Compile(text, time.UTC); err != nil {
			if !placed.MatchString(err.Error()) && !errors.Is(err, form.ErrTooLarge) {
				t.Fatalf("the error has no place: %v", err)
			}
			return
		}
		transcript(t, text, steps...)
	})
}
