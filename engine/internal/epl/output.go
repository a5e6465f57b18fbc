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
		o.cron = c.compileCrontab(tree.Pos, tree.Cron.Args, &expr.Scope{Fields: []string{}})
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
	if o.mode == "first" {
		o.takeFirst(t, results)
		return
	}
	for _, r := range results {
		switch {
		case o.mode == "last":
			held(t).Put(r.Group, r)
		case !o.snapshots() && (o.mode != "all" || t.perEvent || len(t.groupBy) == 0):
			held(t).Put(t.serial(), r)
		}
		t.Notef("the output clause holds the row back until its round ends")
	}
	now, begun := rounds(t).Get("")
	if o.events == 0 {
		if !begun {
			now.Anchor = t.Now
		}
		o.wind(t, "", now)
	} else if now.Entered, now.Left = now.Entered+entered, now.Left+left; max(now.Entered, now.Left) < o.events {
		rounds(t).Put("", now)
	} else {
		rounds(t).Delete("")
		o.flush(t)
	}
}

// takeFirst lets through the first result of each round. As in Esper, a group's
// round begins with its result, and the rounds of an ungrouped statement keep
// in step with the first.
func (o *output) takeFirst(t *turn, results []result) {
	var passed []result
	for _, r := range results {
		now, begun := rounds(t).Get(r.Group)
		if now.Spent {
			t.Notef("the output clause has already let the first row of this round through")
		} else {
			passed = append(passed, r)
		}
		if now.Spent = true; o.events == 0 {
			if !begun {
				now.Anchor = t.Now
			}
			o.wind(t, r.Group, now)
		} else if now.Entered++; now.Entered < o.events {
			rounds(t).Put(r.Group, now)
		} else {
			rounds(t).Delete(r.Group)
		}
	}
	t.emit(passed)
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
	if o.flush(t); o.snapshots() || !t.perEvent && len(t.groupBy) == 0 || o.mode == "all" && t.groups().Len() > 0 {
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
