package engine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// A stream rule is one whose trigger is "text" or "nosignal". Where a pattern
// gives bindings for one event, such a trigger gives rows, from events or timers.

// watchers returns the stream rules of a family to which an event may matter.
func watchers(family []*Location, event stream.Event) (rules []*catalog.Entry) {
	for _, location := range family {
		rules = location.catalog.Watchers(rules, event)
	}
	return rules
}

// offer is trigger for a stream rule. Timers that are late ring first, so that
// the rule sees all in the order in which it happened.
func (f *firing) offer(event stream.Event) bool {
	trigger, now := f.entry.Rule.Stream, f.tx.now.UnixMilli()
	if trigger.Plan().Stateful {
		if f.err = f.claimSpace(); f.err == nil {
			f.catchUp(now)
		}
	}
	if f.err == nil {
		f.err = f.drive(now, &f.matcher.Budget, 1, func(run *stream.Run) { trigger.Offer(run, event) })
	}
	return f.lay()
}

// drive makes one call of the trigger and keeps its rows. A call that reaches a
// limit, or so many times a bound on memory, changes nothing.
func (f *firing) drive(now int64, budget *match.Budget, leeway int, call func(*stream.Run)) error {
	tx := f.tx
	run := &stream.Run{Space: f.space(), Now: now, Clock: tx.now.UnixMilli(), Budget: budget, Explaining: tx.dry}
	mark, before := tx.location.memory.Mark(), tx.location.memory.Size()
	call(run)
	err := budget.Check(0)
	if run.Space != nil {
		err = cmp.Or(run.Space.Err(), err, tx.checkGrowth(run.Space, before, leeway), tx.spend(0))
	}
	if err != nil {
		tx.location.memory.Undo(mark)
		run.Rows = nil
	} else {
		f.passOver(run.Fault)
	}
	if run.Space != nil {
		f.watchBound(run.Space, err)
	}
	f.rows, f.why = append(f.rows, run.Rows...), run.Why
	return err
}

// passOver reports a value that the trigger could not compute. As in Perseo, that
// is no failure of the event.
func (f *firing) passOver(fault error) {
	if fault != nil {
		f.tx.location.stats.PassedOver++
		f.log("passed over: " + fault.Error())
	}
}

// lay makes a trial of each row, and reports whether there is anything to run.
func (f *firing) lay() bool {
	if len(f.rows) == 0 {
		return f.err != nil
	}
	rows := make([]match.Bindings, len(f.rows))
	for i, row := range f.rows {
		rows[i] = f.bind(row)
	}
	return f.layTrials(rows)
}

// bind gives a row the names that Perseo's templates have: the fields of its
// event, and over those the columns.
func (f *firing) bind(row stream.Row) match.Bindings {
	if row.Subject.Kind() != value.KindObject {
		row.Subject = value.Object()
	}
	bindings := make(match.Bindings, 0, len(row.Subject.Members())+len(row.Columns.Members())+8)
	add := func(m value.Member) {
		// Only a column that says so can take the name of the whole event.
		reserved := m.Key == "event" || m.Key == "ruleId" || m.Key == "ruleName"
		if m.Key != "" && m.Key[0] != '?' && (!reserved || slices.Contains(f.entry.Rule.Stream.Plan().Named, m.Key)) {
			bindings = append(bindings, value.Member{Key: "?" + m.Key, Value: m.Value})
		}
	}
	for _, m := range row.Columns.Members() {
		add(m)
	}
	for _, m := range row.Subject.Members() {
		if _, selected := row.Columns.Get(m.Key); !selected && m.Key != "ev" {
			add(m)
		}
	}
	return orBind(orBind(bindings, f.tx.location.tenant()...),
		value.Member{Key: "?ev", Value: row.Subject},
		value.Member{Key: "?event", Value: row.Subject},
		value.Member{Key: "?ruleName", Value: value.String(cmp.Or(f.entry.Rule.Name, f.entry.ID()))})
}

// tenant returns the service and the path that the name of a Perseo tenant's
// location spells. A notice has both, but the row of a timer has no notice.
func (l *Location) tenant() []value.Member {
	name, fiware := strings.CutPrefix(l.name, "fiware/")
	cut := strings.IndexByte(name, '/')
	if !fiware || cut < 0 {
		return nil
	}
	return []value.Member{{Key: "?service", Value: value.String(name[:cut])}, {Key: "?subservice", Value: value.String(name[cut:])}}
}

// maxFlow bounds how often "insert into" offers a row to a rule, for one event.
const maxFlow = 100_000

// flow offers the rows of "insert into" to the rules that read their stream, and
// so on from those. It returns all their firings, also those without a row.
func (tx *Tx) flow(result *Result, sources []*firing) (flowed []*firing) {
	for depth := 0; len(sources) > 0; depth++ {
		first := len(flowed)
		for _, source := range sources {
			for _, row := range source.inserts() {
				family, err := tx.lineage()
				if depth == maxNesting || len(flowed) > maxFlow {
					err = form.TooLarge("insert into: one event may lead through %d rules, and to %d runs of them; they may be feeding each other",
						maxNesting, maxFlow)
				}
				if err = cmp.Or(err, tx.inTime()); err != nil {
					source.err = err
					break
				}
				event := stream.Inserted(source.entry.Rule.Stream.Plan().Insert, row)
				for _, entry := range tx.running(watchers(family, event)) {
					f := &firing{tx: tx, result: result, entry: entry, matcher: tx.matcher()}
					f.offer(event)
					flowed = append(flowed, f)
				}
			}
		}
		sources = flowed[first:]
	}
	return flowed
}

// inserts returns the rows that are to be events too.
func (f *firing) inserts() []stream.Row {
	if len(f.rows) == 0 || f.entry.Rule.Stream.Plan().Insert == "" {
		return nil
	}
	return f.rows
}

// runAll runs the firings of a result, and those that follow by "insert into".
func (tx *Tx) runAll(result *Result) {
	direct := len(result.firings)
	for _, f := range tx.flow(result, result.firings) {
		if f.err != nil || len(f.trials) > 0 {
			result.firings = append(result.firings, f)
		}
	}
	for _, f := range result.firings {
		f.run()
		if schedule := f.entry.Rule.Schedule; schedule != nil && schedule.Once() && tx.live(f.entry.ID()) == f.entry {
			tx.cascade(f.entry.ID())
		}
	}
	if len(result.firings) > direct {
		slices.Sort(result.Fired)
		result.Fired = slices.Compact(result.Fired)
	}
}

// CheckStreams fails if one of the location's rules reads a stream that no rule
// inserts into. AddRule leaves that to its caller, who may add both in any order.
func (tx *Tx) CheckStreams(id string) error {
	entry := tx.live(id)
	if entry == nil || entry.Rule == nil || entry.Rule.Stream == nil {
		return nil
	}
	for _, read := range entry.Rule.Stream.Plan().Reads {
		family, err := tx.lineage()
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(family, func(l *Location) bool { return l.catalog.Feeds(read.Stream) }) {
			return fmt.Errorf("rule.text: line %d, column %d: there is no stream %s; read %s, or first add the rule that inserts into it",
				read.Line, read.Column, read.Stream, stream.Main)
		}
	}
	return nil
}

var errUnkept = errors.New("a rule with a window, an aggregate, a pattern or a timer runs only where it has been added")
