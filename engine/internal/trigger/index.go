package trigger

import (
	"iter"
	"slices"

	"github.com/go-json-experiment/json"
)

// Selection is a Trigger, as Parse returns it, for one who may see only some items.
type Selection struct {
	Trigger
	// Admit, if not nil, refuses ids.
	Admit func(id string) bool
}

func (s *Selection) admits(id string) bool {
	return (len(s.Items) == 0 || has(s.Items, id)) && (s.Admit == nil || s.Admit(id))
}

// among yields, in order, the ids of a group that s admits and that sort after one.
func (s *Selection) among(g *group, after string) iter.Seq[string] {
	candidates := g.ids.after(after)
	listed := len(s.Items) > 0 && len(s.Items) < g.ids.size
	if listed {
		candidates = slices.Values(s.Items)
	}
	return func(yield func(string) bool) {
		for id := range candidates {
			if (!listed || id > after && g.ids.has(id)) && s.admits(id) && !yield(id) {
				return
			}
		}
	}
}

func (s *Selection) count(g *group) (n int) {
	if len(s.Items) == 0 && s.Admit == nil {
		return g.ids.size
	}
	for range s.among(g, "") {
		n++
	}
	return n
}

// Index has the ids of all items, by state. The zero Index is empty. It is for
// one goroutine at a time.
type Index struct {
	groups map[string]*group // none is empty
	views  []*View
	size   int
}

type group struct {
	state State
	ids   set
}

// Len returns the number of items.
func (x *Index) Len() int { return x.size }

// State is the inverse of State.String. It parses only what no item has yet.
func (x *Index) State(text []byte) (State, error) {
	if g := x.groups[string(text)]; g != nil {
		return g.state, nil
	}
	s := State{text: string(text)}
	err := json.Unmarshal(text, &s.facts)
	return s, err
}

// Move notes that an item has gone from one state to another. The zero State
// stands for an item that is new, or is deleted.
func (x *Index) Move(id string, from, to State) {
	if from.text == to.text {
		return
	}
	if g := x.groups[from.text]; g != nil {
		x.size--
		if g.ids.remove(id); g.ids.size == 0 {
			delete(x.groups, from.text)
		}
	}
	if to.Exists() {
		x.size++
		x.group(to).ids.add(id)
	}
	for _, v := range x.views {
		switch was, is := v.holds(from), v.holds(to); {
		case is && !was && v.admits(id):
			v.ids.add(id)
		case was && !is:
			v.ids.remove(id)
		}
	}
}

func (x *Index) group(s State) *group {
	if x.groups == nil {
		x.groups = make(map[string]*group)
	}
	if x.groups[s.text] == nil {
		x.groups[s.text] = &group{state: s}
	}
	return x.groups[s.text]
}

// Find returns, in order, the first ids of a selection that sort after one, up
// to a limit. Its cost follows the number of states and the limit.
func (x *Index) Find(s Selection, after string, limit int) []string {
	var page []string
	bound := "" // what sorts after it cannot be on the page
	cut := func() {
		if slices.Sort(page); len(page) > limit {
			page, bound = page[:limit], page[limit]
		}
	}
	for _, g := range x.groups {
		if !s.holds(g.state) {
			continue
		}
		for id := range s.among(g, after) {
			if bound != "" && id > bound {
				break
			}
			if page = append(page, id); len(page) > 2*limit {
				cut()
			}
		}
	}
	cut()
	return page
}

// Passed counts by outcome the items that have been through a step: those of a
// selection's ids and types that have the event, and are not selected again.
func (x *Index) Passed(s Selection, event string) map[Outcome]int {
	passed := make(map[Outcome]int)
	for _, g := range x.groups {
		if outcome := s.passed(g.state, event); outcome != "" {
			passed[outcome] += s.count(g)
		}
	}
	return passed
}

// View is a selection whose ids an Index keeps current, so that reading them
// costs the same however many states there are.
type View struct {
	Selection
	ids set
}

// Watch returns a view, which lasts until it is given to Unwatch.
func (x *Index) Watch(s Selection) *View {
	v := &View{Selection: s}
	for _, g := range x.groups {
		if s.holds(g.state) {
			for id := range s.among(g, "") {
				v.ids.add(id)
			}
		}
	}
	x.views = append(x.views, v)
	return v
}

// Unwatch ends a view.
func (x *Index) Unwatch(v *View) {
	x.views = slices.DeleteFunc(x.views, func(other *View) bool { return other == v })
}

// Len returns the number of items in v.
func (v *View) Len() int { return v.ids.size }

// Has reports whether an item is in v.
func (v *View) Has(id string) bool { return v.ids.has(id) }

// Passed is Index.Passed for one item: it returns its outcome, or "".
func (v *View) Passed(id string, s State, event string) Outcome {
	if !v.admits(id) {
		return ""
	}
	return v.passed(s, event)
}

// Round yields every id once: those that sort after last, and then the others.
// Whoever goes on from the last that it took therefore starves none.
func (v *View) Round(last string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for id := range v.ids.after(last) {
			if !yield(id) {
				return
			}
		}
		for id := range v.ids.after("") {
			if id > last || !yield(id) {
				return
			}
		}
	}
}
