package epl

import (
	"github.com/troupe-run/troupe/engine/internal/epl/expr"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
	"github.com/troupe-run/troupe/engine/internal/memory"
)

// output limits the rate of results, to one lot for each round of so much time
// or so many events.
type output struct {
	mode   string
	period int64
	events int
	cron   crontab
}

func (o *output) snapshots() bool { return o != nil && o.mode == "snapshot" }

func (o *output) counts() bool { return o != nil && o.events > 0 }

func (c *compiler) compileOutput(tree *syntax.Output) {
	if tree == nil {
		return
	}
	o := &output{mode: tree.Mode}
	switch {
	case tree.Period != nil:
		o.period = c.span(tree.Period)
	case tree.Events != nil:
		o.events = c.count(tree.Events, 1)
	default:
		o.cron = c.compileCrontab(tree.Pos, tree.Cron, &expr.Scope{Fields: []string{}})
	}
	switch {
	case o.snapshots() && c.perEvent && c.window == nil:
		tree.Failf("output snapshot needs a window, or columns that are all aggregated or grouped")
	case o.snapshots() && (c.leaving || c.perEvent && (c.usesWindow || c.prior > 0)):
		tree.Refuse("output snapshot together with rstream, prev or prior")
	}
	c.output = o
}

// round is how far the current round has come. It is due when a timed one ends.
type round struct {
	Anchor  int64 `json:"anchor,omitzero"` // when the first began
	Entered int   `json:"entered,omitzero"`
	Left    int   `json:"left,omitzero"`
	Spent   bool  `json:"spent,omitzero"` // its first result has gone
}

// rounds has one cell, or for "first" one for each group.
func rounds(t *turn) memory.Table[round] {
	return memory.Open[round](t.Space, string(outputStage)+"round")
}

func held(t *turn) memory.Table[result] {
	return memory.Open[result](t.Space, string(outputStage)+"held")
}

func (o *output) take(t *turn, results []result, entered, left int) {
	switch {
	case o.mode != "first":
		o.hold(t, results)
		now, begun := rounds(t).Get("")
		o.advance(t, "", now, begun, entered, left)
	case len(t.groupBy) == 0:
		t.emit(o.first(t, "", results, entered, left))
	default:
		var passed []result
		for i, r := range results {
			passed = append(passed, o.first(t, r.Group, results[i:i+1], 1, 0)...)
		}
		t.emit(passed)
	}
}

// hold keeps the results that the end of the round cannot make afresh.
func (o *output) hold(t *turn, results []result) {
	for _, r := range results {
		switch {
		case o.mode == "last" && !t.single():
			held(t).Put(r.Group, r)
		case o.mode == "" || o.mode == "all" && (t.perEvent || t.single()):
			held(t).Put(t.serial(), r)
		}
		t.Notef("the output clause holds the row back until its round ends")
	}
}

// first returns the first of the results, unless one has gone in this round. As
// in Esper, a group's round begins with its result, and the rounds of an
// ungrouped statement keep in step with the first.
func (o *output) first(t *turn, group string, results []result, entered, left int) []result {
	now, begun := rounds(t).Get(group)
	switch {
	case now.Spent && len(results) > 0:
		t.Notef("the output clause has already let the first row of this round through")
		results = nil
	case !now.Spent && len(results) == 0:
		return nil
	}
	now.Spent = true
	o.advance(t, group, now, begun, entered, left)
	return results[:min(len(results), 1)]
}

// advance moves a round on by rows that have entered and left.
func (o *output) advance(t *turn, key string, now round, begun bool, entered, left int) {
	if !o.counts() {
		if !begun {
			now.Anchor = t.Now
		}
		o.wind(t, key, now)
	} else if now.Entered, now.Left = now.Entered+entered, now.Left+left; max(now.Entered, now.Left) < o.events {
		rounds(t).Put(key, now)
	} else if rounds(t).Delete(key); o.mode != "first" {
		o.flush(t)
	}
}

// wind sets the timer for the end of a round, unless it is set.
func (o *output) wind(t *turn, key string, now round) {
	switch c := rounds(t).Cell(key); {
	case c != nil && c.Due != 0:
	case o.cron != nil:
		rounds(t).PutDue(key, now, o.cron.next(t, t.Horizon()))
	default:
		rounds(t).PutDue(key, now, t.NextTick(now.Anchor, o.period))
	}
}

func (o *output) ring(t *turn, c *memory.Cell) {
	next := round{Anchor: rounds(t).Read(c).Anchor}
	if rounds(t).Put(c.Key, next); o.mode == "first" {
		if len(t.groupBy) > 0 {
			rounds(t).Delete(c.Key)
		}
		return
	}
	// The timer stops if the next round could give nothing without an event.
	if o.flush(t); o.snapshots() || t.single() || o.mode == "all" && t.groups().Len() > 0 {
		o.wind(t, "", next)
	}
}

func (o *output) flush(t *turn) {
	switch results := held(t).Drain(); {
	case o.snapshots():
		t.emit(t.current())
	case o.mode == "all" && len(t.groupBy) > 0:
		t.emit(t.appendGroups(results))
	case len(results) == 0:
		t.emit(t.overall())
	default:
		t.emit(results)
	}
}
