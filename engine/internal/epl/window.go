package epl

import (
	"strings"

	"github.com/troupe-run/troupe/engine/internal/memory"
)

// The tables of a window. Each name is followed by the key of a pane.
const (
	rowsTable    = string(windowStage) + "rows/"    // by serial, each due when it is too old
	uniqueTable  = string(windowStage) + "unique/"  // serials by unique key
	rankedTable  = string(windowStage) + "ranked/"  // serials in sort order
	pendingTable = string(windowStage) + "pending/" // the rows of the next batch
	clockTable   = string(windowStage) + "clock/"   // one time, and perhaps a timer
)

// pane is the window of one value of groupwin, or the only one.
type pane struct {
	*window
	t   *turn
	key string
}

func (p pane) rows() memory.Table[row]    { return memory.Open[row](p.t.Space, rowsTable+p.key) }
func (p pane) pending() memory.Table[row] { return memory.Open[row](p.t.Space, pendingTable+p.key) }
func (p pane) holders() memory.Table[string] {
	return memory.Open[string](p.t.Space, uniqueTable+p.key)
}
func (p pane) ranked() memory.Table[string] { return memory.Open[string](p.t.Space, rankedTable+p.key) }
func (p pane) clock() memory.Table[int64]   { return memory.Open[int64](p.t.Space, clockTable+p.key) }

func (w *window) opened(t *turn) memory.Table[int64] {
	return memory.Open[int64](t.Space, string(windowStage)+"opened")
}

func (w *window) start(t *turn) {
	if w.firstTime > 0 {
		w.opened(t).Put("", t.Now)
	}
	if w.eager {
		pane{w, t, ""}.wind()
	}
}

func (w *window) enter(t *turn, r row) {
	t.env.Event = r.Event
	p := pane{w, t, t.key(w.parts)}
	r.Unique, r.Rank = t.key(w.unique), t.rank(w.order)
	if w.stamp != nil {
		stamp := w.stamp.Eval(&t.env).Number()
		if r.Stamp = stamp.Int(); stamp.IsNull() {
			t.env.Failf("the time for ext_timed is no number")
		}
	}
	switch {
	case t.faulted():
	case w.batches():
		p.collect(r)
	case p.turnsAway(r):
		t.Notef("the window keeps only its first events, and takes no more like this one")
	default:
		p.slide(r)
	}
}

func (p pane) turnsAway(r row) bool {
	opened, _ := p.opened(p.t).Get("")
	return p.firstLength > 0 && p.rows().Len() >= p.firstLength ||
		p.firstTime > 0 && p.t.Now >= opened+p.firstTime ||
		p.firstUnique && p.holders().Cell(r.Unique) != nil
}

func (p pane) slide(r row) {
	t := p.t
	if !t.usesWindow {
		if t.prepare(&r); r.Dropped && p.timeOnly() {
			return
		}
	}
	r.Serial = t.serial()
	replaced, _ := p.holders().Get(r.Unique)
	p.put(r)
	left := p.remove(append(p.surplus(r), replaced))
	if p.quiet > 0 {
		p.clock().PutDue("", t.Now, t.Now+p.quiet)
	}
	if t.recent = p.rows(); t.usesWindow { // only now can prev see the window as it will be
		t.prepare(&r)
		p.put(r)
	}
	t.update([]row{r}, left)
}

func (p pane) put(r row) {
	var due int64
	if p.age > 0 {
		due = p.t.Now + p.age
		if last := p.rows().At(p.rows().Len() - 1); last != nil {
			due = max(due, last.Due) // rows keep their order even if the clock is set back
		}
	}
	if !p.keepsEvents || r.Dropped && !p.t.usesWindow {
		r.input = input{}
	}
	p.rows().PutDue(r.Serial, r, due)
	if p.unique != nil {
		p.holders().Put(r.Unique, r.Serial)
	}
	if p.order != nil {
		p.ranked().Put(r.Rank+r.Serial, r.Serial)
	}
}

// surplus returns the serials of the rows that a new one pushes out.
func (p pane) surplus(r row) (serials []string) {
	rows := p.rows()
	if p.length > 0 && rows.Len() > p.length {
		serials = append(serials, rows.At(0).Key)
	}
	if p.order != nil && rows.Len() > p.few {
		serials = append(serials, p.ranked().Read(p.ranked().At(p.few)))
	}
	for i := 0; p.stamp != nil && i < rows.Len()-1 && rows.Read(rows.At(i)).Stamp <= r.Stamp-p.span; i++ {
		serials = append(serials, rows.At(i).Key)
	}
	return serials
}

// remove takes out the rows that are there, and returns them.
func (p pane) remove(serials []string) (left []row) {
	for _, serial := range serials {
		r, ok := p.rows().Get(serial)
		if !ok {
			continue
		}
		p.rows().Delete(serial)
		if holder, _ := p.holders().Get(r.Unique); holder == serial {
			p.holders().Delete(r.Unique)
		}
		if p.order != nil {
			p.ranked().Delete(r.Rank + serial)
		}
		left = append(left, r)
	}
	return left
}

func (w *window) ring(t *turn, c *memory.Cell) {
	_, key, _ := strings.Cut(c.Table, "/")
	p := pane{w, t, key}
	if w.batches() {
		p.release()
		return
	}
	// Rows that are due at once leave together. For time_accum, that is all.
	all := strings.HasPrefix(c.Table, clockTable)
	if all {
		p.clock().Delete("")
	}
	var serials []string
	for next := p.rows().At(0); next != nil && (all || next.Due == c.Due); next = p.rows().From(next.Key + "+") {
		serials = append(serials, next.Key)
	}
	t.recent = p.rows()
	t.update(nil, p.remove(serials))
}
