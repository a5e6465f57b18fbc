package catalog

import "cmp"

// timers is a heap.Interface of entries by due time, then by id. Each entry
// knows its slot, so a fact whose ttl is renewed leaves nothing behind.
type timers []*Entry

func (t *timers) Len() int { return len(*t) }

func (t *timers) Less(i, j int) bool {
	a, b := (*t)[i], (*t)[j]
	return cmp.Or(a.due().Compare(b.due()), cmp.Compare(a.id, b.id)) < 0
}

func (t *timers) Swap(i, j int) {
	s := *t
	s[i], s[j] = s[j], s[i]
	s[i].slot, s[j].slot = i, j
}

func (t *timers) Push(x any) {
	e, _ := x.(*Entry)
	e.slot = len(*t)
	*t = append(*t, e)
}

func (t *timers) Pop() any {
	last := len(*t) - 1
	e := (*t)[last]
	(*t)[last] = nil
	*t = (*t)[:last]
	return e
}
