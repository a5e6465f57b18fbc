package queue

import (
	"slices"
	"sort"
)

// extent is what a node knows of one queue without reading it: how much it has, and
// between which names.
//
// The store keeps a mark for each deleted key until it next compacts, and a scan steps
// over all the marks in its way. A reader that began at the start of a queue would
// therefore pay for everything that has ever gone through it. To have every name in
// memory would cost too much, so an extent counts the entries in runs of neighbours.
type extent struct {
	Size
	runs []run  // in order, and none is empty
	last string // no entry has a later name
}

// run is the entries from one name up to that of the next run.
type run struct {
	first       string
	added, left int32
}

// runLength is how many entries are added to a run, and so about how many deleted ones
// a reader may have to step over before it finds the oldest.
const runLength = 128

// runOf returns the index of the run that has, or would get, a name.
func (e *extent) runOf(name string) int {
	return max(sort.Search(len(e.runs), func(i int) bool { return e.runs[i].first > name })-1, 0)
}

func (e *extent) add(name string) {
	if name > e.last || len(e.runs) == 0 {
		if e.last = name; len(e.runs) == 0 || e.runs[len(e.runs)-1].added >= runLength {
			e.runs = append(e.runs, run{first: name})
		}
	}
	r := &e.runs[e.runOf(name)]
	r.first, r.added, r.left = min(r.first, name), min(r.added+1, runLength), r.left+1
	e.Entries++
}

func (e *extent) remove(name string) {
	i := e.runOf(name)
	if e.runs[i].left--; e.runs[i].left == 0 {
		e.runs = slices.Delete(e.runs, i, i+1)
	}
	e.Entries--
}

// start returns a name after which a scan finds all entries.
func (e *extent) start() string {
	first := e.runs[0].first
	return first[:max(len(first)-1, 0)]
}
