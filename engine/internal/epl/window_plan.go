package epl

import (
	"slices"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/expr"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
)

// window is all the windows of a statement. A row stays for as long as each of
// them would keep it. Times are in milliseconds, and zero is no bound.
type window struct {
	parts []expr.Expr // of groupwin: each value has a window of its own

	length int
	age    int64
	quiet  int64 // of time_accum
	unique []expr.Expr
	order  []sortKey // of sort, which keeps the first few
	few    int
	stamp  *expr.Expr // of ext_timed, which keeps a span of them
	span   int64

	// Windows that keep the first rows, and turn later ones away.
	firstLength int
	firstTime   int64
	firstUnique bool

	batchLength int
	batchTime   int64
	anchor      *int64 // a time at which a batch ends; else the first event sets one
	sinceFlush  bool   // the time of a batch counts from the end of the last
	eager       bool   // batches begin with the rule
	forced      bool   // an empty batch gives a row too

	keepsEvents bool
}

func (w *window) batches() bool { return w.batchLength > 0 || w.batchTime > 0 }

// selective reports whether a row may never get in.
func (w *window) selective() bool { return w.firstLength > 0 || w.firstTime > 0 || w.firstUnique }

// timeOnly reports whether no row has any bearing on another.
func (w *window) timeOnly() bool {
	return !w.batches() && !w.selective() && w.length == 0 && w.quiet == 0 && w.unique == nil && w.order == nil && w.stamp == nil
}

// leavesInOrder reports whether the rows of each group of a statement leave in the
// order in which they came. Across the panes of groupwin, they do not.
func (w *window) leavesInOrder(tree *syntax.Statement) bool {
	if w == nil || w.unique != nil || w.order != nil {
		return false
	}
	return w.parts == nil || !slices.ContainsFunc(tree.From.Windows[0].Args, func(part *syntax.Expr) bool {
		return !slices.ContainsFunc(tree.GroupBy, func(key *syntax.Expr) bool { return key.Source == part.Source })
	})
}

// windows have their least and most arguments, and the family of those of which
// a statement can have only one.
var windows = map[string]struct {
	min, max int
	family   string
}{
	"groupwin": {1, 64, "groupwin"}, "keepall": {0, 0, "keepall"},
	"length": {1, 1, "length"}, "lastevent": {0, 0, "length"}, "time": {1, 1, "time"}, "time_accum": {1, 1, "time_accum"},
	"ext_timed": {2, 2, "ext_timed"}, "unique": {1, 64, "unique"}, "firstunique": {1, 64, "unique"}, "sort": {2, 64, "sort"},
	"firstlength": {1, 1, "firstlength"}, "firstevent": {0, 0, "firstlength"}, "firsttime": {1, 1, "firsttime"},
	"length_batch": {1, 1, "batch"}, "time_batch": {1, 3, "batch"}, "time_length_batch": {2, 3, "batch"},
}

func (c *compiler) compileWindow(calls []*syntax.Expr) *window {
	if len(calls) == 0 {
		return nil
	}
	w := new(window)
	var families []string
	for i, e := range calls {
		name := strings.ToLower(e.Name)
		known, ok := windows[name]
		switch {
		case !ok:
			e.Refuse("the window " + e.Name)
		case name == "groupwin" && (i > 0 || len(calls) == 1):
			e.Failf("groupwin must come first, and another window after it")
		case slices.Contains(families, known.family), slices.Contains(families, "batch"), known.family == "batch" && families != nil:
			e.Refuse("the window " + e.Name + " together with " + calls[i-1].Name)
		case name != "groupwin":
			families = append(families, known.family)
		}
		if expr.Arity(e, known.min, known.max); known.family == "batch" {
			c.addBatch(w, name, e.Args)
		} else {
			c.addWindow(w, name, e.Args)
		}
	}
	return w
}

func (c *compiler) addWindow(w *window, name string, args []*syntax.Expr) {
	switch name {
	case "groupwin":
		w.parts = c.CompileAll(args, c.eventScope())
	case "length":
		w.length = c.count(args[0], 1)
	case "lastevent":
		w.length = 1
	case "time":
		w.age = c.span(args[0])
	case "time_accum":
		w.quiet = c.span(args[0])
	case "ext_timed":
		w.stamp, w.span = new(expr.Expect(args[0], c.Compile(args[0], c.eventScope()), datum.Double)), c.span(args[1])
	case "unique", "firstunique":
		w.unique, w.firstUnique = c.CompileAll(args, c.eventScope()), name == "firstunique"
	case "sort":
		w.few, w.order = c.count(args[0], 1), c.sortKeys(args[1:], c.eventScope())
	case "firstlength":
		w.firstLength = c.count(args[0], 1)
	case "firstevent":
		w.firstLength = 1
	case "firsttime":
		w.firstTime = c.span(args[0])
	}
}

func (c *compiler) addBatch(w *window, name string, args []*syntax.Expr) {
	if name == "length_batch" {
		w.batchLength = c.count(args[0], 1)
		return
	}
	w.batchTime, args = c.span(args[0]), args[1:]
	if name == "time_length_batch" {
		w.batchLength, w.sinceFlush, args = c.count(args[0], 1), true, args[1:]
	} else if len(args) > 0 && c.constant(args[0]).Kind() == datum.Int {
		w.anchor, args = new(c.constant(args[0]).Int()%w.batchTime), args[1:]
	}
	for _, arg := range args {
		for keyword := range strings.SplitSeq(strings.ToUpper(c.constant(arg).String()), ",") {
			switch strings.TrimSpace(keyword) {
			case "START_EAGER":
				if w.eager, w.forced = true, true; w.parts != nil {
					arg.Refuse("START_EAGER after groupwin")
				}
			case "FORCE_UPDATE":
				w.forced = true
			default:
				arg.Failf(`%s must be "FORCE_UPDATE", "START_EAGER" or both`, arg.Source)
			}
		}
	}
}

// sortKey is an item of "order by" or of the window sort.
type sortKey struct {
	expr.Expr
	descending bool
}

func (c *compiler) sortKeys(list []*syntax.Expr, scope *expr.Scope) (keys []sortKey) {
	for _, e := range list {
		descending := e.Is("desc")
		if descending {
			e = e.Args[0]
		}
		keys = append(keys, sortKey{c.Compile(e, scope), descending})
	}
	return keys
}

// rank returns a text by which the current event sorts.
func (t *turn) rank(keys []sortKey) (rank string) {
	for _, key := range keys {
		rank += datum.Rank(orderable(key.Expr, &t.env), key.descending)
	}
	return rank
}

// orderable evaluates an expression for sorting. Unless it is said to be text,
// text that spells a number is that number.
func orderable(e expr.Expr, env *expr.Env) datum.Datum {
	d := e.Eval(env)
	if n := d.Number(); e.Kind == datum.Any && !n.IsNull() {
		return n
	}
	return d
}
